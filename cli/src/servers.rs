//! The commands that run until they are stopped: `serve`, `coordinator` and `worker`.

use std::{
    fs::{self, File, TryLockError},
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use coordinator::{Coordinator, DatabaseOptions, StoreConfig, Tokens};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use protocol::Client;
use tokio_util::sync::CancellationToken;

use crate::{
    cluster,
    health::HealthFlags,
    machine::{MAX_PARALLEL, Parallelism},
    options::{self, API_TOKEN, WORKER_TOKEN, within},
    policy::ApiFlags,
    postgres::Durability,
    scratch::Scratch,
    signals::Signals,
};

/// Where a coordinator listens, and its clients look for it, unless told otherwise.
pub const DEFAULT_SERVER: &str = "http://127.0.0.1:8080";

/// The flags of every command that runs workers.
#[derive(clap::Args)]
struct ScratchFlags {
    /// Take no task while TMPDIR has less than this many MB (millions of bytes) free
    #[arg(long, env = "REELMILL_MIN_FREE_MB", value_name = "N", default_value_t = worker::MIN_FREE_MB)]
    #[arg(value_parser = within(0..=1_000_000_000_u64))]
    min_free_mb: u64,
}

#[derive(clap::Args)]
pub struct ServeArgs {
    /// The folder for the database and the store
    #[arg(
        long,
        env = "REELMILL_DATA_DIR",
        value_name = "DIR",
        default_value = "reelmill-data"
    )]
    data_dir: PathBuf,
    #[command(flatten)]
    api: ApiFlags,
    #[command(flatten)]
    health: HealthFlags,
    /// Workers to run here; 0 leaves the work to outside workers [default: one for every 8 cores]
    #[arg(long, env = "REELMILL_WORKERS", value_name = "N", value_parser = within(0..=MAX_PARALLEL))]
    workers: Option<u32>,
    /// Encoder threads for each worker [default: its share of the cores]
    #[arg(long, env = "REELMILL_THREADS", value_name = "N", value_parser = within(1..=MAX_PARALLEL))]
    threads: Option<u32>,
    #[command(flatten)]
    scratch: ScratchFlags,
    /// Where sources and outputs are kept: a folder, or s3://BUCKET/PREFIX [default: DIR/store]
    #[arg(long, env = "REELMILL_STORE", value_name = "URL")]
    store: Option<StoreConfig>,
    /// Use this Postgres in place of the embedded one
    #[arg(
        long,
        env = "REELMILL_DATABASE_URL",
        hide_env_values = true,
        value_name = "URL"
    )]
    database_url: Option<String>,
}

#[derive(clap::Args)]
pub struct CoordinatorArgs {
    /// The Postgres database, as postgres://USER:PASSWORD@HOST/NAME [default: DATABASE_URL]
    #[arg(
        long,
        env = "REELMILL_DATABASE_URL",
        hide_env_values = true,
        value_name = "URL"
    )]
    #[arg(required = std::env::var_os("DATABASE_URL").is_none())]
    database_url: Option<String>,
    /// Where sources and outputs are kept: a folder, or s3://BUCKET/PREFIX
    #[arg(long, env = "REELMILL_STORE", value_name = "URL")]
    store: StoreConfig,
    #[command(flatten)]
    api: ApiFlags,
    #[command(flatten)]
    health: HealthFlags,
}

#[derive(clap::Args)]
pub struct WorkerArgs {
    /// The coordinator to work for. Its token is read from REELMILL_WORKER_TOKEN
    #[arg(long, env = "REELMILL_COORDINATOR", value_name = "URL", default_value = DEFAULT_SERVER, value_parser = options::server_url)]
    coordinator: String,
    /// Tasks to run at once [default: one for every 8 cores]
    #[arg(long, env = "REELMILL_SLOTS", value_name = "N", value_parser = within(1..=MAX_PARALLEL))]
    slots: Option<u32>,
    /// Encoder threads for each slot [default: its share of the cores]
    #[arg(long, env = "REELMILL_THREADS", value_name = "N", value_parser = within(1..=MAX_PARALLEL))]
    threads: Option<u32>,
    #[command(flatten)]
    scratch: ScratchFlags,
    /// How long a media process may be silent and idle before it counts as hung
    #[arg(long, env = "REELMILL_STALL_SECONDS", value_name = "N", default_value_t = worker::STALL_SECONDS)]
    #[arg(value_parser = within(1..=86_400_u64))]
    stall_seconds: u64,
    /// How long running tasks may continue after a signal to stop, before they are handed back
    #[arg(
        long,
        env = "REELMILL_DRAIN_SECONDS",
        value_name = "N",
        default_value_t = 0
    )]
    #[arg(value_parser = within(0..=86_400_u64))]
    drain_seconds: u64,
    #[command(flatten)]
    health: HealthFlags,
    /// The worker's name in reports [default: the host's name and the process id]
    #[arg(long, env = "REELMILL_NAME")]
    name: Option<String>,
}

