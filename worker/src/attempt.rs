//! One attempt at a task: keep its lease alive and move its files while a child does it, and report.

use std::{
    io::SeekFrom,
    ops::Range,
    path::Path,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use protocol::{
    Client, ClientError, Notice,
    lease::{Assignment, Failure, Lease, Progress},
    object::{Digest, ObjectRef},
    problem::STORAGE_FULL,
    task::{TaskResult, TaskSpec},
    timeline::Timing,
};
use tokio::io::{AsyncSeekExt, AsyncWriteExt};
use tokio_util::sync::CancellationToken;

use crate::{
    WorkerConfig,
    child::{Child, Event, Order},
    record::Record,
    retry::persist,
    task::local_failure,
};

/// How long an attempt's calls are repeated at least: enough to sit out a restart of the
/// coordinator, the database or the store.
const PATIENCE: Duration = Duration::from_secs(15 * 60);

/// A heartbeat that takes longer is on a dead connection, and the next one opens another.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(8);

/// A download is copied to its file in blocks of this size, however large those that arrive.
const WRITE_BLOCK: usize = 64 << 10;

/// Sees one attempt through. However it ends, the child is idle or dead, and its files are gone.
/// Returns the pictures a second, if it has encoded a chunk.
pub(crate) async fn run(
    client: &Client,
    config: &WorkerConfig,
    assignment: Assignment,
    child: &mut Child,
    stop: &CancellationToken,
) -> Option<f32> {
    let (mut record, mut fps) = (Record::start(&assignment, &config.name), None);
    let attempt = Attempt {
        client,
        lease: assignment.lease,
        patience: PATIENCE.max(assignment.lease_duration),
        signed_urls: assignment.signed_urls,
        frames: AtomicU64::new(0),
    };
    let scratch = tempfile::Builder::new()
        .prefix("reelmill-task-")
        .tempdir_in(&config.scratch);
    let work = async {
        let outcome = match &scratch {
            Ok(scratch) => {
                attempt
                    .supervise(child, assignment.spec, scratch.path(), config, &mut record)
                    .await
            }
            Err(error) => Err(local_failure(error)),
        };
        fps = record.end(&outcome);
        attempt.report(outcome, record.timing).await;
    };
    tokio::select! {
        biased;
        () = stop.cancelled() => record.abandon("the worker stops"),
        () = work => {}
        () = attempt.keep_lease(assignment.heartbeat_interval) => {
            tracing::info!("the task was cancelled or given to another worker");
            record.abandon("the lease is lost");
        }
    }
    if child.is_busy() {
        child.kill().await;
    }
    fps
}

struct Attempt<'a> {
    client: &'a Client,
    lease: Lease,
    patience: Duration,
    signed_urls: bool,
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
            let heartbeat = self.client.heartbeat(self.lease, progress);
            match tokio::time::timeout(HEARTBEAT_TIMEOUT, heartbeat).await {
                Ok(Err(error)) if error.is_lease_lost() => return,
                Ok(Err(error)) => tracing::debug!("heartbeat failed: {error}"),
                Ok(Ok(())) | Err(_) => {}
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
        record: &mut Record,
    ) -> Result<TaskResult, Failure> {
        // Of these only ranges are read, and so their checksums are not checked on the way.
        let suspect = match &spec {
            TaskSpec::Survey(spec) | TaskSpec::Encode(spec) => {
                Some((spec.packets.clone(), "damaged_object"))
            }
            TaskSpec::Verify(spec) => Some((spec.file.clone(), "verification_failed")),
            _ => None,
        };
        child.start(spec, scratch, config.threads).await?;
        loop {
            let (event, started) = (child.next_event(config.stall).await?, Instant::now());
            let answer = match event {
                Event::Done(outcome, encoding) => {
                    record.worked(encoding);
                    if let (Err(failure), Some((object, code))) = (&*outcome, &suspect)
                        && failure.error.code == *code
                    {
                        self.fetch(object, 0..object.size, None).await?;
                    }
                    return *outcome;
                }
                Event::Progress { frames } => {
                    self.frames.store(frames, Relaxed);
                    continue;
                }
                Event::Fetch {
                    object,
                    range,
                    name,
                } => {
                    let bytes = range.end.saturating_sub(range.start);
                    self.fetch(&object, range, Some(&name.within(scratch)))
                        .await?;
                    record.transfer("download", started, bytes);
                    Order::Fetched
                }
                Event::Store { name } => {
                    let object = self.store(name.as_str(), &name.within(scratch)).await?;
                    record.transfer("upload", started, object.size);
                    Order::Stored(object)
                }
            };
            child.send(&answer).await?;
        }
    }

    async fn store(&self, name: &str, path: &Path) -> Result<ObjectRef, Failure> {
        let store = || async {
            match self.signed_urls {
                true => self.client.put_file_signed(self.lease, name, path).await,
                false => self.client.put_file(self.lease, name, path).await,
            }
        };
        persist(self.patience, store)
            .await
            .map_err(transfer_failure)
    }

    /// Reads a range of an object, to the same place in a file if there is one, and checks it.
    async fn fetch(
        &self,
        object: &ObjectRef,
        range: Range<u64>,
        path: Option<&Path>,
    ) -> Result<(), Failure> {
        let download = || self.download(object, range.clone(), path);
        let is_sound = match persist(self.patience, download).await {
            Ok(digest) if range == (0..object.size) => digest.matches(object),
            Ok(digest) => digest.size() == range.end - range.start,
            Err(error) if error.is_object_lost() => false,
            Err(error) => return Err(transfer_failure(error)),
        };
        is_sound
            .then_some(())
            .ok_or_else(|| Failure::of_object(&object.key))
    }

    async fn download(
        &self,
        object: &ObjectRef,
        range: Range<u64>,
        path: Option<&Path>,
    ) -> Result<Digest, ClientError> {
        let (mut file, mut digest) = (None, Digest::default());
        if let Some(path) = path {
            let file = file.insert(tokio::fs::File::options().write(true).open(path).await?);
            file.set_max_buf_size(WRITE_BLOCK);
            file.seek(SeekFrom::Start(range.start)).await?;
        }
        let (client, lease) = (self.client, self.lease);
        let mut download = match self.signed_urls {
            true => client.get_object_signed(lease, object, Some(range)).await?,
            false => client.get_object(lease, object, Some(range)).await?,
        };
        while let Some(bytes) = download.chunk().await? {
            digest.update(&bytes);
            if let Some(file) = &mut file {
                file.write_all(&bytes).await?;
            }
        }
        if let Some(file) = &mut file {
            file.flush().await?;
        }
        Ok(digest)
    }

    async fn report(&self, outcome: Result<TaskResult, Failure>, timing: Timing) {
        let failure = match outcome {
            Ok(result) => {
                match persist(self.patience, || {
                    self.client.complete(self.lease, &result, timing)
                })
                .await
                {
                    Ok(()) => {
                        let [transfer_ms, decoding_ms, encoding_ms] =
                            [timing.transfer, timing.decode, timing.encode]
                                .map(|s| (s * 1e3) as u64);
                        return tracing::info!(transfer_ms, decoding_ms, encoding_ms, "done");
                    }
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
        ClientError::Refused(problem) if problem.code == STORAGE_FULL => {
            Failure::new(Notice::new(problem.code, problem.detail), true)
        }
        error => Failure::new(Notice::new("transfer_failed", error.to_string()), true),
    }
}
