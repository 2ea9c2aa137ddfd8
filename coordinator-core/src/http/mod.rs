//! The HTTP server, what all routes share, and the routes under `/internal`.

pub mod auth;
pub mod download;
pub mod extract;
mod origin;
pub mod server;
pub mod signature;
pub mod tasks;

use std::sync::Arc;

pub use self::origin::AllowedOrigin;
use crate::{
    App,
    error::{Error, Result},
};

pub type State = axum::extract::State<Arc<App>>;

/// Runs `work` to its end even if the client hangs up, so that the database and the store agree.
pub async fn uninterrupted<T: Send + 'static>(
    app: &App,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    app.detached
        .spawn(work)
        .await
        .map_err(|error| Error::Internal(error.to_string()))?
}
