//! The lease loop: claim a task, keep its lease alive while a child does it, and report.

use std::{
    io::{self, SeekFrom},
    ops::Range,
    path::Path,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use protocol::{
    Client, ClientError, Notice,
    lease::{Assignment, Failure, Lease, Progress, WorkerInfo},
    task::{ObjectRef, TaskResult, TaskSpec},
};
use tokio::io::{AsyncSeekExt, AsyncWriteExt};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::{
    WorkerConfig,
    child::{Child, Event, Order},
    retry::persist,
    task::local_failure,
};

/// How long an attempt's calls are repeated at least: enough to sit out a coordinator's restart.
const PATIENCE: Duration = Duration::from_secs(120);

/// A download is copied to its file in blocks of this size, however large those that arrive.
const WRITE_BLOCK: usize = 64 << 10;

/// Runs one slot until `stop` is cancelled or the coordinator turns the worker away.
pub(crate) async fn run(
    client: &Client,
    info: &WorkerInfo,
    config: &WorkerConfig,
    stop: &CancellationToken,
) -> Result<(), ClientError> {
    let mut child = Child::default();
    let outcome = loop {
        let claim = persist(Duration::MAX, || client.claim(info));
        match stop.run_until_cancelled(claim).await {
            Some(Ok(Some(assignment))) => {
                let Assignment {
                    job, lease, spec, ..
                } = &assignment;
                let span = tracing::info_span!("task", %job, task = %lease.task, attempt = %lease.attempt, kind = spec.kind());
                attempt(client, config, assignment, &mut child, stop)
                    .instrument(span)
                    .await;
            }
            Some(Ok(None)) => {}
            Some(Err(error)) => break Err(error),
            None => break Ok(()),
        }
    };
    child.kill().await;
    outcome
}

/// Sees one attempt through. However it ends, the child is idle or dead, and its files are gone.
async fn attempt(
    client: &Client,
    config: &WorkerConfig,
    assignment: Assignment,
    child: &mut Child,
    stop: &CancellationToken,
) {
    let attempt = Attempt {
        client,
        lease: assignment.lease,
        patience: PATIENCE.max(assignment.lease_duration),
        frames: AtomicU64::new(0),
    };
    let scratch = tempfile::Builder::new()
        .prefix("reelmill-task-")
        .tempdir_in(&config.scratch);
    let work = async {
        let outcome = match &scratch {
            Ok(scratch) => {
                attempt
                    .supervise(child, assignment.spec, scratch.path(), config)
                    .await
            }
            Err(error) => Err(local_failure(error)),
        };
        attempt.report(outcome).await;
    };
    tokio::select! {
        biased;
        () = stop.cancelled() => {}
        () = work => {}
        () = attempt.keep_lease(assignment.heartbeat_interval) => {
            tracing::info!("the task was cancelled or given to another worker");
        }
    }
    if child.is_busy() {
        child.kill().await;
    }
}

struct Attempt<'a> {
    client: &'a Client,
    lease: Lease,
    patience: Duration,
    frames: AtomicU64,
}

impl Attempt<'_> {
    /// Returns only when the lease is lost. While the coordinator is merely away the work goes
    /// on, since it may still be wanted, and a stale result would be refused.
    async fn keep_lease(&self, interval: Duration) {
        loop {
            tokio::time::sleep(interval).await;
            let progress = Progress {
                frames: self.frames.load(Relaxed),
            };
            match self.client.heartbeat(self.lease, progress).await {
                Err(error) if error.is_lease_lost() => return,
                Err(error) => tracing::debug!("heartbeat failed: {error}"),
                Ok(()) => {}
            }
        }
    }

    /// Has the child do the task, and moves files for it.
    async fn supervise(
        &self,
        child: &mut Child,
        spec: TaskSpec,
        scratch: &Path,
        config: &WorkerConfig,
    ) -> Result<TaskResult, Failure> {
        child.start(spec, scratch, config.threads).await?;
        loop {
            let answer = match child.next_event(config.stall).await? {
                Event::Done(outcome) => return *outcome,
                Event::Progress { frames } => {
                    self.frames.store(frames, Relaxed);
                    continue;
                }
                Event::Fetch {
                    object,
                    range,
                    name,
                } => {
                    let path = name.within(scratch);
                    let fetch = || self.fetch(&object, range.clone(), &path);
                    persist(self.patience, fetch).await.map(|()| Order::Fetched)
                }
                Event::Store { name } => {
                    let path = name.within(scratch);
                    let store = || self.client.put_file(self.lease, name.as_str(), &path);
                    persist(self.patience, store).await.map(Order::Stored)
                }
            };
            child.send(&answer.map_err(transfer_failure)?).await?;
        }
    }

    /// Copies a range of an object to the same place in a file.
    async fn fetch(
        &self,
        object: &ObjectRef,
        range: Range<u64>,
        path: &Path,
    ) -> Result<(), ClientError> {
        let mut file = tokio::fs::File::options().write(true).open(path).await?;
        file.set_max_buf_size(WRITE_BLOCK);
        file.seek(SeekFrom::Start(range.start)).await?;
        let mut download = self
            .client
            .get_object(self.lease, object, Some(range.clone()))
            .await?;
        while let Some(bytes) = download.chunk().await? {
            file.write_all(&bytes).await?;
        }
        file.flush().await?;
        if file.stream_position().await? != range.end {
            let reason = format!(
                "object {} does not have the size that was recorded",
                object.key
            );
            return Err(io::Error::other(reason).into());
        }
        Ok(())
    }

    async fn report(&self, outcome: Result<TaskResult, Failure>) {
        let failure = match outcome {
            Ok(result) => {
                match persist(self.patience, || self.client.complete(self.lease, &result)).await {
                    Ok(()) => return tracing::debug!("done"),
                    Err(error) => transfer_failure(error),
                }
            }
            Err(failure) => failure,
        };
        match persist(self.patience, || self.client.fail(self.lease, &failure)).await {
            Ok(()) => tracing::warn!("failed: {}", failure.error),
            Err(error) if error.is_lease_lost() => tracing::info!("the task is no longer wanted"),
            Err(error) => tracing::warn!("failed: {}; and cannot say so: {error}", failure.error),
        }
    }
}

fn transfer_failure(error: ClientError) -> Failure {
    match error {
        ClientError::Io(error) => local_failure(&error),
        error => Failure {
            error: Notice::new("transfer_failed", error.to_string()),
            retryable: true,
        },
    }
}
