//! The coordinator: Reelmill's REST API, chunk planner and task queue.
//!
//! It keeps no state outside Postgres and the object store, and never parses media.
//! This crate is internal: its Rust API may change in any release.

mod api;
mod background;
mod config;
mod db;
mod error;
mod flow;
mod metrics;
mod outside;
mod plan;
mod server;
mod store;

use std::{net::SocketAddr, sync::Arc, time::Duration};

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

use crate::{background::WebhookKey, db::Db, outside::Outside, store::Store};
pub use crate::{
    config::{Config, Policy, Tokens},
    error::StartError,
    store::StoreConfig,
};

/// How long requests that are under way get to finish at shutdown.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// Heartbeats bring back cancellation, so they are more frequent than the lease needs.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// What the handlers and the background loops share.
struct App {
    db: Db,
    store: Store,
    outside: Outside,
    policy: Policy,
    webhook_key: Option<WebhookKey>,
    /// As which it leases transfers.
    identity: WorkerInfo,
    /// Wakes one waiting claim. A claim that finds a task wakes the next, so a burst of tasks
    /// reaches every idle worker without one task waking them all.
    work: Notify,
    /// The same, for the coordinator's own tasks.
    transfers: Notify,
    /// Work that must go on when the request that started it is dropped.
    detached: TaskTracker,
    shutdown: CancellationToken,
}

impl App {
    fn heartbeat_interval(&self) -> Duration {
        HEARTBEAT.min(self.policy.lease / 4)
    }

    /// Records a result, and does whatever follows from it.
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
        if let Some(output) = self.db.advance(job).await? {
            self.store.discard_job(job, Some(&output.key)).await;
        }
        Ok(())
    }
}

/// A coordinator that has its database, its store and its port.
pub struct Coordinator {
    app: Arc<App>,
    listener: TcpListener,
    address: SocketAddr,
    tokens: Tokens,
}

impl Coordinator {
    /// Takes the port, opens the store, and brings the database's schema up to date.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        let Config {
            listen,
            tokens,
            policy,
            ..
        } = config;
        tokens.check(listen)?;
        let cannot_listen = |error| StartError::Listen(listen, error);
        let listener = server::bind(listen).map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let app = Arc::new(App {
            webhook_key: policy
                .webhook_secret
                .as_deref()
                .map(WebhookKey::new)
                .transpose()?,
            outside: Outside::new(&policy)?,
            store: Store::open(&config.store, &policy).await?,
            db: Db::connect(config.database).await?,
            policy,
            identity: WorkerInfo {
                id: WorkerId::generate(),
                name: "coordinator".into(),
                slots: 0,
                threads: 0,
                cpu: String::new(),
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

    /// The address that it listens on, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `shutdown` is cancelled.
    pub async fn run(self, shutdown: CancellationToken) {
        let Self {
            app,
            listener,
            tokens,
            ..
        } = self;
        let serve = async {
            let router = api::router(app.clone(), tokens);
            server::serve(listener, router, app.policy.client_timeout, &app.shutdown).await;
            // Failing this, the leases of its transfers expire.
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
