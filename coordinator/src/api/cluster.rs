//! The worker list, the health checks and the metrics.

use std::time::Duration;

use axum::{Json, http::header, response::IntoResponse};
use coordinator_core::{
    error::{Error, Result},
    metrics::METRICS,
};
use protocol::job::WorkerList;

use super::State;

/// How long a scrape waits for the database before it reports the database as down.
const STATS_TIMEOUT: Duration = Duration::from_secs(3);

/// List workers
#[utoipa::path(get, path = "/v1/workers", tag = "Cluster", operation_id = "list_workers",
    responses((status = OK, description = "Those heard from in the last minute", body = WorkerList)))]
pub async fn workers(app: State) -> Result<Json<WorkerList>> {
    let workers = app.db.workers().await?;
    Ok(Json(WorkerList { workers }))
}

/// Check that the process runs
#[utoipa::path(get, path = "/healthz", tag = "Cluster", responses((status = OK, description = "It does", body = str)))]
pub async fn health() -> &'static str {
    "ok\n"
}

/// Check that the database answers
#[utoipa::path(get, path = "/readyz", tag = "Cluster", responses((status = OK, description = "It does", body = str)))]
pub async fn ready(app: State) -> Result<&'static str> {
    app.db.ping().await.map(|()| "ok\n")
}

/// Show metrics
#[utoipa::path(get, path = "/metrics", tag = "Cluster",
    responses((status = OK, description = "In Prometheus's text format", body = str)))]
pub async fn metrics(app: State) -> Result<impl IntoResponse> {
    // The route needs no token, so limit it to one database connection however many call it.
    static ONE_AT_A_TIME: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let stats = async {
        let _turn = ONE_AT_A_TIME.lock().await;
        app.db.stats().await.ok()
    };
    let stats = tokio::time::timeout(STATS_TIMEOUT, stats)
        .await
        .ok()
        .flatten();
    let text =
        (METRICS.render(stats.as_ref())).map_err(|error| Error::Internal(error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
}
