//! The public API under `/v1`, and the pages.

mod caching;
mod cluster;
mod cors;
mod file_name;
mod jobs;
mod links;
mod openapi;
mod outputs;
mod pages;
mod sources;

use std::sync::Arc;

use axum::{
    Extension, Json, Router, middleware::from_fn_with_state, response::IntoResponse, routing::get,
};
use coordinator_core::{
    App, Tokens,
    error::Error,
    http::{
        AllowedOrigin, State,
        auth::{self, Auth},
        download, extract, signature, tasks, uninterrupted,
    },
};
use utoipa::OpenApi;
use utoipa_axum::{router::OpenApiRouter, routes};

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
    pages::router()
        .route(
            "/openapi.json",
            get(async move || Json(&*description).into_response()),
        )
        .merge(public)
        .fallback(async || Error::NotFound("route"))
        .method_not_allowed_fallback(async || Error::MethodNotAllowed)
        .layer(from_fn_with_state(app.clone(), cors::share))
        .with_state(app.clone())
        .merge(tasks::router(app, tokens.worker))
}
