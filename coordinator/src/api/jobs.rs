//! `/v1/jobs`.

use std::{sync::Arc, time::Duration};

use axum::{
    Json,
    http::{HeaderMap, StatusCode, header},
    response::{
        IntoResponse,
        sse::{Event, KeepAlive, Sse},
    },
};
use futures_util::{StreamExt, stream};
use protocol::{
    JobId,
    job::{Job, JobList, JobRequest},
    report::Report,
};
use serde::Deserialize;

use super::{
    State, download,
    extract::{JsonBody, Path, Query},
    uninterrupted,
};
use crate::{
    App,
    error::{Error, Result},
};

const DEFAULT_PAGE: u32 = 100;
const MAX_PAGE: u32 = 1000;
/// How often an event stream looks at its job, which any coordinator may be changing.
const EVENT_POLL: Duration = Duration::from_millis(250);

pub async fn create(
    app: State,
    JsonBody(request): JsonBody<JobRequest>,
) -> Result<impl IntoResponse> {
    let settings = request.settings().map_err(Error::InvalidField)?;
    let source = request
        .source
        .parse()
        .map_err(|_| Error::UnknownSource(request.source))?;
    let job = app.db.create_job(source, settings).await?;
    tracing::info!(job = %job.id, %source, "job accepted");
    Ok((
        StatusCode::CREATED,
        [(header::LOCATION, format!("/v1/jobs/{}", job.id))],
        Json(job),
    ))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Page {
    limit: Option<u32>,
    cursor: Option<JobId>,
}

pub async fn list(app: State, Query(page): Query<Page>) -> Result<Json<JobList>> {
    let limit = page.limit.unwrap_or(DEFAULT_PAGE);
    if !(1..=MAX_PAGE).contains(&limit) {
        return Err(Error::Malformed(format!(
            "limit: must be from 1 to {MAX_PAGE}, not {limit}"
        )));
    }
    // One more than a page tells whether there is another.
    let mut jobs = app.db.jobs(page.cursor, limit + 1).await?;
    let more = jobs.len() > limit as usize;
    jobs.truncate(limit as usize);
    let next_cursor = jobs.last().filter(|_| more).map(|job| job.id.to_string());
    Ok(Json(JobList { jobs, next_cursor }))
}

pub async fn show(app: State, Path(id): Path<JobId>) -> Result<Json<Job>> {
    app.db.job(id).await.map(Json)
}

pub async fn report(app: State, Path(id): Path<JobId>) -> Result<Json<Report>> {
    app.db.report(id).await.map(Json)
}

pub async fn output(
    app: State,
    Path(id): Path<JobId>,
    request: HeaderMap,
) -> Result<impl IntoResponse> {
    let output = app.db.output(id).await?;
    let headers = [
        (
            header::CONTENT_TYPE,
            output.container.media_type().to_owned(),
        ),
        (
            header::CONTENT_DISPOSITION,
            format!(
                "attachment; filename=\"{id}.{}\"",
                output.container.extension()
            ),
        ),
    ];
    Ok((
        headers,
        download::send(&app.store, &output.object.key, &request).await?,
    ))
}

/// Sends the job now and at every change, until it has ended.
pub async fn events(app: State, Path(id): Path<JobId>) -> Result<impl IntoResponse> {
    let first = app.db.job(id).await?;
    let shutdown = app.shutdown.clone().cancelled_owned();
    let changes = stream::unfold(first.clone(), move |last| {
        let app = Arc::clone(&app);
        async move { next_change(&app, &last).await.map(|job| (job.clone(), job)) }
    });
    let events = stream::iter([first])
        .chain(changes)
        .map(|job| Event::default().json_data(job));
    Ok(Sse::new(events.take_until(shutdown)).keep_alive(KeepAlive::default()))
}

async fn next_change(app: &App, last: &Job) -> Option<Job> {
    while !last.state.has_ended() {
        tokio::time::sleep(EVENT_POLL).await;
        // On an error the stream ends, and the client's reconnection is told the cause.
        let job = app.db.job(last.id).await.ok()?;
        if job != *last {
            return Some(job);
        }
    }
    None
}

pub async fn cancel(app: State, Path(id): Path<JobId>) -> Result<Json<Job>> {
    app.db.cancel_job(id).await.map(Json)
}

pub async fn retry(app: State, Path(id): Path<JobId>) -> Result<Json<Job>> {
    app.db.retry_job(id).await.map(Json)
}

pub async fn delete(app: State, Path(id): Path<JobId>) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        app.db.delete_job(id).await?;
        app.store.discard_job(id, None).await;
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}
