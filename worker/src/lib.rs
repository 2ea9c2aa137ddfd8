//! Takes tasks from a coordinator and does the media work.
//!
//! This crate is internal: its Rust API may change in any release.
//!
//! A worker has slots, and each slot one long-lived child process. The worker itself only talks
//! HTTP and moves files. The child, which has no token, parses the untrusted media, so a crash or
//! a hang there costs one attempt at one task.

mod attempt;
mod child;
mod retry;
mod slot;
mod task;
mod telemetry;

use std::{io, path::PathBuf, time::Duration};

use futures_util::future::join_all;
use protocol::{Client, ClientError, WorkerId, lease::WorkerInfo};
use tokio_util::sync::CancellationToken;

pub use child::{CHILD_SUBCOMMAND, child_main};
pub use task::{codecs, encoder_preset, encoder_stereo, encoder_tune};

/// How long a stopping worker tries to hand its tasks back. Failing that, their leases expire.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

/// The default of [`WorkerConfig::stall`].
pub const STALL_SECONDS: u64 = 60;

/// The default of [`WorkerConfig::min_free`], in millions of bytes.
pub const MIN_FREE_MB: u64 = 500;

/// How to run a worker.
#[derive(Clone)]
pub struct WorkerConfig {
    /// The coordinator's URL.
    pub coordinator: String,
    /// The coordinator's worker token, if it has one.
    pub token: Option<String>,
    /// How many tasks run at once.
    pub slots: u32,
    /// Encoder threads for each task.
    pub threads: u32,
    /// How long a child may be silent and idle before it counts as hung.
    pub stall: Duration,
    /// How long its tasks may go on once it is told to stop, before they are handed back.
    pub drain: Duration,
    /// The worker's name, which appears in reports.
    pub name: String,
    /// Where each attempt gets a directory, which is removed when the attempt ends.
    pub scratch: PathBuf,
    /// No task is taken while fewer bytes than this are free there.
    pub min_free: u64,
}

/// Why a worker cannot go on.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The coordinator's address is unusable, or it turns the worker away.
    #[error(transparent)]
    Coordinator(#[from] ClientError),
    /// The scratch directory is unusable.
    #[error("cannot write to the scratch directory {}: {cause}", path.display())]
    Scratch {
        /// The directory.
        path: PathBuf,
        /// What is wrong with it.
        cause: io::Error,
    },
}

/// Works until `shutdown` is cancelled, waiting for the coordinator whenever it is away.
///
/// The running program must call [`child_main`] when given [`CHILD_SUBCOMMAND`]. On return, no
/// child process and no scratch file is left.
pub async fn run(mut config: WorkerConfig, shutdown: CancellationToken) -> Result<(), Error> {
    let client = Client::new(&config.coordinator, config.token.as_deref())?;
    config.scratch = usable_directory(&config.scratch).map_err(|cause| Error::Scratch {
        path: config.scratch.clone(),
        cause,
    })?;
    let info = WorkerInfo {
        id: WorkerId::generate(),
        name: config.name.clone(),
        slots: config.slots,
        threads: config.threads,
        cpu: codec_core::Cpu::detect().to_string(),
        codecs: codecs(),
        build: format!(
            "reelmill {}+{}, FFmpeg {}",
            env!("CARGO_PKG_VERSION"),
            env!("SOURCE_FINGERPRINT"),
            media::ffmpeg_version()
        ),
    };

    // A slot that fails stops the others, but not whatever else shares `shutdown`.
    let (draining, stop) = (shutdown.child_token(), CancellationToken::new());
    let slots = (0..config.slots).map(|_| async {
        let _stop_all = draining.clone().drop_guard();
        slot::run(&client, &info, &config, [&draining, &stop]).await
    });
    let drain = async {
        draining.cancelled().await;
        tokio::time::sleep(config.drain).await;
        stop.cancel();
        std::future::pending().await
    };
    let outcomes = tokio::select! {
        outcomes = join_all(slots) => outcomes,
        never = drain => never,
    };
    if !matches!(
        tokio::time::timeout(LEAVE_TIMEOUT, client.leave(info.id)).await,
        Ok(Ok(()))
    ) {
        tracing::debug!("the coordinator did not hear that this worker stops");
    }
    Ok(outcomes.into_iter().collect::<Result<(), _>>()?)
}

/// Checks the scratch directory at start-up, rather than let every attempt fail on it.
fn usable_directory(path: &std::path::Path) -> io::Result<PathBuf> {
    std::fs::create_dir_all(path)?;
    tempfile::tempfile_in(path)?;
    path.canonicalize()
}
