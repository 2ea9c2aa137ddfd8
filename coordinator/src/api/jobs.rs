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
use coordinator_core::{
    App,
    db::NewJob,
    error::{Error, Result},
};
use futures_util::{StreamExt, stream};
use protocol::{
    JobId, SourceId,
    job::{Job, JobList, JobQuery, JobRequest, JobState},
    timeline::Timeline,
    trace::Span,
};

use super::{
    State,
    extract::{IdempotencyKey, JsonBody, Path, Query},
    uninterrupted,
};

const DEFAULT_PAGE: u32 = 100;
const MAX_PAGE: u32 = 1000;
const MAX_SEARCH: usize = 500;
/// How often an event stream polls its job, which any coordinator may be changing.
const EVENT_POLL: Duration = Duration::from_millis(250);

/// Create a job
///
/// With a `traceparent` header, the job's trace continues the caller's.
#[utoipa::path(post, path = "/v1/jobs", tag = "Jobs", operation_id = "create_job", params(IdempotencyKey), request_body = JobRequest,
    responses((status = CREATED, description = "The job", body = Job)))]
pub async fn create(
    app: State,
    headers: HeaderMap,
    IdempotencyKey(key): IdempotencyKey,
    JsonBody(request): JsonBody<JobRequest>,
) -> Result<impl IntoResponse> {
    let caller = (headers.get("traceparent")).and_then(|value| value.to_str().ok()?.parse().ok());
    let mut new = checked(&app, request, key).await?;
    let mut span = Span::new("submit", caller);
    new.trace = span.as_parent();
    let job = app.db.create_job(&new, app.policy.max_jobs).await?;
    span.text("job", job.id);
    tracing::info!(job = %job.id, trace_id = job.trace_id, "job accepted");
    Ok((
        StatusCode::CREATED,
        [(header::LOCATION, format!("/v1/jobs/{}", job.id))],
        Json(job),
    ))
}

async fn checked(
    app: &App,
    request: JobRequest,
    idempotency_key: Option<String>,
) -> Result<NewJob> {
    let settings = request.settings().map_err(Error::InvalidField)?;
    let JobRequest {
        source,
        destination,
        webhook,
        ..
    } = request;
    let (priority, range) = (request.priority.unwrap_or_default(), JobRequest::PRIORITIES);
    if !range.contains(&priority) {
        let (least, most) = range.into_inner();
        return Err(Error::InvalidField(format!(
            "priority: must be from {least} to {most}, not {priority}"
        )));
    }
    let upload = source.parse::<SourceId>().ok();
    if source.starts_with("s3://") {
        if app.egress.bucket("source", &source)?.0.is_folder() {
            return Err(Error::InvalidField(
                "source: must name an object, as in s3://BUCKET/KEY".into(),
            ));
        }
    } else if source.contains("://") {
        app.egress.url("source", &source).await?;
    } else if upload.is_none() {
        return Err(Error::UnknownSource(source));
    }
    if let Some(destination) = &destination {
        app.egress.bucket("destination", destination)?;
    }
    if let Some(webhook) = &webhook {
        app.egress.url("webhook", webhook).await?;
        if app.policy.webhook_secret.is_none() {
            return Err(Error::InvalidField(
                "webhook: the coordinator has no REELMILL_WEBHOOK_SECRET to sign it with".into(),
            ));
        }
    }
    Ok(NewJob {
        source: upload.map_or(source, |id| id.to_string()),
        upload,
        destination,
        webhook,
        priority,
        settings,
        idempotency_key,
        trace: None,
    })
}

/// List jobs
#[utoipa::path(get, path = "/v1/jobs", tag = "Jobs", operation_id = "list_jobs", params(JobQuery),
    responses((status = OK, description = "A page, newest first", body = JobList)))]
