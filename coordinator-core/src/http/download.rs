//! Sends an object, or the range of it that was asked for.

use std::ops::Range;

use axum::{
    body::Body,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::{
    error::{Error, Result},
    store::{ObjectSlice, Store},
};

pub async fn send(store: &Store, part: &ObjectSlice, request: &HeaderMap) -> Result<Response> {
    let size = part.object.size;
    let asked = request
        .get(header::RANGE)
        .and_then(|value| parse_range(value.to_str().ok()?, size));
    let (status, content_range) = match &asked {
        None => (StatusCode::OK, None),
        Some(range) if range.is_empty() => return Err(Error::RangeNotSatisfiable(size)),
        Some(Range { start, end }) => {
            let value = format!("bytes {start}-{}/{size}", end - 1);
            (
                StatusCode::PARTIAL_CONTENT,
                Some([(header::CONTENT_RANGE, value)]),
            )
        }
    };
    let range = asked.unwrap_or(0..size);
    let headers = [
        (
            header::CONTENT_LENGTH,
            (range.end - range.start).to_string(),
        ),
        (header::ACCEPT_RANGES, "bytes".to_owned()),
    ];
    let body = Body::from_stream(store.get(part, range).await?);
    Ok((status, headers, content_range, body).into_response())
}

/// The single range that a `Range` header names, clipped to the object. Any other header gives
/// `None`, and RFC 9110 lets the server answer with the whole object.
fn parse_range(value: &str, size: u64) -> Option<Range<u64>> {
    match value.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", suffix) => Some(size.saturating_sub(suffix.parse().ok()?)..size),
        (first, "") => Some(first.parse().ok()?..size),
        (first, last) => {
            let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::parse_range;

    #[test]
    fn ranges_are_clipped_to_the_object() {
        assert_eq!(parse_range("bytes=2-4", 10), Some(2..5));
        assert_eq!(parse_range("bytes=2-", 10), Some(2..10));
        assert_eq!(parse_range("bytes=-3", 10), Some(7..10));
        assert_eq!(parse_range("bytes=-30", 10), Some(0..10));
        assert_eq!(parse_range("bytes=8-18446744073709551615", 10), Some(8..10));
        assert!(parse_range("bytes=10-", 10).unwrap().is_empty());
    }

    #[test]
    fn other_range_headers_are_ignored() {
        for value in ["bytes=4-2", "bytes=0-1,4-5", "bytes=-", "lines=1-2"] {
            assert_eq!(parse_range(value, 10), None, "{value}");
        }
    }
}
