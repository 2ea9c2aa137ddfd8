//! The coordinator: Reelmill's REST API, dashboard and background loops, on the queue of
//! `coordinator-core`.
//!
//! It keeps no state outside Postgres and the object store, and never parses media.
//! This crate is internal: its Rust API may change in any release.

mod api;
mod background;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use coordinator_core::{App, http::server};
pub use coordinator_core::{
    Config, DatabaseOptions, DatabaseSslMode, Policy, Tokens, error::StartError,
    http::AllowedOrigin, store::StoreConfig,
};
use futures_util::future::{BoxFuture, LocalBoxFuture};
pub use ipnet::IpNet;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::background::WebhookKey;

/// How long requests in flight get to finish at shutdown.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// A coordinator that has connected to its database and store, and has bound its port.
pub struct Coordinator {
    app: Arc<App>,
    listener: TcpListener,
    address: SocketAddr,
    tokens: Tokens,
    webhook_key: Option<WebhookKey>,
}

// The futures are boxed so that an edit in the caller's crate does not compile them again.
impl Coordinator {
    /// Binds the port, opens the store, and migrates the database.
    pub fn start(config: Config) -> LocalBoxFuture<'static, Result<Self, StartError>> {
        Box::pin(Self::open(config))
    }

    /// Serves until `shutdown` is cancelled.
    pub fn run(self, shutdown: CancellationToken) -> BoxFuture<'static, ()> {
        Box::pin(self.serve(shutdown))
    }

    /// The address that it listens on, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    async fn open(config: Config) -> Result<Self, StartError> {
        let Config {
            listen,
            tokens,
            policy,
            ..
        } = config;
        tokens.check(listen)?;
        if tokens.api.is_none() && policy.allowed_origins.contains(&AllowedOrigin::Any) {
            tracing::warn!(
                "with --allow-origin * and no REELMILL_API_TOKEN, any page in a browser on this machine can read every job and output"
            );
        }
        let cannot_listen = |error| StartError::Listen(listen, error);
        let listener = server::bind(listen).map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let secret = policy.webhook_secret.as_deref();
        Ok(Self {
            webhook_key: secret.map(WebhookKey::new).transpose()?,
            app: Arc::new(App::open(config.database, &config.store, policy).await?),
            listener,
            address,
            tokens,
        })
    }

    async fn serve(self, shutdown: CancellationToken) {
        let Self {
            app,
            listener,
            tokens,
            webhook_key,
            ..
        } = self;
        let serve = async {
            let router = api::router(app.clone(), tokens);
            server::serve(listener, router, app.policy.client_timeout, &app.shutdown).await;
            // If this fails, the leases of its transfers expire by themselves.
            let _ = app.db.hand_back(app.identity.id).await;
            app.detached.close();
            app.detached.wait().await;
        };
        let deadline = async {
            let loops = background::run(&app, webhook_key.as_ref());
            shutdown.run_until_cancelled(loops).await;
            app.shutdown.cancel();
            tokio::time::sleep(DRAIN_TIME).await;
        };
        tokio::select! {
            () = serve => {}
            () = deadline => {}
        }
    }
}