pub async fn list(app: State, Query(page): Query<JobQuery>) -> Result<Json<JobList>> {
    let limit = page.limit.unwrap_or(DEFAULT_PAGE);
    if !(1..=MAX_PAGE).contains(&limit) {
        return Err(Error::Malformed(format!(
            "limit: must be from 1 to {MAX_PAGE}, not {limit}"
        )));
    }
    let state = |name: &str| {
        let state = serde_json::from_value(name.into()).map(JobState::as_str);
        state.map_err(|error| Error::Malformed(format!("state: {error}")))
    };
    let states = page
        .state
        .map(|names| names.split(',').map(state).collect());
    let (source, search) = (page.source.as_deref(), page.search.as_deref());
    for (name, text) in [("source", source), ("search", search)] {
        if text.is_some_and(|text| text.contains('\0')) {
            return Err(Error::Malformed(format!("{name}: cannot hold a NUL")));
        }
    }
    if search.is_some_and(|text| text.chars().count() > MAX_SEARCH) {
        return Err(Error::Malformed(format!(
            "search: must have at most {MAX_SEARCH} characters"
        )));
    }
    // Fetch one extra job, to learn whether there is a next page.
    let mut jobs = app
        .db
        .jobs(page.cursor, limit + 1, states.transpose()?, source, search)
        .await?;
    let more = jobs.len() > limit as usize;
    jobs.truncate(limit as usize);
    let next_cursor = jobs.last().filter(|_| more).map(|job| job.id.to_string());
    Ok(Json(JobList { jobs, next_cursor }))
}

/// Show a job
#[utoipa::path(get, path = "/v1/jobs/{id}", tag = "Jobs", operation_id = "show_job", params(("id" = JobId, Path)),
    responses((status = OK, description = "The job", body = Job)))]
pub async fn show(app: State, Path(id): Path<JobId>) -> Result<Json<Job>> {
    app.db.job(id).await.map(Json)
}

/// Follow a job
///
/// Server-sent events, each holding the job: one at once, and one at every change until the job ends.
#[utoipa::path(get, path = "/v1/jobs/{id}/events", tag = "Jobs", operation_id = "follow_job", params(("id" = JobId, Path)),
    responses((status = OK, description = "The events", content_type = "text/event-stream")))]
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
        // On an error the stream ends, and the client gets the cause when it reconnects.
        let job = app.db.job(last.id).await.ok()?;
        // `seconds_left` changes constantly, so it does not count as a change.
        let seconds_left = job.seconds_left;
        if job
            != (Job {
                seconds_left,
                ..last.clone()
            })
        {
            return Some(job);
        }
    }
    None
}

/// Cancel a job
#[utoipa::path(post, path = "/v1/jobs/{id}/cancel", tag = "Jobs", operation_id = "cancel_job", params(("id" = JobId, Path)),
    responses((status = OK, description = "The job, cancelled", body = Job)))]
pub async fn cancel(app: State, Path(id): Path<JobId>) -> Result<Json<Job>> {
    app.db.cancel_job(id).await.map(Json)
}

/// Retry a job
///
/// Queues a failed or cancelled job again. Finished chunks are kept, unless it failed in verification.
#[utoipa::path(post, path = "/v1/jobs/{id}/retry", tag = "Jobs", operation_id = "retry_job", params(("id" = JobId, Path)),
    responses((status = OK, description = "The job, queued", body = Job)))]
pub async fn retry(app: State, Path(id): Path<JobId>) -> Result<Json<Job>> {
    app.db.retry_job(id).await.map(Json)
}

/// Delete a job
///
/// Stops it and removes its output, but not its source.
#[utoipa::path(delete, path = "/v1/jobs/{id}", tag = "Jobs", operation_id = "delete_job", params(("id" = JobId, Path)),
    responses((status = NO_CONTENT, description = "It is gone")))]
pub async fn delete(app: State, Path(id): Path<JobId>) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        app.db.delete_job(id).await?;
        app.store.discard_job(id, &[]).await;
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}

/// Show a job's timeline
///
/// Every attempt at each of its tasks and, once it has succeeded, bit rate and PSNR along the video.
#[utoipa::path(get, path = "/v1/jobs/{id}/timeline", tag = "Jobs", operation_id = "show_timeline", params(("id" = JobId, Path)),
    responses((status = OK, description = "The timeline", body = Timeline)))]
pub async fn timeline(app: State, Path(id): Path<JobId>) -> Result<Json<Timeline>> {
    app.db.timeline(id).await.map(Json)
}
