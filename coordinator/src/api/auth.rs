//! Who may call a group of routes: the bearer of its token or, if it has none, this machine.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, header, uri::Authority},
    middleware::Next,
    response::Response,
};
use subtle::ConstantTimeEq;

use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Guard {
    token: Option<Arc<str>>,
    /// Where the caller is told to look for the token.
    variable: &'static str,
}

impl Guard {
    pub fn new(token: Option<String>, variable: &'static str) -> Self {
        Self {
            token: token.map(Arc::from),
            variable,
        }
    }
}

pub async fn check(State(guard): State<Guard>, request: Request, next: Next) -> Result<Response> {
    match &guard.token {
        Some(token) if !bears(request.headers(), token) => Err(Error::Unauthorized(guard.variable)),
        None if !is_local(request.headers()) => Err(Error::Forbidden(
            "without a token, requests must be addressed to localhost and not come from another site's page",
        )),
        _ => Ok(next.run(request).await),
    }
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

fn bears(headers: &HeaderMap, token: &str) -> bool {
    text(headers, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer")
                && bool::from(given.trim().as_bytes().ct_eq(token.as_bytes()))
        })
}

/// Listening on loopback does not keep out a web page in a local browser. Such a page shows in
/// `Origin` or, if it has pointed its own name at this machine, in `Host`.
fn is_local(headers: &HeaderMap) -> bool {
    let host = text(headers, header::HOST);
    let is_loopback = |host: &str| {
        host.parse::<Authority>().is_ok_and(|authority| {
            let name = authority.host().trim_matches(['[', ']']);
            name.eq_ignore_ascii_case("localhost")
                || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        })
    };
    let is_own = |origin: &str| {
        origin
            .strip_prefix("http://")
            .is_some_and(|site| Some(site) == host)
    };
    host.is_none_or(is_loopback) && text(headers, header::ORIGIN).is_none_or(is_own)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn open_routes_refuse_what_a_foreign_page_could_send() {
        let local = |host: &str, origin: Option<&str>| {
            let host = [(header::HOST, host.parse().unwrap())].into_iter();
            is_local(
                &host
                    .chain(origin.map(|origin| (header::ORIGIN, origin.parse().unwrap())))
                    .collect(),
            )
        };
        assert!(local("127.0.0.1:8080", None));
        assert!(local("[::1]:8080", None));
        assert!(local("localhost:8080", Some("http://localhost:8080")));
        assert!(!local("localhost:8080", Some("http://localhost:3000")));
        assert!(!local("localhost:8080", Some("null")));
        assert!(!local(
            "rebound.example:8080",
            Some("http://rebound.example:8080")
        ));
    }
}
