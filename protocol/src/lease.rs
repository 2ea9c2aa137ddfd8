//! How a worker takes a task, keeps it and gives it up.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Attempt, JobId, Notice, TaskId, WorkerId, task::TaskSpec, trace::Parent};

/// The longest that the coordinator holds a claim open while it has no task to give.
pub const CLAIM_WAIT: Duration = Duration::from_secs(20);

/// A worker's description of itself, sent with every claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerInfo {
    pub id: WorkerId,
    /// For people: it appears in reports.
    pub name: String,
    pub slots: u32,
    pub threads: u32,
    /// The encoder's instruction set, such as `avx2`.
    pub cpu: String,
    /// Equal among workers that write the same bytes: the versions of Reelmill and of FFmpeg.
    pub build: String,
}

/// The body of a claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    pub worker: WorkerInfo,
    /// The job of which the slot has just encoded a chunk, and so has a decoder that can go on.
    pub warm: Option<JobId>,
    /// The pictures a second of the slot's latest chunk.
    pub fps: Option<f32>,
}

/// The right to work on a task. Every call made with it is refused once the task is taken away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    pub task: TaskId,
    pub attempt: Attempt,
    /// No other worker knows this, and so none can use the lease.
    pub worker: WorkerId,
}

/// The answer to a claim.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assignment {
    pub lease: Lease,
    pub job: JobId,
    /// Which chunk, track or range it is.
    pub position: u32,
    /// How long it was in the queue.
    pub waited: Duration,
    /// The span of which all that the job does are children.
    pub trace: Option<Parent>,
    /// The lease ends this long after the claim or the latest heartbeat.
    pub lease_duration: Duration,
    /// How often to send a heartbeat. It also carries progress, and tells of a cancelled job.
    pub heartbeat_interval: Duration,
    /// Whether objects are best moved straight to and from the store, by [`SignedUrl`]s.
    pub signed_urls: bool,
    pub spec: TaskSpec,
}

/// Where to `GET` or `PUT` one object in the store.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignedUrl {
    pub key: String,
    pub url: String,
}

/// The body of a heartbeat.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// Pictures encoded or verified in this attempt so far; 0 for other tasks.
    pub frames: u64,
}

/// Why an attempt failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// Becomes the job's error if the task is not tried again.
    pub error: Notice,
    /// False where another attempt would end the same way, as with a broken source.
    pub retryable: bool,
    /// The key of a stored object that is missing or corrupt. Whatever made it is done again.
    pub damaged: Option<String>,
}

impl Failure {
    /// A failure that is no object's fault.
    pub fn new(error: Notice, retryable: bool) -> Self {
        Self {
            error,
            retryable,
            damaged: None,
        }
    }

    /// The failure of a task that cannot read the object with this key as it was stored.
    pub fn of_object(key: &str) -> Self {
        let message = format!("the stored object {key} is missing, or does not match its checksum");
        Self {
            error: Notice::new("damaged_object", message),
            retryable: true,
            damaged: Some(key.to_owned()),
        }
    }
}
