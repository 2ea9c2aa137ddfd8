//! Reads paths, queries and bodies, and refuses bad ones with our own errors in place of axum's.

use std::borrow::Cow;

use axum::{
    body::{Body, HttpBody},
    extract::{FromRequest, FromRequestParts, Request},
    http::request::Parts,
};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, future::ready};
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
        let mut body = limited(request.into_body(), LIMIT as u64)?;
        let mut text = Vec::new();
        while let Some(bytes) = body.try_next().await? {
            text.extend_from_slice(&bytes);
        }
        parse(&text).map(Self)
    }
}

fn parse<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    let text = &*as_utf8(text)?;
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
            Ok(_) => Error::InvalidField(with_suggestion(error.to_string())),
            Err(error) => malformed(&error),
        }
    })?;
    json.end().map_err(|error| malformed(&error))?;
    Ok(value)
}

/// The text without its byte-order mark. Windows PowerShell saves files as UTF-16.
fn as_utf8(text: &[u8]) -> Result<Cow<'_, [u8]>> {
    let (rest, unit): (_, fn([u8; 2]) -> u16) = match text {
        [0xff, 0xfe, rest @ ..] => (rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => (rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => return Ok(rest.into()),
    };
    let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
    let text = String::from_utf16(&units)
        .map_err(|_| Error::Malformed("the body is not valid UTF-16".into()))?;
    Ok(text.into_bytes().into())
}

/// Adds the likely name to serde's complaint of one that it does not know. That quotes the unknown
/// name, and then all known ones.
fn with_suggestion(complaint: String) -> String {
    /// By Jaro-Winkler, from 0 to 1.
    const ALIKE: f64 = 0.75;
    let names = complaint
        .split_once("unknown ")
        .map_or("", |(_, names)| names);
    let mut names = names.split('`').skip(1).step_by(2);
    let typed = names.next().unwrap_or_default().to_lowercase();
    let rated = names.map(|name| (strsim::jaro_winkler(&typed, name), name));
    match rated.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, name)) if likeness >= ALIKE => {
            format!("{complaint}; did you mean `{name}`?")
        }
        _ => complaint,
    }
}

/// As [`stream`], up to `limit` bytes. A body that announces more is refused before it is sent.
pub fn limited(body: Body, limit: u64) -> Result<impl Stream<Item = Result<Bytes>> + Unpin> {
    if body.size_hint().lower() > limit {
        return Err(Error::TooLarge(limit));
    }
    let mut total = 0;
    Ok(stream(body).and_then(move |bytes| {
        total += bytes.len() as u64;
        ready(if total > limit {
            Err(Error::TooLarge(limit))
        } else {
            Ok(bytes)
        })
    }))
}

/// A request's body as it arrives.
pub fn stream(body: Body) -> impl Stream<Item = Result<Bytes>> + Unpin {
    body.into_data_stream()
        .map_err(|error| Error::Malformed(format!("the body broke off: {error}")))
}
