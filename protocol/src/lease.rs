//! The lease protocol: how a worker claims a task, keeps it with heartbeats, and reports a failure.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Attempt, Codec, JobId, Notice, TaskId, WorkerId, task::TaskSpec, trace::Parent};

/// A claim is a long poll: the coordinator holds it open for up to this long while it has no task.
pub const CLAIM_WAIT: Duration = Duration::from_secs(20);

/// A worker's description of itself, sent with every claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerInfo {
    pub id: WorkerId,
    /// The name that reports show.
    pub name: String,
    pub slots: u32,
    pub threads: u32,
    /// The encoder's instruction set, such as `avx2`.
    pub cpu: String,
    /// The codecs that it can encode. It is given no task of a job that needs another.
    #[serde(default = "own_codec")]
    pub codecs: Vec<Codec>,
    /// Identifies the builds of Reelmill and FFmpeg. Workers with the same value write the same bytes.
    pub build: String,
}

impl WorkerInfo {
    /// The names of its codecs, as in JSON.
    pub fn codec_names(&self) -> Vec<&'static str> {
        self.codecs.iter().map(|codec| codec.as_str()).collect()
    }
}

fn own_codec() -> Vec<Codec> {
    vec![Codec::Hevc]
}

/// The body of a claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    pub worker: WorkerInfo,
    /// The job whose chunk this slot has just encoded. The slot still has that source's decoder
    /// open, so it may take a chunk of the job that is reserved for such a slot.
    pub warm: Option<JobId>,
    /// The slot's speed on its latest chunk, in frames per second.
    pub fps: Option<f32>,
}

/// The right to work on a task. Once it is revoked, every call made with it is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    pub task: TaskId,
    pub attempt: Attempt,
    /// Other workers do not know this id, so they cannot use the lease.
    pub worker: WorkerId,
}

/// The response to a claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assignment {
    pub lease: Lease,
    pub job: JobId,
    /// The number of the task's chunk, audio track or verify range.
    pub position: u32,
    /// How long it was in the queue.
    pub waited: Duration,
    /// The parent of all spans of the job.
    pub trace: Option<Parent>,
    /// The lease ends this long after the claim or the latest heartbeat.
    pub lease_duration: Duration,
    /// How often to send a heartbeat. Heartbeats also report progress, and are how a worker learns
    /// that its job was cancelled.
    pub heartbeat_interval: Duration,
    /// Whether the worker should transfer objects directly to and from the store, with [`SignedUrl`]s.
    pub signed_urls: bool,
    pub spec: TaskSpec,
}

/// A presigned URL to `GET` or `PUT` one object in the store.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignedUrl {
    pub key: String,
    pub url: String,
}

/// The body of a heartbeat.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// Frames encoded or verified in this attempt so far; 0 for other tasks.
    pub frames: u64,
}

/// Why an attempt failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// Becomes the job's error if the task is not tried again.
    pub error: Notice,
    /// False if another attempt would fail the same way, as with a corrupt source.
    pub retryable: bool,
    /// The key of a stored object that is missing or corrupt. The task that wrote it is run again.
    pub damaged: Option<String>,
}

impl Failure {
    /// A failure that was not caused by a damaged object.
    pub fn new(error: Notice, retryable: bool) -> Self {
        Self {
            error,
            retryable,
            damaged: None,
        }
    }

    /// A failure caused by the object with this key being missing or corrupt.
    pub fn of_object(key: &str) -> Self {
        let message = format!("the stored object {key} is missing, or does not match its checksum");
        Self {
            error: Notice::new("damaged_object", message),
            retryable: true,
            damaged: Some(key.to_owned()),
        }
    }
}
