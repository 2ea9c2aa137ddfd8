//! The coordinator: Reelmill's REST API, chunk planner and task queue.
//!
//! It keeps no state outside Postgres and the object store, and never parses media.
//! This crate is internal: its Rust API may change in any release.

mod api;
mod background;
mod config;
mod db;
mod egress;
mod error;
mod flow;
mod metrics;
mod plan;
mod server;
mod store;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::{BoxFuture, LocalBoxFuture};
pub use ipnet::IpNet;
use protocol::{
    JobId, WorkerId,
    lease::{Lease, WorkerInfo},
    task::TaskResult,
    timeline::Timing,
};
pub use sqlx::postgres::{PgConnectOptions as DatabaseOptions, PgSslMode as DatabaseSslMode};
use tokio::{net::TcpListener, sync::Notify};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use crate::{
    api::AllowedOrigin,
    config::{Config, Policy, Tokens},
    error::StartError,
    store::StoreConfig,
};
use crate::{background::WebhookKey, db::Db, egress::Egress, store::Store};

/// How long requests in flight get to finish at shutdown.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// A worker learns of a cancellation from its heartbeat, so heartbeats are more frequent than the
/// lease needs.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// What the handlers and the background loops share.
struct App {
    db: Db,
    store: Store,
    egress: Egress,
    policy: Policy,
    webhook_key: Option<WebhookKey>,
    /// The worker identity under which this coordinator leases fetch and deliver tasks.
    identity: WorkerInfo,
    /// Wakes one waiting claim. A claim that finds a task wakes the next, so a burst of tasks
    /// reaches every idle worker without one task waking them all.
    work: Notify,
    /// Like `work`, for the fetch and deliver tasks that coordinators run.
    transfers: Notify,
    /// Work that must go on when the request that started it is dropped.
    detached: TaskTracker,
    shutdown: CancellationToken,
}

impl App {
    fn heartbeat_interval(&self) -> Duration {
        HEARTBEAT.min(self.policy.lease / 4)
    }

    /// Records a task's result, and advances its job if that ends a phase.
    async fn complete(
        &self,
        lease: Lease,
        result: TaskResult,
        timing: Timing,
    ) -> error::Result<()> {
        self.advance(self.db.complete(lease, result, timing).await?)
            .await
    }

    async fn advance(&self, job: JobId) -> error::Result<()> {
        if let Some(kept) = self.db.advance(job).await? {
            self.store.discard_job(job, &kept).await;
        }
        Ok(())
    }
}

/// A coordinator that has connected to its database and store, and has bound its port.
pub struct Coordinator {
    app: Arc<App>,
    listener: TcpListener,
    address: SocketAddr,
    tokens: Tokens,
}

// The futures are boxed so that they are compiled in this crate, with its optimisation, and not in
// the caller's.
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
        let app = Arc::new(App {
            webhook_key: policy
                .webhook_secret
                .as_deref()
                .map(WebhookKey::new)
                .transpose()?,
            egress: Egress::new(&policy)?,
            store: Store::open(&config.store, &policy).await?,
            db: Db::connect(config.database).await?,
            policy,
            identity: WorkerInfo {
                id: WorkerId::generate(),
                name: "coordinator".into(),
                slots: 0,
                threads: 0,
                cpu: String::new(),
                codecs: Vec::new(),
                build: String::new(),
            },
            work: Notify::new(),
            transfers: Notify::new(),
            detached: TaskTracker::new(),
            shutdown: CancellationToken::new(),
        });
        Ok(Self {
            app,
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
            shutdown.run_until_cancelled(background::run(&app)).await;
            app.shutdown.cancel();
            tokio::time::sleep(DRAIN_TIME).await;
        };
        tokio::select! {
            () = serve => {}
            () = deadline => {}
        }
    }
}
