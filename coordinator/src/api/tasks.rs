//! The routes of workers.

use std::time::Duration;

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use protocol::{
    Attempt, TaskId, WorkerId,
    lease::{Assignment, CLAIM_WAIT, Failure, Lease, Progress, WorkerInfo},
    task::{ObjectRef, TaskResult},
};
use tokio::time::{Instant, sleep_until};

use super::{
    State, download,
    extract::{self, JsonBody, Path},
    uninterrupted,
};
use crate::{
    error::{Error, Result},
    store,
};

/// Heartbeats carry progress and bring back cancellation, so they are more frequent than the
/// lease needs.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// Room for the index of a day of video at 120 pictures a second.
const MAX_RESULT: usize = 256 << 20;

pub async fn claim(app: State, JsonBody(worker): JsonBody<WorkerInfo>) -> Result<Response> {
    app.db.note_worker(&worker).await?;
    let deadline = Instant::now() + CLAIM_WAIT;
    loop {
        if let Some(task) = app.db.claim(&worker, app.lease).await? {
            app.work.notify_one();
            tracing::debug!(job = %task.job, task = %task.lease.task, kind = task.spec.kind(), worker.name, "task leased");
            let assignment = Assignment {
                lease: task.lease,
                job: task.job,
                lease_duration: app.lease,
                heartbeat_interval: HEARTBEAT.min(app.lease / 4),
                spec: task.spec,
            };
            return Ok(Json(assignment).into_response());
        }
        tokio::select! {
            () = app.work.notified() => continue,
            () = sleep_until(deadline) => {}
            () = app.shutdown.cancelled() => {}
        }
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
}

pub async fn leave(app: State, Path(worker): Path<WorkerId>) -> Result<StatusCode> {
    app.db.hand_back(worker).await?;
    app.db.forget_worker(worker).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn heartbeat(
    app: State,
    Path(lease): Path<Lease>,
    JsonBody(progress): JsonBody<Progress>,
) -> Result<StatusCode> {
    app.db.heartbeat(lease, progress, app.lease).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn complete(
    app: State,
    Path(lease): Path<Lease>,
    JsonBody(result): JsonBody<TaskResult, MAX_RESULT>,
) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        if let Some(published) = app.db.complete(lease, result).await? {
            tracing::info!(job = %published.job, bytes = published.output.size, "job succeeded");
            app.store
                .discard_job(published.job, Some(&published.output.key))
                .await;
        }
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}

pub async fn fail(
    app: State,
    Path(lease): Path<Lease>,
    JsonBody(failure): JsonBody<Failure>,
) -> Result<StatusCode> {
    app.db.fail(lease, &failure).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn get_object(
    app: State,
    Path((task, attempt, key)): Path<(TaskId, Attempt, String)>,
    request: HeaderMap,
) -> Result<Response> {
    let scope = app.db.scope(Lease { task, attempt }).await?;
    if key != store::source_key(scope.source) && !store::is_job_key(scope.job, &key) {
        return Err(Error::Forbidden(
            "the object does not belong to the lease's job",
        ));
    }
    download::send(&app.store, &key, &request).await
}

pub async fn put_object(
    app: State,
    Path((task, attempt, name)): Path<(TaskId, Attempt, String)>,
    body: Body,
) -> Result<Json<ObjectRef>> {
    let lease = Lease { task, attempt };
    let job = app.db.scope(lease).await?.job;
    let key = store::attempt_key(job, lease, &name);
    if !store::is_job_key(job, &key) {
        return Err(Error::Malformed(format!(
            "{name:?} cannot be the name of an object"
        )));
    }
    uninterrupted(&app.clone(), async move {
        let object = app.store.put(key, extract::stream(body)).await?;
        // The job may have been deleted, and its objects with it, while this one was arriving.
        let held = app.db.scope(lease).await;
        if matches!(held, Err(Error::LeaseLost)) {
            app.store.discard(&object.key).await;
        }
        held.map(|_| Json(object))
    })
    .await
}
