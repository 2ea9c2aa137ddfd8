//! The SSRF guard: keeps URLs given by users from reaching private networks, such as the cluster's own.
//!
//! Host names are checked inside the HTTP client's DNS resolver, so the addresses checked are the
//! ones connected to, and DNS rebinding cannot get around the check. A literal IP address never
//! reaches the resolver, and is checked by [`SsrfGuard::check`].

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

const fn v4(octets: [u8; 3], bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(octets[0], octets[1], octets[2], 0), bits)
}

const fn v6(first: u16, second: u16, bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(first, second, 0, 0, 0, 0, 0, 0), bits)
}

/// What IANA's special-purpose registry calls not globally reachable, and multicast.
const RESERVED_V4: [Ipv4Net; 13] = [
    v4([0, 0, 0], 8),
    v4([10, 0, 0], 8),
    v4([100, 64, 0], 10),
    v4([127, 0, 0], 8),
    v4([169, 254, 0], 16),
    v4([172, 16, 0], 12),
    v4([192, 0, 0], 24),
    v4([192, 0, 2], 24),
    v4([192, 168, 0], 16),
    v4([198, 18, 0], 15),
    v4([198, 51, 100], 24),
    v4([203, 0, 113], 24),
    v4([224, 0, 0], 3),
];
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Teredo and other protocol assignments, documentation, and 6to4.
const RESERVED_V6: [Ipv6Net; 3] = [v6(0x2001, 0, 23), v6(0x2001, 0xdb8, 32), v6(0x2002, 0, 16)];
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !RESERVED_V4.iter().any(|net| net.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => {
            is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into())
        }
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !RESERVED_V6.iter().any(|net| net.contains(&address))
        }
    }
}

/// The error for a host that the guard blocks.
#[derive(Debug, thiserror::Error)]
#[error("{0} is not a public address, and the coordinator's --allow-address does not list it")]
pub struct Blocked(String);

/// Allows public addresses, and the private networks that it holds.
#[derive(Clone)]
pub struct SsrfGuard(pub Arc<[IpNet]>);

impl SsrfGuard {
    fn allows(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        is_public(address) || self.0.iter().any(|net| net.contains(&address))
    }

    /// Checks a URL whose host is a literal IP address. Any other passes, and is checked when it is
    /// resolved.
    pub fn check(&self, url: &Url) -> Result<(), Blocked> {
        let address = match url.host() {
            Some(Host::Ipv4(address)) => address.into(),
            Some(Host::Ipv6(address)) => address.into(),
            _ => return Ok(()),
        };
        self.allows(address)
            .then_some(())
            .ok_or_else(|| Blocked(IpAddr::to_string(&address)))
    }

    /// Resolves a host name to its allowed addresses. The inner error means that it has none.
    pub async fn lookup(&self, name: &str) -> std::io::Result<Result<Vec<SocketAddr>, Blocked>> {
        let found = tokio::net::lookup_host((name, 0)).await?;
        let allowed: Vec<_> = found.filter(|found| self.allows(found.ip())).collect();
        Ok(Some(allowed)
            .filter(|allowed| !allowed.is_empty())
            .ok_or_else(|| Blocked(name.to_owned())))
    }
}

impl Resolve for SsrfGuard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(
            async move { Ok(Box::new(guard.lookup(name.as_str()).await??.into_iter()) as Addrs) },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn private_addresses_are_blocked_however_they_are_written_unless_listed() {
        let guard = SsrfGuard(["10.1.0.0/16".parse().unwrap()].into());
        let passes = |host: &str| {
            guard
                .check(&format!("http://{host}/").parse().unwrap())
                .is_ok()
        };
        let blocked = "127.0.0.1 127.1 2130706433 0x7f000001 0177.0.0.1 0 0.0.0.0 10.2.0.1 172.31.0.1 192.168.0.1 \
            100.100.100.200 169.254.169.254 224.0.0.1 255.255.255.255 [::] [::1] [fe80::1] [fd00:ec2::254] \
            [::ffff:127.0.0.1] [::127.0.0.1] [64:ff9b::a9fe:a9fe] [2002:7f00:1::] [2001::1] user@127.0.0.1";
        for host in blocked.split_whitespace() {
            assert!(!passes(host), "{host}");
        }
        for host in [
            "8.8.8.8",
            "172.32.0.1",
            "[2606:4700::1]",
            "[64:ff9b::808:808]",
            "10.1.2.3",
            "[::ffff:10.1.2.3]",
        ] {
            assert!(passes(host), "{host}");
        }
    }
}
