//! Reads paths, queries and bodies, and refuses bad ones with our own errors in place of axum's.

use axum::{
    body::Body,
    extract::{FromRequest, FromRequestParts, Request},
    http::request::Parts,
};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

/// The parameters of a path. One that does not parse names nothing, so that is a 404.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0))
            .map_err(|_| Error::NotFound("id"))
    }
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = axum::extract::Query::try_from_uri(&parts.uri);
        query
            .map(|query| Self(query.0))
            .map_err(|rejection| Error::Malformed(rejection.body_text()))
    }
}

/// A JSON object of at most `LIMIT` bytes, whatever the `Content-Type` says: `curl -d` calls it a form.
pub struct JsonBody<T, const LIMIT: usize = { 64 << 10 }>(pub T);

impl<T: DeserializeOwned, S: Send + Sync, const LIMIT: usize> FromRequest<S>
    for JsonBody<T, LIMIT>
{
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let mut body = stream(request.into_body());
        let mut text = Vec::new();
        while let Some(bytes) = body.try_next().await? {
            if text.len() + bytes.len() > LIMIT {
                return Err(Error::TooLarge(LIMIT));
            }
            text.extend_from_slice(&bytes);
        }
        parse(&text).map(Self)
    }
}

fn parse<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    // serde would also fill a struct from an array, by position.
    if !text.trim_ascii_start().starts_with(b"{") {
        return Err(Error::Malformed("the body must be a JSON object".into()));
    }
    let malformed = |error: &serde_json::Error| {
        Error::Malformed(format!("the body is not valid JSON: {error}"))
    };
    let mut json = serde_json::Deserializer::from_slice(text);
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        // serde_json calls some values of the wrong type a syntax error, so ask about syntax alone.
        match serde_json::from_slice::<serde::de::IgnoredAny>(text) {
            Ok(_) => Error::InvalidField(error.to_string()),
            Err(error) => malformed(&error),
        }
    })?;
    json.end().map_err(|error| malformed(&error))?;
    Ok(value)
}

/// A request's body as it arrives.
pub fn stream(body: Body) -> impl Stream<Item = Result<Bytes>> + Unpin {
    body.into_data_stream()
        .map_err(|error| Error::Malformed(format!("the body broke off: {error}")))
}
