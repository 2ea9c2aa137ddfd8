//! Cross-origin resource sharing (CORS), as the Fetch standard defines it: lets the pages of the
//! origins in `--allow-origin` call the API and play its packages.

use axum::{
    extract::Request,
    http::{HeaderName, HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use coordinator_core::error::Error;

use super::{AllowedOrigin, State};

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

/// Answers preflights, which carry no token, and marks every other answer, errors included, as
/// readable by an allowed origin. Whether a request is carried out is for authentication to say.
pub async fn share(app: State, request: Request, next: Next) -> Response {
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
