//! The routes that make a link to an output, and that serve a package under its link.

use axum::{
    Extension, Json,
    http::{HeaderMap, Method},
    response::Response,
};
use chrono::{DateTime, SecondsFormat};
use coordinator_core::error::{Error, Result};
use protocol::{
    Container, JobId,
    job::{Link, LinkRequest},
};

use super::{
    State,
    auth::Auth,
    extract::{OptionalJsonBody, Path},
    openapi::Binary,
    outputs, signature,
};

/// The start of every path that its own signature opens, in place of a token.
pub const PLAY: &str = "/v1/play/";

/// Make a link to the output
///
/// For a browser or a player, which has no token. A package also gets a `play_url`, and a job with
/// thumbnails a `poster_url`.
#[utoipa::path(post, path = "/v1/jobs/{id}/link", tag = "Outputs", operation_id = "link_output", params(("id" = JobId, Path)),
    request_body = Option<LinkRequest>, responses((status = OK, description = "The link", body = Link)))]
pub async fn create(
    app: State,
    Extension(auth): Extension<Auth>,
    Path(id): Path<JobId>,
    OptionalJsonBody(request): OptionalJsonBody<LinkRequest>,
) -> Result<Json<Link>> {
    let seconds = request.seconds().map_err(Error::InvalidField)?;
    let output = app.db.output(id).await?;
    let manifest = match output.container {
        Container::Hls => Some("master.m3u8"),
        Container::Dash => Some("manifest.mpd"),
        Container::Mp4 | Container::Mkv => None,
    };
    let (signer, until) = (auth.signer(), signature::now() + seconds);
    let path = format!("/v1/jobs/{id}/output");
    let expiry = DateTime::from_timestamp(until.cast_signed(), 0).unwrap_or_default();
    let granted = |name| format!("{PLAY}{id}/{}/{name}", signer.grant(id, until));
    Ok(Json(Link {
        url: format!("{path}?{}", signer.query(&path, until)),
        play_url: manifest.map(granted),
        poster_url: output.has_thumbnails.then(|| granted("poster.jpg")),
        expires_at: expiry.to_rfc3339_opts(SecondsFormat::Millis, true),
    }))
}

/// Play a package by its link
///
/// A link's `play_url` is such a path, and so is every file that its playlist names. It needs no token.
#[utoipa::path(get, path = "/v1/play/{id}/{grant}/{name}", tag = "Outputs", operation_id = "play_file",
    params(("id" = JobId, Path), ("grant" = String, Path, description = "The link's expiry and signature."),
           ("name" = String, Path, example = "master.m3u8")),
    responses((status = OK, description = "The file", body = Binary, content_type = "*/*"),
              (status = PARTIAL_CONTENT, description = "The range that was asked for"),
              (status = NOT_MODIFIED, description = "`If-None-Match` has its `ETag`")))]
pub async fn play(
    app: State,
    Extension(auth): Extension<Auth>,
    Path((id, grant, name)): Path<(JobId, String, String)>,
    request: HeaderMap,
) -> Result<Response> {
    auth.check_site(&Method::GET, &request)?;
    let access = auth.by_link(auth.signer().check_grant(id, &grant)?)?;
    outputs::send_file(&app, id, name, access, &request).await
}
