//! Authentication. A group of routes needs its bearer token or a signed link. If no token is
//! configured, it accepts only local requests.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, Method, header, uri::Authority},
    middleware::Next,
    response::Response,
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::error::{Error, Result};

const LINK_LIFE: Duration = Duration::from_secs(3600);

#[derive(Clone)]
pub struct Auth {
    token: Option<Arc<str>>,
    /// The environment variable that holds the token, for the error message.
    variable: &'static str,
}

impl Auth {
    pub fn new(token: Option<String>, variable: &'static str) -> Self {
        Self {
            token: token.map(Arc::from),
            variable,
        }
    }

    /// The path, with a signed query that lets anyone `GET` it for [`LINK_LIFE`].
    pub fn link(&self, path: &str) -> String {
        let query = (self.token.as_ref())
            .and_then(|token| signed_query(token, path, now() + LINK_LIFE.as_secs()));
        query.map_or_else(|| path.to_owned(), |query| format!("{path}?{query}"))
    }
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// The query string that grants access to `path` until the Unix time `until`: an HMAC keyed with
/// the token.
fn signed_query(token: &str, path: &str, until: u64) -> Option<String> {
    let signed = Hmac::<Sha256>::new_from_slice(token.as_bytes())
        .ok()?
        .chain_update(format!("link {until} {path}"));
    Some(format!(
        "until={until}&signature={}",
        URL_SAFE_NO_PAD.encode(signed.finalize().into_bytes())
    ))
}

fn has_valid_signature(request: &Request, token: &str) -> bool {
    let (path, query) = (
        request.uri().path(),
        request.uri().query().unwrap_or_default(),
    );
    let until =
        (query.strip_prefix("until=")).and_then(|rest| rest.split_once('&')?.0.parse().ok());
    let expected = until
        .filter(|&until| until >= now())
        .and_then(|until| signed_query(token, path, until));
    matches!(*request.method(), Method::GET | Method::HEAD)
        && expected.is_some_and(|expected| expected.as_bytes().ct_eq(query.as_bytes()).into())
}

pub async fn check(State(auth): State<Auth>, request: Request, next: Next) -> Result<Response> {
    match &auth.token {
        Some(token)
            if !has_bearer_token(request.headers(), token)
                && !has_valid_signature(&request, token) =>
        {
            Err(Error::Unauthorized(auth.variable))
        }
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

fn has_bearer_token(headers: &HeaderMap, token: &str) -> bool {
    text(headers, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .is_some_and(|(scheme, given)| {
            scheme.eq_ignore_ascii_case("bearer")
                && bool::from(given.trim().as_bytes().ct_eq(token.as_bytes()))
        })
}

/// Guards against CSRF and DNS rebinding, since listening on loopback does not keep out a web page
/// in a local browser. A foreign page gives itself away in `JobSource` or, if it has pointed its own
/// name at this machine, in `Host`.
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
    fn link_opens_one_path_for_reading_until_it_expires() {
        let opens = |method: &str, url: &str| {
            let request = Request::builder().method(method).uri(url);
            has_valid_signature(&request.body(().into()).unwrap(), "token")
        };
        let link = |token: &str| Auth::new(Some(token.into()), "").link("/a");
        assert!(opens("GET", &link("token")));
        assert!(!opens("DELETE", &link("token")));
        assert!(!opens("GET", &link("other")));
        assert!(!opens("GET", &link("token").replacen("/a", "/b", 1)));
        assert!(!opens(
            "GET",
            &link("token").replacen("until=", "until=1", 1)
        ));
        assert!(!opens(
            "GET",
            &format!("/a?{}", signed_query("token", "/a", now() - 1).unwrap())
        ));
    }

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
