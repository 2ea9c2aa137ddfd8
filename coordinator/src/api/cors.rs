//! Cross-origin resource sharing (CORS), as the Fetch standard defines it: lets the pages of the
//! origins in `--allow-origin` call the API and play its packages.

use std::str::FromStr;

use axum::{
    extract::Request,
    http::{HeaderName, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use url::{Position, Url};

use super::State;
use crate::error::Error;

const PREFLIGHT: [(HeaderName, &str); 3] = [
    (
        header::ACCESS_CONTROL_ALLOW_METHODS,
        "GET, HEAD, POST, DELETE",
    ),
    // The `*` is for headers that players add of their own. It never covers `Authorization`.
    (
        header::ACCESS_CONTROL_ALLOW_HEADERS,
        "Authorization, Content-Type, Idempotency-Key, If-None-Match, If-Range, Range, Traceparent, *",
    ),
    // Chromium keeps a preflight's answer for no longer.
    (header::ACCESS_CONTROL_MAX_AGE, "7200"),
];

const EXPOSED: &str = "Accept-Ranges, Age, Content-Disposition, Content-Length, Content-Range, Date, \
    ETag, Location, Retry-After, WWW-Authenticate";

/// An origin whose pages may use the API.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AllowedOrigin {
    /// `*`.
    Any,
    /// As a browser writes it in `Origin`: in lower case and Punycode, without a default port.
    Named(String),
}

impl AllowedOrigin {
    pub(super) fn names(&self, origin: &[u8]) -> bool {
        matches!(self, Self::Named(name) if name.as_bytes() == origin)
    }
}

impl FromStr for AllowedOrigin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text == "*" {
            return Ok(Self::Any);
        } else if text.contains('*') {
            return Err("* must stand alone, for every origin; name each subdomain in full".into());
        }
        let url = Url::parse(text).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or(
            "it must be * or an origin, such as https://example.com or http://localhost:3000",
        )?;
        let origin = url.origin().ascii_serialization();
        let has_user = !url[Position::BeforeUsername..Position::BeforeHost].is_empty();
        if has_user || &url[Position::BeforePath..] != "/" {
            return Err(format!(
                "an origin is only a scheme, a host and a port, as in {origin}"
            ));
        }
        Ok(Self::Named(origin))
    }
}

/// Answers preflights, which carry no token, and marks every other answer, errors included, as
/// readable by an allowed origin. Whether a request is carried out is for [`super::auth`] to say.
pub async fn share(app: State, request: Request, next: Next) -> Response {
    if request.uri().path().starts_with("/internal/") {
        return next.run(request).await;
    }
    let (allowed, asked) = (&app.policy.allowed_origins, request.headers());
    let origin = asked.get(header::ORIGIN);
    let reader = match allowed.contains(&AllowedOrigin::Any) {
        true => Some(HeaderValue::from_static("*")),
        false => origin
            .filter(|origin| allowed.iter().any(|one| one.names(origin.as_bytes())))
            .cloned(),
    };
    let is_preflight = request.method() == Method::OPTIONS
        && origin.is_some()
        && asked.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
    let mut response = match (is_preflight, &reader) {
        (false, _) => next.run(request).await,
        (true, Some(_)) => (StatusCode::NO_CONTENT, PREFLIGHT).into_response(),
        (true, None) => {
            Error::Forbidden("the coordinator's --allow-origin does not list this origin")
                .into_response()
        }
    };
    let headers = response.headers_mut();
    // Also without an `Origin`, or a cache would give that answer to a page that needs the headers.
    // `Authorization` keeps a browser from answering a request that lacks the token from its cache.
    headers.insert(
        header::VARY,
        HeaderValue::from_static("Origin, Authorization"),
    );
    if let Some(reader) = reader {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, reader);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static(EXPOSED),
        );
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn origin_is_kept_as_a_browser_sends_it() {
        for (text, sent) in [
            ("https://example.com", "https://example.com"),
            (" HTTPS://Example.COM:443/ ", "https://example.com"),
            ("http://localhost:3000/", "http://localhost:3000"),
            ("http://[0:0::1]:80", "http://[::1]"),
            ("https://bücher.example", "https://xn--bcher-kva.example"),
        ] {
            assert_eq!(text.parse(), Ok(AllowedOrigin::Named(sent.into())));
        }
        assert_eq!("*".parse(), Ok(AllowedOrigin::Any));
    }

    #[test]
    fn what_is_no_origin_is_refused_with_the_reason() {
        for (text, reason) in [
            ("", "such as"),
            ("null", "such as"),
            ("example.com", "such as"),
            ("localhost:3000", "such as"),
            ("file:///site", "such as"),
            ("https://example.com:70000", "such as"),
            ("https://*.example.com", "stand alone"),
            ("https://example.com/videos", "as in https://example.com"),
            ("https://example.com?a", "as in https://example.com"),
            ("https://me@example.com", "as in https://example.com"),
        ] {
            let error = text.parse::<AllowedOrigin>().unwrap_err();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }
}
