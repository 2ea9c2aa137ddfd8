//! Authentication. A group of routes needs its bearer token or a signed link. If no token is
//! configured, it accepts only local requests.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, Method, header, uri::Authority},
    middleware::Next,
    response::Response,
};
use subtle::ConstantTimeEq;

use super::{
    AllowedOrigin,
    signature::{Signer, now},
};
use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Auth {
    token: Option<Arc<str>>,
    /// The environment variable that holds the token, for the error message.
    variable: &'static str,
    /// The other sites whose pages may call the routes even if there is no token.
    origins: Arc<[AllowedOrigin]>,
}

/// How a request got in. [`check`] adds it to the request's extensions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Access {
    /// If it was by a link, the seconds for which that stays valid.
    pub link_seconds: Option<u64>,
    /// Whether anyone who has the URL would get in.
    pub is_public: bool,
}

impl Auth {
    pub fn new(token: Option<String>, variable: &'static str, origins: &[AllowedOrigin]) -> Self {
        Self {
            token: token.map(Arc::from),
            variable,
            origins: origins.into(),
        }
    }

    /// Without a token the key is no secret, and [`Self::check_site`] is the only guard. Links still
    /// look and expire as they will once there is one.
    pub fn signer(&self) -> Signer<'_> {
        Signer(self.token.as_deref().unwrap_or_default())
    }

    /// The access that a link with a valid signature gives.
    pub fn by_link(&self, until: u64) -> Result<Access> {
        let left = until.checked_sub(now());
        Ok(Access {
            link_seconds: Some(left.ok_or(Error::BadLink("the link has expired"))?),
            is_public: self.token.is_some(),
        })
    }

    /// Without a token, guards against CSRF and DNS rebinding, since listening on loopback does not
    /// keep out a web page in a local browser. A foreign page gives itself away in `Origin` or, if it
    /// has pointed its own name at this machine, in `Host`.
    pub fn check_site(&self, method: &Method, headers: &HeaderMap) -> Result<()> {
        if self.token.is_some() {
            return Ok(());
        }
        let host = text(headers, header::HOST);
        let is_trusted = |origin: &str| {
            let site = origin.strip_prefix("http://");
            site.is_some_and(|site| Some(site) == host)
                || self.origins.iter().any(|one| one.names(origin.as_bytes()))
        };
        let refusal = if !host.is_none_or(is_loopback) {
            "without a token, requests must be addressed to localhost"
        } else if text(headers, header::ORIGIN).is_none_or(is_trusted) {
            return Ok(());
        } else if !self.origins.contains(&AllowedOrigin::Any) {
            "without a token, requests must not come from another site's page, unless --allow-origin lists it"
        } else if is_read(method) {
            return Ok(());
        } else {
            "without a token, --allow-origin * lets other sites' pages read only; name this origin, or set a token"
        };
        Err(Error::Forbidden(refusal))
    }

    fn admit(&self, request: &Request) -> Result<Access> {
        let (method, headers) = (request.method(), request.headers());
        self.check_site(method, headers)?;
        let until = (self.signer().check_query(request.uri())).filter(|_| is_read(method));
        match (until.map(|until| self.by_link(until)), &self.token) {
            (Some(Ok(access)), _) => Ok(access),
            (_, Some(token)) if has_bearer_token(headers, token) => Ok(Access::default()),
            (Some(Err(expired)), _) => Err(expired),
            (None, Some(_)) => Err(Error::Unauthorized(self.variable)),
            (None, None) => Ok(Access::default()),
        }
    }
}

pub async fn check(State(auth): State<Auth>, mut request: Request, next: Next) -> Result<Response> {
    let access = auth.admit(&request)?;
    request.extensions_mut().insert(access);
    Ok(next.run(request).await)
}

fn is_read(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD)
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

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn link_opens_one_path_for_reading_until_it_expires() {
        let opens = |method: &str, url: &str| {
            let request = Request::builder().method(method).uri(url);
            let auth = Auth::new(Some("token".into()), "", &[]);
            auth.admit(&request.body(().into()).unwrap()).is_ok()
        };
        let link = |key: &str, until| format!("/a?{}", Signer(key).query("/a", until));
        let later = now() + 3600;
        let valid = link("token", later);
        assert!(opens("GET", &valid));
        assert!(!opens("DELETE", &valid));
        assert!(!opens("GET", &link("other", later)));
        assert!(!opens("GET", &link("", later)));
        assert!(!opens("GET", &valid.replacen("/a", "/b", 1)));
        assert!(!opens("GET", &valid.replacen("until=", "until=1", 1)));
        assert!(!opens("GET", &link("token", now() - 1)));
    }

    /// Whether routes without a token take the request, if `allowed` is the value of `--allow-origin`.
    fn takes(allowed: Option<&str>, method: Method, host: &str, origin: Option<&str>) -> bool {
        let allowed = allowed.map(|origin| origin.parse().unwrap());
        let headers = [(header::HOST, host.parse().unwrap())]
            .into_iter()
            .chain(origin.map(|origin| (header::ORIGIN, origin.parse().unwrap())));
        let auth = Auth::new(None, "", allowed.as_slice());
        auth.check_site(&method, &headers.collect()).is_ok()
    }

    #[test]
    fn open_routes_refuse_what_a_foreign_page_could_send() {
        for allowed in [None, Some("https://site.example")] {
            let local = |host, origin| takes(allowed, Method::GET, host, origin);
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

    #[test]
    fn open_routes_let_a_named_origin_write_and_the_wildcard_only_read() {
        let site = Some("https://site.example");
        assert!(takes(site, Method::POST, "localhost", site));
        assert!(takes(Some("*"), Method::GET, "localhost", site));
        assert!(!takes(Some("*"), Method::POST, "localhost", site));
        for allowed in [site, Some("*")] {
            assert!(!takes(allowed, Method::GET, "rebound.example", site));
        }
    }
}
