//! One attempt at a task. While the child process does the work, this renews the lease and
//! transfers files. It then reports the outcome.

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
    child::{Child, Event, Request},
    retry::with_retries,
    task::local_failure,
    telemetry::Telemetry,
};

/// The least time for which a failing call is retried: enough to outlast a restart of the
/// coordinator, the database or the store.
const MIN_RETRY_LIMIT: Duration = Duration::from_secs(15 * 60);

/// A heartbeat that takes longer than this is on a dead connection. The next one opens a new one.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(8);

/// A download is written to its file in blocks of this size, however large the received pieces are.
const WRITE_BLOCK: usize = 64 << 10;

/// Runs one attempt. However it ends, the child is then idle or dead, and the scratch files are
/// gone. Returns the speed in pictures per second, if the task encoded a chunk.
pub(crate) async fn run(
    client: &Client,
    config: &WorkerConfig,
    assignment: Assignment,
    child: &mut Child,
    stop: &CancellationToken,
) -> Option<f32> {
    let (mut telemetry, mut fps) = (Telemetry::start(&assignment, &config.name), None);
    let attempt = Attempt {
        client,
        lease: assignment.lease,
        retry_limit: MIN_RETRY_LIMIT.max(assignment.lease_duration),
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
                    .supervise(
                        child,
                        assignment.spec,
                        scratch.path(),
                        config,
                        &mut telemetry,
                    )
                    .await
            }
            Err(error) => Err(local_failure(error)),
        };
        fps = telemetry.end(&outcome);
        attempt.report(outcome, telemetry.timing).await;
    };
    tokio::select! {
        biased;
        () = stop.cancelled() => telemetry.abandon("the worker stops"),
        () = work => {}
        () = attempt.renew_lease(assignment.heartbeat_interval) => {
            tracing::info!("the task was cancelled or given to another worker");
            telemetry.abandon("the lease is lost");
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
    retry_limit: Duration,
    signed_urls: bool,
    frames: AtomicU64,
}

impl Attempt<'_> {
    /// Sends heartbeats, and returns only when the lease is lost. If the coordinator is merely
    /// unreachable the work goes on: it may still be wanted, and a stale result would be refused.
    async fn renew_lease(&self, interval: Duration) {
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

    /// Gives the task to the child, and transfers files when it asks.
    async fn supervise(
        &self,
        child: &mut Child,
        spec: TaskSpec,
        scratch: &Path,
        config: &WorkerConfig,
        telemetry: &mut Telemetry,
    ) -> Result<TaskResult, Failure> {
        // These tasks read an object in ranges, so its checksum is never checked. If a task fails
        // with the code given here, the whole object is fetched, to find out whether it was damaged
        // in the store.
        let unchecked = match &spec {
            TaskSpec::Survey(spec) | TaskSpec::Encode(spec) => {
                Some((spec.packets.clone(), "damaged_object"))
            }
            TaskSpec::Verify(spec) => Some((spec.file.clone(), "verification_failed")),
            TaskSpec::VerifyPackage(spec) => Some((spec.file.clone(), "verification_failed")),
            TaskSpec::VerifyAudio(spec) => Some((spec.file.clone(), "verification_failed")),
            _ => None,
        };
        child.start(spec, scratch, config.threads).await?;
        loop {
            let (event, started) = (child.next_event(config.stall).await?, Instant::now());
            let answer = match event {
                Event::Done(outcome, encoding) => {
                    telemetry.record_work(encoding);
                    if let (Err(failure), Some((object, code))) = (&*outcome, &unchecked)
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
                    telemetry.transfer("download", started, bytes);
                    Request::Fetched
                }
                Event::Store { name } => {
                    let object = self.store(name.as_str(), &name.within(scratch)).await?;
                    telemetry.transfer("upload", started, object.size);
                    Request::Stored(object)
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
        with_retries(self.retry_limit, store)
            .await
            .map_err(transfer_failure)
    }

    /// Downloads a range of an object, and checks its size or, for a whole object, its checksum.
    /// With a `path`, the bytes are written at the same offset in that file.
    async fn fetch(
        &self,
        object: &ObjectRef,
        range: Range<u64>,
        path: Option<&Path>,
    ) -> Result<(), Failure> {
        let download = || self.download(object, range.clone(), path);
        let is_intact = match with_retries(self.retry_limit, download).await {
            Ok(digest) if range == (0..object.size) => digest.matches(object),
            Ok(digest) => digest.size() == range.end - range.start,
            Err(error) if error.is_object_lost() => false,
            Err(error) => return Err(transfer_failure(error)),
        };
        is_intact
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
                match with_retries(self.retry_limit, || {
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
        match with_retries(self.retry_limit, || self.client.fail(self.lease, &failure)).await {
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
