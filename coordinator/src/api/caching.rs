//! Validators, conditional requests and `Cache-Control` (RFC 9110 and 9111) for published files,
//! which never change.

use axum::{
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use coordinator_core::{
    error::Result,
    store::{ObjectSlice, Store},
};

use super::{auth::Access, download};

/// How long a cache may use a file without asking again, in seconds. It is also how long a cache may
/// go on serving a deleted job, or a link that a new token has revoked.
const MAX_AGE: u64 = 3600;

/// Sends a published file or the range that was asked for, or 304 if the client has it already.
pub async fn send(
    store: &Store,
    file: &ObjectSlice,
    media_type: &'static str,
    access: Access,
    request: &HeaderMap,
) -> Result<Response> {
    let (size, checksum) = (file.object.size, file.object.checksum.unwrap_or_default());
    let tag = format!("\"{size:x}-{checksum:016x}\"");
    let response = if has_tag(request, &tag) {
        StatusCode::NOT_MODIFIED.into_response()
    } else {
        // A client that holds a part of other bytes gets the whole file in place of its range.
        let is_stale = (request.get(header::IF_RANGE)).is_some_and(|held| *held != *tag);
        let request = if is_stale { &HeaderMap::new() } else { request };
        let content = download::send(store, file, request).await?;
        ([(header::CONTENT_TYPE, media_type)], content).into_response()
    };
    let headers = [
        (header::ETAG, tag),
        (header::CACHE_CONTROL, cache_control(access)),
    ];
    Ok((headers, response).into_response())
}

/// Whether `If-None-Match` names the tag. A proxy that compresses a playlist makes its tag weak.
fn has_tag(request: &HeaderMap, tag: &str) -> bool {
    let lists = request.get_all(header::IF_NONE_MATCH).into_iter();
    lists
        .flat_map(|list| list.to_str().unwrap_or_default().split(','))
        .map(|held| held.trim().trim_start_matches("W/"))
        .any(|held| held == tag || held == "*")
}

/// A shared cache may keep only what the URL alone opens, and no cache may outlast a link.
fn cache_control(access: Access) -> String {
    let scope = if access.is_public {
        "public"
    } else {
        "private"
    };
    let seconds = access.link_seconds.unwrap_or(MAX_AGE).min(MAX_AGE);
    format!("{scope}, max-age={seconds}, must-revalidate, immutable")
}