pub async fn serve(args: ServeArgs, signals: Signals) -> Result<()> {
    allow_many_connections();
    let mut tokens = tokens()?;
    let listen = args.api.listen;
    let workers = Parallelism::new(args.workers, args.threads);
    // The worker token is optional if the server has workers of its own. A random one keeps outside
    // workers out.
    if !listen.ip().is_loopback() && workers.tasks > 0 {
        tokens.worker.get_or_insert_with(cluster::random_token);
    }
    let database = match &args.database_url {
        Some(url) => cluster::Database::External(Box::new(database_options(url)?)),
        None => cluster::Database::Embedded(&args.data_dir, Durability::Durable),
    };
    let _lock = lock(&args.data_dir)?;
    let scratch = Scratch::create()?;
    let config = cluster::Config {
        database,
        store: args
            .store
            .unwrap_or_else(|| StoreConfig::Folder(args.data_dir.join("store"))),
        listen,
        policy: args.api.policy()?,
        tokens,
        workers,
        scratch: scratch.path(),
        min_free: args.scratch.min_free_mb * 1_000_000,
    };
    cluster::run(config, async |address| {
        announce(address, args.health)?;
        signals.wait().await;
        tracing::info!("stopping");
        Ok(())
    })
    .await
}

pub async fn coordinator(args: CoordinatorArgs, signals: Signals) -> Result<()> {
    allow_many_connections();
    let url = args
        .database_url
        .or_else(|| std::env::var("DATABASE_URL").ok())
        .unwrap_or_default();
    let config = coordinator::Config {
        database: database_options(&url)?,
        store: args.store,
        listen: args.api.listen,
        policy: args.api.policy()?,
        tokens: tokens()?,
    };
    let coordinator = signals
        .guard(async { Ok(Coordinator::start(config).await?) })
        .await?;
    announce(coordinator.address(), args.health)?;
    coordinator.run(on_signal(signals)).await;
    Ok(())
}

pub async fn worker(args: WorkerArgs, signals: Signals) -> Result<()> {
    let default_name = || {
        let host = nix::unistd::gethostname().unwrap_or_else(|_| "worker".into());
        format!("{}-{}", host.display(), std::process::id())
    };
    let scratch = Scratch::create()?;
    let size = Parallelism::new(args.slots, args.threads);
    let config = worker::WorkerConfig {
        coordinator: args.coordinator,
        token: options::token(WORKER_TOKEN)?,
        name: args.name.unwrap_or_else(default_name),
        slots: size.tasks,
        threads: size.threads,
        stall: Duration::from_secs(args.stall_seconds),
        drain: Duration::from_secs(args.drain_seconds),
        scratch: scratch.path().to_owned(),
        min_free: args.scratch.min_free_mb * 1_000_000,
    };
    // A worker is healthy as long as it runs: restarting it would not fix an unreachable coordinator.
    args.health.report(async || true)?;
    tracing::info!(
        slots = size.tasks,
        threads = size.threads,
        "working as {}",
        config.name
    );
    Ok(worker::run(config, on_signal(signals)).await?)
}

/// Logs the address and starts health reporting. A coordinator is healthy while `/readyz` succeeds.
fn announce(address: SocketAddr, health: HealthFlags) -> Result<()> {
    if health.is_wanted() {
        let client = Client::new(&format!("http://{}", cluster::reachable(address)), None)?;
        health.report(move || {
            let client = client.clone();
            async move { client.check_ready().await.is_ok() }
        })?;
    }
    tracing::info!("listening on http://{address}");
    Ok(())
}

fn on_signal(signals: Signals) -> CancellationToken {
    let stop = CancellationToken::new();
    let guard = stop.clone().drop_guard();
    tokio::spawn(async move {
        signals.wait().await;
        tracing::info!("stopping");
        drop(guard);
    });
    stop
}

fn tokens() -> Result<Tokens> {
    Ok(Tokens {
        api: options::token(API_TOKEN)?,
        worker: options::token(WORKER_TOKEN)?,
    })
}

/// Parses the database URL. This is not left to clap, whose errors would print the URL with its
/// password.
fn database_options(url: &str) -> Result<DatabaseOptions> {
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        bail!("the database URL must start with postgres://");
    }
    url.parse()
        .map_err(|error| anyhow!("cannot use the database URL: {error}"))
}

/// Raises the limit on open files, which is often 1024. Each worker keeps a connection or two open.
fn allow_many_connections() {
    // If the limit cannot be raised, extra connections wait to be accepted.
    if let Ok((present, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(
            Resource::RLIMIT_NOFILE,
            most.min(1 << 16).max(present),
            most,
        );
    }
}

/// Creates the data folder, and locks it against other servers until the returned file is closed.
fn lock(folder: &Path) -> Result<File> {
    let cannot_use = || format!("cannot use {} for data", folder.display());
    fs::create_dir_all(folder).with_context(cannot_use)?;
    let file = File::create(folder.join("lock")).with_context(cannot_use)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            bail!("another `reelmill serve` is using {}", folder.display())
        }
        Err(TryLockError::Error(error)) => Err(error).with_context(cannot_use),
    }
}
