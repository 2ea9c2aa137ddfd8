//! The routes. `/v1` is the public API; `/internal` is for workers of the same release.

mod auth;
mod download;
mod extract;
mod jobs;
mod sources;
mod tasks;

use std::sync::Arc;

use axum::{
    Json, Router,
    middleware::from_fn_with_state,
    routing::{delete, get, post},
};
use protocol::job::WorkerList;

pub use self::extract::limited;
use crate::{
    App, Tokens,
    error::{Error, Result},
};

type State = axum::extract::State<Arc<App>>;

pub fn router(app: Arc<App>, tokens: Tokens) -> Router {
    let guard =
        |token, variable| from_fn_with_state(auth::Guard::new(token, variable), auth::check);
    let public = Router::new()
        .route("/v1/sources", post(sources::upload))
        .route("/v1/sources/{id}", delete(sources::delete))
        .route("/v1/jobs", get(jobs::list).post(jobs::create))
        .route("/v1/jobs/{id}", get(jobs::show).delete(jobs::delete))
        .route("/v1/jobs/{id}/output", get(jobs::output))
        .route("/v1/jobs/{id}/report", get(jobs::report))
        .route("/v1/jobs/{id}/events", get(jobs::events))
        .route("/v1/jobs/{id}/cancel", post(jobs::cancel))
        .route("/v1/jobs/{id}/retry", post(jobs::retry))
        .route("/v1/workers", get(workers))
        .route_layer(guard(tokens.api, "REELMILL_API_TOKEN"));
    let lease = Router::new()
        .route("/heartbeat", post(tasks::heartbeat))
        .route("/complete", post(tasks::complete))
        .route("/fail", post(tasks::fail))
        .route(
            "/objects/{*key}",
            get(tasks::get_object).put(tasks::put_object),
        )
        .route("/downloads/{*key}", post(tasks::sign_download))
        .route("/uploads/{key}", post(tasks::sign_upload));
    let internal = Router::new()
        .route("/internal/claims", post(tasks::claim))
        .route("/internal/workers/{id}", delete(tasks::leave))
        .nest("/internal/leases/{task}/{attempt}/{worker}", lease)
        .route_layer(guard(tokens.worker, "REELMILL_WORKER_TOKEN"));
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .merge(public)
        .merge(internal)
        .fallback(async || Error::NotFound("route"))
        .method_not_allowed_fallback(async || Error::MethodNotAllowed)
        .with_state(app)
}

async fn ready(app: State) -> Result<&'static str> {
    app.db.ping().await.map(|()| "ok\n")
}

async fn workers(app: State) -> Result<Json<WorkerList>> {
    Ok(Json(WorkerList {
        workers: app.db.workers().await?,
    }))
}

/// Runs `work` to its end even if the client hangs up, so that the database and the store agree.
async fn uninterrupted<T: Send + 'static>(
    app: &App,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    app.detached
        .spawn(work)
        .await
        .map_err(|error| Error::Internal(error.to_string()))?
}
