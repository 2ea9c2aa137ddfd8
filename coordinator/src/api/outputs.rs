//! The routes for a successful job's output, package files, report and stills.

use axum::{
    Extension, Json,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use protocol::{JobId, job::Link, media_type, object::Member, report::Report};

use super::{State, auth::Auth, download, extract::Path, openapi::Binary};
use crate::{
    App,
    db::Side,
    error::{Error, Result},
    store::ObjectSlice,
};

/// Show a job's report
#[utoipa::path(get, path = "/v1/jobs/{id}/report", tag = "Outputs", operation_id = "show_report", params(("id" = JobId, Path)),
    responses((status = OK, description = "The report", body = Report)))]
pub async fn report(app: State, Path(id): Path<JobId>) -> Result<Json<Report>> {
    app.db.report(id).await.map(Json)
}

/// Download the output
///
/// A package comes as a tar archive. `Range` requests are supported.
#[utoipa::path(get, path = "/v1/jobs/{id}/output", tag = "Outputs", operation_id = "download_output", params(("id" = JobId, Path)),
    responses((status = OK, description = "The file", content((Binary = "video/mp4"), (Binary = "video/matroska"), (Binary = "application/x-tar"))),
              (status = PARTIAL_CONTENT, description = "The range that was asked for")))]
pub async fn whole(
    app: State,
    Path(id): Path<JobId>,
    request: HeaderMap,
) -> Result<impl IntoResponse> {
    let output = app.db.output(id).await?;
    if app.store.size(&output.object.key).await? != output.object.size {
        return Err(Error::Corrupt);
    }
    let name = format!("{id}.{}", output.container.extension());
    let saved = [(
        header::CONTENT_DISPOSITION,
        format!("attachment; filename=\"{name}\""),
    )];
    Ok((
        saved,
        send(&app, &name, ObjectSlice::whole(output.object), &request).await?,
    ))
}

/// Download a file of a package
///
/// A player can start at `master.m3u8` or `manifest.mpd`. The report lists all names. `Range`
/// requests are supported.
#[utoipa::path(get, path = "/v1/jobs/{id}/output/{name}", tag = "Outputs", operation_id = "download_file",
    params(("id" = JobId, Path), ("name" = String, Path, example = "master.m3u8")),
    responses((status = OK, description = "The file", body = Binary, content_type = "*/*"),
              (status = PARTIAL_CONTENT, description = "The range that was asked for")))]
pub async fn file(
    app: State,
    Path((id, name)): Path<(JobId, String)>,
    request: HeaderMap,
) -> Result<Response> {
    let output = app.db.output(id).await?;
    if !Member::is_name(&name) {
        return Err(Error::NotFound("file"));
    }
    let member = app.db.member(id, name).await?;
    send(
        &app,
        &member.name,
        ObjectSlice::member(&output.object, &member),
        &request,
    )
    .await
}

async fn send(app: &App, name: &str, part: ObjectSlice, request: &HeaderMap) -> Result<Response> {
    let kind = [(
        header::CONTENT_TYPE,
        media_type(name).unwrap_or("application/octet-stream"),
    )];
    Ok((kind, download::send(&app.store, &part, request).await?).into_response())
}

/// Make a link to the output
///
/// For a browser, which cannot send a token with a download.
#[utoipa::path(post, path = "/v1/jobs/{id}/link", tag = "Outputs", operation_id = "link_output", params(("id" = JobId, Path)),
    responses((status = OK, description = "The link", body = Link)))]
pub async fn link(
    app: State,
    Extension(auth): Extension<Auth>,
    Path(id): Path<JobId>,
) -> Result<Json<Link>> {
    app.db.output(id).await?;
    let url = auth.link(&format!("/v1/jobs/{id}/output"));
    Ok(Json(Link { url }))
}

/// Download a still
///
/// The timeline lists the stills. They are numbered from 0, and their longer side is at most 1280
/// pixels.
#[utoipa::path(get, path = "/v1/jobs/{id}/stills/{number}/{side}", tag = "Outputs", operation_id = "download_still",
    params(("id" = JobId, Path), ("number" = u16, Path), ("side" = inline(Side), Path)),
    responses((status = OK, description = "The picture", body = Binary, content_type = "image/jpeg")))]
pub async fn still(
    app: State,
    Path((id, number, side)): Path<(JobId, u16, Side)>,
) -> Result<impl IntoResponse> {
    Ok((
        [(header::CONTENT_TYPE, "image/jpeg")],
        app.db.still(id, number, side).await?,
    ))
}
