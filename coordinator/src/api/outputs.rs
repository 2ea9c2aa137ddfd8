//! The routes for a successful job's output, package files, report and stills.

use axum::{
    Extension, Json,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use coordinator_core::{
    App,
    db::Side,
    error::{Error, Result},
    store::ObjectSlice,
};
use protocol::{JobId, media_type, object::Member, report::Report};

use super::{State, auth::Access, caching, extract::Path, file_name, openapi::Binary};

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
              (status = PARTIAL_CONTENT, description = "The range that was asked for"),
              (status = NOT_MODIFIED, description = "`If-None-Match` has its `ETag`")))]
pub async fn whole(
    app: State,
    Extension(access): Extension<Access>,
    Path(id): Path<JobId>,
    request: HeaderMap,
) -> Result<impl IntoResponse> {
    let output = app.db.output(id).await?;
    if app.store.size(&output.object.key).await? != output.object.size {
        return Err(Error::Corrupt);
    }
    // Links are for people. A program that saves many outputs relies on names that cannot clash.
    let stem = (access.link_seconds)
        .and_then(|_| file_name::stem(output.name.as_deref(), &output.source))
        .unwrap_or_else(|| id.to_string());
    let extension = output.container.extension();
    let saved = file_name::attachment(&format!("{stem}.{extension}"));
    let (kind, file) = (
        type_of(&format!("{id}.{extension}")),
        ObjectSlice::whole(output.object),
    );
    Ok((
        [(header::CONTENT_DISPOSITION, saved)],
        caching::send(&app.store, &file, kind, access, &request).await?,
    ))
}

/// Download a file of a package, or a thumbnail
///
/// A player can start at `master.m3u8` or `manifest.mpd`. The report lists all names. `Range`
/// requests are supported.
#[utoipa::path(get, path = "/v1/jobs/{id}/output/{name}", tag = "Outputs", operation_id = "download_file",
    params(("id" = JobId, Path), ("name" = String, Path, example = "master.m3u8")),
    responses((status = OK, description = "The file", body = Binary, content_type = "*/*"),
              (status = PARTIAL_CONTENT, description = "The range that was asked for"),
              (status = NOT_MODIFIED, description = "`If-None-Match` has its `ETag`")))]
pub async fn file(
    app: State,
    Extension(access): Extension<Access>,
    Path((id, name)): Path<(JobId, String)>,
    request: HeaderMap,
) -> Result<Response> {
    send_file(&app, id, name, access, &request).await
}

pub(super) async fn send_file(
    app: &App,
    id: JobId,
    name: String,
    access: Access,
    request: &HeaderMap,
) -> Result<Response> {
    let output = app.db.output(id).await?;
    if !Member::is_name(&name) {
        return Err(Error::NotFound("file"));
    }
    let member = app.db.member(id, name).await?;
    let file = ObjectSlice::member(&output.archive, &member);
    caching::send(&app.store, &file, type_of(&member.name), access, request).await
}

fn type_of(name: &str) -> &'static str {
    media_type(name).unwrap_or("application/octet-stream")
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
