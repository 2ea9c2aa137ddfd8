//! The coordinator: Reelmill's REST API, chunk planner and task queue.
//!
//! It keeps no state outside Postgres and the object store, and never parses media.
//! This crate is internal: its Rust API may change in any release.

mod api;
mod background;
mod db;
mod error;
mod flow;
mod plan;
mod server;
mod store;

use std::{net::SocketAddr, sync::Arc, time::Duration};

pub use sqlx::postgres::{PgConnectOptions as DatabaseOptions, PgSslMode as DatabaseSslMode};
use tokio::{net::TcpListener, sync::Notify};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{db::Db, store::Store};
pub use crate::{error::StartError, store::StoreConfig};

/// How long requests that are under way get to finish at shutdown.
const DRAIN_TIME: Duration = Duration::from_secs(5);

/// The settings of a coordinator.
pub struct Config {
    pub database: DatabaseOptions,
    pub store: StoreConfig,
    pub listen: SocketAddr,
    /// How long a silent worker keeps its task.
    pub lease: Duration,
    /// The largest source, in bytes.
    pub max_upload: u64,
    pub tokens: Tokens,
}

/// The bearer tokens. Routes that have none are open to this machine's programs only.
#[derive(Clone, Default)]
pub struct Tokens {
    /// Guards `/v1`.
    pub api: Option<String>,
    /// Guards the routes of workers.
    pub worker: Option<String>,
}

impl Tokens {
    /// Refuses to leave any route open at an address that other machines can reach.
    pub fn check(&self, listen: SocketAddr) -> Result<(), StartError> {
        if !listen.ip().is_loopback() && (self.api.is_none() || self.worker.is_none()) {
            return Err(StartError::Unguarded(listen));
        }
        Ok(())
    }
}

/// What the handlers and the background loops share.
struct App {
    db: Db,
    store: Store,
    lease: Duration,
    max_upload: u64,
    /// Wakes one waiting claim. A claim that finds a task wakes the next, so a burst of tasks
    /// reaches every idle worker without one task waking them all.
    work: Notify,
    /// Work that must go on when the request that started it is dropped.
    detached: TaskTracker,
    shutdown: CancellationToken,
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
        let Config { listen, tokens, .. } = config;
        tokens.check(listen)?;
        let cannot_listen = |error| StartError::Listen(listen, error);
        let listener = TcpListener::bind(listen).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let app = Arc::new(App {
            store: Store::open(&config.store)?,
            db: Db::connect(config.database).await?,
            lease: config.lease,
            max_upload: config.max_upload,
            work: Notify::new(),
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
            server::serve(listener, api::router(app.clone(), tokens), &app.shutdown).await;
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
