//! The routes. `/v1` is the public API; `/internal` is for workers of the same release.

mod auth;
mod caching;
mod cluster;
mod cors;
mod download;
mod extract;
mod file_name;
mod jobs;
mod links;
mod openapi;
mod outputs;
mod pages;
mod signature;
mod sources;
mod tasks;

use std::sync::Arc;

use axum::{
    Extension, Json, Router,
    middleware::from_fn_with_state,
    response::IntoResponse,
    routing::{delete, get, post},
};
use utoipa::OpenApi;
use utoipa_axum::{router::OpenApiRouter, routes};

use self::auth::Auth;
pub use self::{cors::AllowedOrigin, extract::limited};
use crate::{
    App, Tokens,
    error::{Error, Result},
};

type State = axum::extract::State<Arc<App>>;

pub fn router(app: Arc<App>, tokens: Tokens) -> Router {
    let has_token = tokens.api.is_some();
    let origins = &app.policy.allowed_origins;
    let auth = Auth::new(tokens.api, "REELMILL_API_TOKEN", origins);
    let (public, mut description) = OpenApiRouter::with_openapi(openapi::Description::openapi())
        .routes(routes!(sources::upload))
        .routes(routes!(sources::delete))
        .routes(routes!(jobs::create, jobs::list))
        .routes(routes!(jobs::show, jobs::delete))
        .routes(routes!(jobs::events))
        .routes(routes!(jobs::timeline))
        .routes(routes!(jobs::cancel))
        .routes(routes!(jobs::retry))
        .routes(routes!(outputs::whole))
        .routes(routes!(outputs::file))
        .routes(routes!(links::create))
        .routes(routes!(outputs::report))
        .routes(routes!(outputs::still))
        .routes(routes!(cluster::workers))
        .route_layer(from_fn_with_state(auth.clone(), auth::check))
        .routes(routes!(links::play))
        .route_layer(Extension(auth))
        .routes(routes!(cluster::health))
        .routes(routes!(cluster::ready))
        .routes(routes!(cluster::metrics))
        .split_for_parts();
    openapi::complete(&mut description, has_token);
    let description = Arc::new(description);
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
        .route_layer(from_fn_with_state(
            Auth::new(tokens.worker, "REELMILL_WORKER_TOKEN", &[]),
            auth::check,
        ));
    pages::router()
        .route(
            "/openapi.json",
            get(async move || Json(&*description).into_response()),
        )
        .merge(public)
        .merge(internal)
        .fallback(async || Error::NotFound("route"))
        .method_not_allowed_fallback(async || Error::MethodNotAllowed)
        .layer(from_fn_with_state(app.clone(), cors::share))
        .with_state(app)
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
