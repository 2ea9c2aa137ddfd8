//! The `/internal` routes, which workers of the same release call.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::{Body, HttpBody},
    http::{HeaderMap, Method, StatusCode},
    middleware::from_fn_with_state,
    response::{IntoResponse, Response},
    routing::{delete, get, post},
};
use protocol::{
    Attempt, TaskId, WorkerId,
    lease::{Assignment, CLAIM_WAIT, Claim, Failure, Lease, Progress, SignedUrl},
    task::{ObjectRef, TaskResult, TaskSpec},
    timeline::Timing,
};
use serde::Deserialize;
use tokio::time::{Instant, sleep_until};

use super::{
    State,
    auth::{self, Auth},
    download,
    extract::{Path, Query, SMALL_BODY, WorkerBody, body_of},
    uninterrupted,
};
use crate::{
    App,
    db::Queue,
    error::{Error, Result},
    store::{ObjectSlice, keys},
};

/// The size limit of a result: enough for the index of a day of video at 120 frames per second.
const MAX_RESULT: usize = 256 << 20;

/// `token` is the one that workers must have.
pub fn router(app: Arc<App>, token: Option<String>) -> Router {
    let lease = Router::new()
        .route("/heartbeat", post(heartbeat))
        .route("/complete", post(complete))
        .route("/fail", post(fail))
        .route("/objects/{*key}", get(get_object).put(put_object))
        .route("/downloads/{*key}", post(sign_download))
        .route("/uploads/{key}", post(sign_upload));
    Router::new()
        .route("/internal/claims", post(claim))
        .route("/internal/workers/{id}", delete(leave))
        .nest("/internal/leases/{task}/{attempt}/{worker}", lease)
        .route_layer(from_fn_with_state(
            Auth::new(token, "REELMILL_WORKER_TOKEN", &[]),
            auth::check,
        ))
        .method_not_allowed_fallback(async || Error::MethodNotAllowed)
        .with_state(app)
}

async fn claim(
    app: State,
    WorkerBody(mut claim): WorkerBody<Claim, SMALL_BODY>,
) -> Result<Response> {
    app.db.record_worker(&claim).await?;
    let deadline = Instant::now() + CLAIM_WAIT;
    loop {
        if let Some(mut task) = app
            .db
            .claim(Queue::Workers, &claim, app.policy.lease)
            .await?
        {
            app.work.notify_one();
            tracing::debug!(job = %task.job, task = %task.lease.task, kind = task.spec.kind(), claim.worker.name, "task leased");
            if let TaskSpec::Encode(spec) = &mut task.spec {
                spec.params.has_still &= app.policy.stills;
            }
            let assignment = Assignment {
                lease: task.lease,
                job: task.job,
                position: task.position,
                waited: task.waited,
                trace: task.trace,
                lease_duration: app.policy.lease,
                heartbeat_interval: app.heartbeat_interval(),
                signed_urls: app.store.can_sign(),
                spec: task.spec,
            };
            return Ok(Json(assignment).into_response());
        }
        // A chunk that is released from now on was released by another slot, and is reserved for
        // that one.
        claim.warm = None;
        tokio::select! {
            () = app.work.notified() => continue,
            () = sleep_until(deadline) => {}
            () = app.shutdown.cancelled() => {}
        }
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
}

async fn leave(app: State, Path(worker): Path<WorkerId>) -> Result<StatusCode> {
    app.db.hand_back(worker).await?;
    app.db.forget_worker(worker).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn heartbeat(
    app: State,
    Path(lease): Path<Lease>,
    WorkerBody(progress): WorkerBody<Progress, SMALL_BODY>,
) -> Result<StatusCode> {
    app.db.heartbeat(lease, progress, app.policy.lease).await?;
    app.db.record_busy_worker(lease.worker).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn complete(
    app: State,
    Path(lease): Path<Lease>,
    Query(timing): Query<Timing>,
    WorkerBody(result): WorkerBody<TaskResult, MAX_RESULT>,
) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        app.complete(lease, result, timing).await?;
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}

async fn fail(
    app: State,
    Path(lease): Path<Lease>,
    WorkerBody(failure): WorkerBody<Failure, SMALL_BODY>,
) -> Result<StatusCode> {
    app.db.fail(lease, &failure).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// A lease, and the key of an object to read or the name of one to write.
#[derive(Deserialize)]
struct ObjectPath(TaskId, Attempt, WorkerId, String);

impl ObjectPath {
    fn lease(&self) -> Lease {
        let &Self(task, attempt, worker, _) = self;
        Lease {
            task,
            attempt,
            worker,
        }
    }

    async fn key_to_read(self, app: &App) -> Result<String> {
        match app.db.may_read(self.lease(), &self.3).await? {
            true => Ok(self.3),
            false => Err(Error::Forbidden("the lease does not cover the object")),
        }
    }

    async fn key_to_write(&self, app: &App) -> Result<String> {
        let (job, name) = (app.db.job_of(self.lease()).await?, &self.3);
        Some(keys::attempt_key(job, self.lease(), name))
            .filter(|key| keys::is_job_key(job, key))
            .ok_or_else(|| Error::Malformed(format!("{name:?} cannot be the name of an object")))
    }
}

async fn get_object(
    app: State,
    Path(path): Path<ObjectPath>,
    request: HeaderMap,
) -> Result<Response> {
    let key = path.key_to_read(&app).await?;
    // The worker verifies the checksum itself.
    let object = ObjectRef {
        size: app.store.size(&key).await?,
        checksum: None,
        key,
    };
    download::send(&app.store, &ObjectSlice::whole(object), &request).await
}

async fn put_object(
    app: State,
    Path(path): Path<ObjectPath>,
    body: Body,
) -> Result<Json<ObjectRef>> {
    let (key, announced) = (path.key_to_write(&app).await?, body.size_hint().lower());
    uninterrupted(&app.clone(), async move {
        let body = body_of(body, u64::MAX, app.policy.client_timeout)?;
        let object = app.store.put(key, announced, body).await?;
        // The job may have been deleted, and its objects with it, while this one was arriving.
        let held = app.db.job_of(path.lease()).await;
        if matches!(held, Err(Error::LeaseLost)) {
            app.store.discard(&object.key).await;
        }
        held.map(|_| Json(object))
    })
    .await
}

async fn sign_download(app: State, Path(path): Path<ObjectPath>) -> Result<Json<SignedUrl>> {
    let key = path.key_to_read(&app).await?;
    app.store.sign(Method::GET, key).await.map(Json)
}

async fn sign_upload(app: State, Path(path): Path<ObjectPath>) -> Result<Json<SignedUrl>> {
    let key = path.key_to_write(&app).await?;
    app.store.sign(Method::PUT, key).await.map(Json)
}
