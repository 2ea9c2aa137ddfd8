//! The lease loop: claim a task, run it, and claim the next.

use std::time::Duration;

use protocol::{
    Client, ClientError,
    lease::{Assignment, Claim, WorkerInfo},
    task::TaskSpec,
};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::{WorkerConfig, attempt, child::Child, retry::with_retries};

/// How often the free space of a full disk is checked.
const SPACE_POLL: Duration = Duration::from_secs(1);

/// Runs one slot until the coordinator rejects the worker or `draining` is cancelled. A task that
/// is running then continues until `stop` is cancelled.
pub(crate) async fn run(
    client: &Client,
    info: &WorkerInfo,
    config: &WorkerConfig,
    [draining, stop]: [&CancellationToken; 2],
) -> Result<(), ClientError> {
    let mut child = Child::default();
    let (mut warm, mut fps) = (None, None);
    let outcome = loop {
        let claim = Claim {
            worker: info.clone(),
            warm: warm.take(),
            fps,
        };
        let next = async {
            wait_for_space(config).await;
            with_retries(Duration::MAX, || client.claim(&claim)).await
        };
        match draining.run_until_cancelled(next).await {
            Some(Ok(Some(assignment))) => {
                let Assignment {
                    job,
                    lease,
                    spec,
                    trace,
                    position,
                    ..
                } = &assignment;
                warm = matches!(spec, TaskSpec::Survey(_) | TaskSpec::Encode(_)).then_some(*job);
                let trace_id = trace.map(|trace| trace.trace_id());
                let span = tracing::info_span!("task", %job, kind = spec.kind(), chunk = position, attempt = lease.attempt.0, trace_id);
                let run = attempt::run(client, config, assignment, &mut child, stop);
                fps = run.instrument(span).await.or(fps);
            }
            Some(Ok(None)) => {}
            Some(Err(error)) => break Err(error),
            None => break Ok(()),
        }
    };
    child.kill().await;
    outcome
}

/// A worker with a full disk would fail task after task, and use up their attempts.
async fn wait_for_space(config: &WorkerConfig) {
    let free = || {
        let disk = nix::sys::statvfs::statvfs(&config.scratch).ok()?;
        Some(u128::from(disk.blocks_available()) * u128::from(disk.fragment_size()))
    };
    let shortage = || free().filter(|&free| free < config.min_free.into());
    if let Some(free) = shortage() {
        tracing::warn!(
            "taking no work: {} has {} MB free, and --min-free-mb is {}",
            config.scratch.display(),
            free / 1_000_000,
            config.min_free / 1_000_000
        );
        while shortage().is_some() {
            tokio::time::sleep(SPACE_POLL).await;
        }
        tracing::info!("there is room again");
    }
}
