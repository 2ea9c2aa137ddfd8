//! The flags of every command that runs a coordinator.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    time::Duration,
};

use anyhow::Result;
use clap::builder::BoolishValueParser;
use coordinator::{AllowedOrigin, IpNet, Policy};

use crate::options::{self, within};

const DEFAULT_LISTEN: &str = "127.0.0.1:8080";
const DAY: u64 = 86_400;

#[derive(clap::Args)]
pub struct ApiFlags {
    /// Where the API listens. Any address but loopback needs REELMILL_API_TOKEN and REELMILL_WORKER_TOKEN
    #[arg(long, env = "REELMILL_LISTEN", value_name = "ADDR", default_value = DEFAULT_LISTEN, value_parser = socket_address)]
    pub listen: SocketAddr,
    /// How long a worker keeps its task without a heartbeat
    #[arg(long, env = "REELMILL_LEASE_SECONDS", value_name = "N", value_parser = within(1..=DAY))]
    #[arg(default_value_t = Policy::default().lease.as_secs())]
    lease_seconds: u64,
    /// The largest source that is accepted, in millions of bytes
    #[arg(long, env = "REELMILL_MAX_UPLOAD_MB", value_name = "N", value_parser = within(1..=1_000_000_000_u64))]
    #[arg(default_value_t = Policy::default().max_upload / 1_000_000)]
    max_upload_mb: u64,
    /// The maximum number of jobs that are queued or running
    #[arg(long, env = "REELMILL_MAX_JOBS", value_name = "N", value_parser = within(1..=u32::MAX))]
    #[arg(default_value_t = Policy::default().max_jobs)]
    max_jobs: u32,
    /// The longest pause within a request
    #[arg(long, env = "REELMILL_CLIENT_TIMEOUT_SECONDS", value_name = "N", value_parser = within(1..=DAY))]
    #[arg(default_value_t = Policy::default().client_timeout.as_secs())]
    client_timeout_seconds: u64,
    /// Delete jobs this long after they end, and then their uploads [default: never]
    #[arg(long, env = "REELMILL_RETENTION_HOURS", value_name = "HOURS", value_parser = within(0.0001..=1e6))]
    retention_hours: Option<f64>,
    /// How often to look for expired jobs and orphaned objects
    #[arg(long, env = "REELMILL_SWEEP_SECONDS", value_name = "N", value_parser = within(1..=30 * DAY))]
    #[arg(default_value_t = Policy::default().sweep.as_secs())]
    sweep_seconds: u64,
    /// Private addresses that source and webhook URLs may reach, as in 10.1.0.0/16,127.0.0.1
    #[arg(long, env = "REELMILL_ALLOW_ADDRESS", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    allow_address: Vec<IpNet>,
    /// Buckets that s3:// sources and destinations may be in
    #[arg(long, env = "REELMILL_ALLOW_BUCKET", value_name = "NAME", value_delimiter = ',', value_parser = bucket)]
    allow_bucket: Vec<String>,
    /// Web sites whose pages may call the API and play its packages, as in https://example.com, or *
    #[arg(
        long,
        env = "REELMILL_ALLOW_ORIGIN",
        value_name = "ORIGIN",
        value_delimiter = ','
    )]
    allow_origin: Vec<AllowedOrigin>,
    /// Pass all objects through the coordinator, for workers that cannot reach S3
    #[arg(long, env = "REELMILL_NO_PRESIGN", value_parser = BoolishValueParser::new())]
    no_presign: bool,
    /// Without AWS_* credentials, get them from the cloud's instance metadata service
    #[arg(long, env = "REELMILL_INSTANCE_CREDENTIALS", value_parser = BoolishValueParser::new())]
    instance_credentials: bool,
}

impl ApiFlags {
    pub fn policy(self) -> Result<Policy> {
        Ok(Policy {
            lease: Duration::from_secs(self.lease_seconds),
            max_upload: self.max_upload_mb * 1_000_000,
            max_jobs: self.max_jobs,
            client_timeout: Duration::from_secs(self.client_timeout_seconds),
            retention: self
                .retention_hours
                .map(|hours| Duration::from_secs_f64(hours * 3600.0)),
            sweep: Duration::from_secs(self.sweep_seconds),
            stills: true,
            presign: !self.no_presign,
            instance_credentials: self.instance_credentials,
            allowed_addresses: self.allow_address,
            allowed_buckets: self.allow_bucket,
            allowed_origins: self.allow_origin,
            webhook_secret: options::token("REELMILL_WEBHOOK_SECRET")?,
        })
    }
}

fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    let first = text
        .to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next());
    first.ok_or("it must be an address and a port, such as 127.0.0.1:8080")
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    (text.parse::<IpAddr>().map(IpNet::from))
        .or_else(|_| text.parse())
        .map_err(|_| "it must be an IP address or a network, such as 10.1.0.0/16")
}

fn bucket(text: &str) -> Result<String, &'static str> {
    let name = text
        .trim()
        .trim_start_matches("s3://")
        .trim_end_matches('/');
    match name.is_empty() || name.contains('/') {
        true => Err("it must be the name of a whole bucket"),
        false => Ok(name.to_owned()),
    }
}
