//! Extractors for paths, queries and bodies, which reject bad requests with our errors instead of
//! axum's.

use std::{borrow::Cow, fmt::Display, pin::pin, sync::Arc, time::Duration};

use axum::{
    body::{Body, HttpBody},
    extract::{FromRequest, FromRequestParts, Request},
    http::request::Parts,
};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, future::ready, stream};
use serde::de::DeserializeOwned;

use tokio::time::timeout;

use crate::{
    App,
    error::{Error, Result},
};

/// The parameters of a path. An id that does not parse cannot name anything, so it gives 404.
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

#[derive(utoipa::IntoParams)]
#[into_params(names("Idempotency-Key"), parameter_in = Header)]
pub struct IdempotencyKey(
    /// The same request with the same key gives the same source or job.
    #[param(value_type = String, required = false, min_length = 1, max_length = 255)]
    pub Option<String>,
);

impl<S: Send + Sync> FromRequestParts<S> for IdempotencyKey {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let Some(value) = parts.headers.get("idempotency-key") else {
            return Ok(Self(None));
        };
        match value.to_str() {
            Ok(key) if (1..=255).contains(&key.len()) => Ok(Self(Some(key.to_owned()))),
            _ => Err(Error::Malformed(
                "Idempotency-Key: must be 1 to 255 ASCII characters".into(),
            )),
        }
    }
}

/// The size limit of every JSON body but the result of a task.
pub(super) const SMALL_BODY: usize = 64 << 10;

/// A JSON object of at most [`SMALL_BODY`] bytes. The `Content-Type` is ignored, because `curl -d` labels
/// its body as a form.
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for JsonBody<T> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        parse(&read(request, app, SMALL_BODY).await?).map(Self)
    }
}

/// Like [`JsonBody`], but a body that is empty or `null` gives the default.
pub struct OptionalJsonBody<T>(pub T);

impl<T: DeserializeOwned + Default> FromRequest<Arc<App>> for OptionalJsonBody<T> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let text = read(request, app, SMALL_BODY).await?;
        match text.trim_ascii() {
            b"" | b"null" => Ok(Self(T::default())),
            _ => parse(&text).map(Self),
        }
    }
}

/// A JSON body from a worker. No person wrote it, so it is parsed without tracking the path to
/// each field, which would cost time for each of a film's frames.
pub struct WorkerBody<T, const LIMIT: usize>(pub T);

impl<T: DeserializeOwned, const LIMIT: usize> FromRequest<Arc<App>> for WorkerBody<T, LIMIT> {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let text = read(request, app, LIMIT).await?;
        let value = serde_json::from_str(&as_utf8(&text)?);
        value.map(Self).map_err(|error| match error.is_data() {
            true => Error::InvalidField(error.to_string()),
            false => malformed(&error),
        })
    }
}

fn malformed(error: &dyn Display) -> Error {
    Error::Malformed(format!("the body is not valid JSON: {error}"))
}

async fn read(request: Request, app: &App, limit: usize) -> Result<Vec<u8>> {
    let max_pause = app.policy.client_timeout;
    let mut body = pin!(body_of(request.into_body(), limit as u64, max_pause)?);
    let mut text = Vec::new();
    let read = async {
        while let Some(bytes) = body.try_next().await? {
            text.extend_from_slice(&bytes);
        }
        Ok::<_, Error>(())
    };
    // A client could trickle bytes without any long pause, so the whole body has a timeout too.
    let whole = max_pause * (limit / SMALL_BODY) as u32;
    timeout(whole, read).await.map_err(|_| Error::TooSlow)??;
    Ok(text)
}

fn parse<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    let text = &*as_utf8(text)?;
    // serde would also fill a struct from an array, by position.
    if !text.trim_ascii_start().starts_with('{') {
        return Err(Error::Malformed("the body must be a JSON object".into()));
    }
    let mut json = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        // serde_json reports some type errors as syntax errors, so check the syntax separately.
        match serde_json::from_str::<serde::de::IgnoredAny>(text) {
            Ok(_) => Error::InvalidField(with_suggestion(error.to_string())),
            Err(error) => malformed(&error),
        }
    })?;
    json.end().map_err(|error| malformed(&error))?;
    Ok(value)
}

/// Converts the text to UTF-8 without a byte-order mark. Windows PowerShell saves files as UTF-16.
fn as_utf8(text: &[u8]) -> Result<Cow<'_, str>> {
    let (rest, unit): (_, fn([u8; 2]) -> u16) = match text {
        [0xff, 0xfe, rest @ ..] => (rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => (rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => {
            return (str::from_utf8(rest).map(Cow::from)).map_err(|error| malformed(&error));
        }
    };
    let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
    let text = String::from_utf16(&units)
        .map_err(|_| Error::Malformed("the body is not valid UTF-16".into()))?;
    Ok(text.into())
}

/// Adds "did you mean" to serde's error for an unknown field or variant. That error quotes the
/// unknown name in backticks, followed by all valid names.
fn with_suggestion(message: String) -> String {
    /// The least Jaro-Winkler similarity, from 0 to 1, for a name to be suggested.
    const MIN_SIMILARITY: f64 = 0.75;
    let names = message
        .split_once("unknown ")
        .map_or("", |(_, names)| names);
    let mut names = names.split('`').skip(1).step_by(2);
    let typed = names.next().unwrap_or_default().to_lowercase();
    let rated = names.map(|name| (strsim::jaro_winkler(&typed, name), name));
    match rated.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((similarity, name)) if similarity >= MIN_SIMILARITY => {
            format!("{message}; did you mean `{name}`?")
        }
        _ => message,
    }
}

/// Limits a stream to `limit` bytes. If the `announced` length is greater, it fails before reading any.
pub fn limited(
    bytes: impl Stream<Item = Result<Bytes>>,
    announced: u64,
    limit: u64,
) -> Result<impl Stream<Item = Result<Bytes>>> {
    if announced > limit {
        return Err(Error::TooLarge(limit));
    }
    let mut total = 0;
    Ok(bytes.and_then(move |bytes| {
        total += bytes.len() as u64;
        ready(if total > limit {
            Err(Error::TooLarge(limit))
        } else {
            Ok(bytes)
        })
    }))
}

/// Streams a request's body: up to `limit` bytes, with no pause longer than `max_pause`.
pub fn body_of(
    body: Body,
    limit: u64,
    max_pause: Duration,
) -> Result<impl Stream<Item = Result<Bytes>>> {
    let announced = body.size_hint().lower();
    let bytes = stream::try_unfold(body.into_data_stream(), move |mut body| async move {
        let next = timeout(max_pause, body.try_next())
            .await
            .map_err(|_| Error::TooSlow)?;
        let next =
            next.map_err(|error| Error::Malformed(format!("the body broke off: {error}")))?;
        Ok(next.map(|bytes| (bytes, body)))
    });
    limited(bytes, announced, limit)
}
