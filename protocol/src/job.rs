//! Sources, jobs and workers as the REST API shows them. Times are RFC 3339, in UTC.

use std::{fmt, ops::RangeInclusive};

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::{JobId, Notice, Settings, SourceId, WorkerId, settings::within};
pub use crate::{request::JobRequest, source_track::SourceTrack};

/// The response to an upload.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Source)]
pub struct UploadedSource {
    pub id: SourceId,
    /// The size of what was stored.
    pub bytes: u64,
}

/// A job at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Job {
    pub id: JobId,
    pub state: JobState,
    /// Where the job is, or where it stopped.
    pub phase: Phase,
    /// From 0 to 1. Only a job that has succeeded shows 1.
    pub progress: f64,
    /// An estimate, while the job runs and once it has made some progress.
    pub seconds_left: Option<f64>,
    /// The upload's id or the URL, as given in the request.
    pub source: String,
    /// The name under which the source was uploaded, if it was given one.
    #[serde(default)]
    pub name: Option<String>,
    /// The size of the source: null for a URL that has yet to be fetched.
    #[serde(default)]
    pub source_bytes: Option<u64>,
    /// The source's tracks, once it has been probed. Jobs of older releases have none.
    #[serde(default)]
    pub source_tracks: Vec<SourceTrack>,
    /// The size of the output, once the job has succeeded.
    #[serde(default)]
    pub bytes: Option<u64>,
    /// The `s3://` URL that the output is copied to.
    pub destination: Option<String>,
    /// The URL that is called when the job ends.
    pub webhook: Option<String>,
    #[serde(default)]
    pub priority: i16,
    #[serde(flatten)]
    pub settings: Settings,
    /// The total number of frames: null before the probe, and an estimate until all are encoded.
    pub frames: Option<u64>,
    /// Frames encoded so far.
    pub frames_encoded: u64,
    pub warnings: Vec<Notice>,
    /// Why the job failed.
    pub error: Option<Notice>,
    /// The id of the job's OpenTelemetry trace.
    #[serde(default)]
    pub trace_id: Option<String>,
    pub created_at: String,
    pub started_at: Option<String>,
    pub finished_at: Option<String>,
}

/// Whether a job waits, runs or has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum JobState {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl JobState {
    /// Whether the state is final, unless the job is retried.
    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    /// The name in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

impl fmt::Display for JobState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The steps of a job, in order. Each starts when all tasks of the one before are done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Only for a source that is a URL.
    Fetch,
    Probe,
    /// The first pass. Only for a job with a bit rate or a target quality.
    Survey,
    /// Video chunks and audio tracks, in parallel.
    Encode,
    Stitch,
    Verify,
    /// Only for a job with a destination.
    Deliver,
    Done,
    /// A phase that only a newer server knows.
    #[serde(other)]
    Other,
}

impl Phase {
    /// The name in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Fetch => "fetch",
            Self::Probe => "probe",
            Self::Survey => "survey",
            Self::Encode => "encode",
            Self::Stitch => "stitch",
            Self::Verify => "verify",
            Self::Deliver => "deliver",
            Self::Done => "done",
            Self::Other => "other",
        }
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The query of `GET /v1/jobs`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct JobQuery {
    /// The maximum number of jobs to list.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<u32>,
    /// The `next_cursor` of the previous page.
    pub cursor: Option<JobId>,
    /// Only jobs in these states, separated by commas.
    #[param(
        pattern = "^(queued|running|succeeded|failed|cancelled)(,(queued|running|succeeded|failed|cancelled))*$"
    )]
    pub state: Option<String>,
    /// Only jobs with this `source`, as given in their request.
    #[param(pattern = r"^[^\x00]*$")]
    pub source: Option<String>,
    /// Only jobs whose name or URL has all these words, in upper or lower case, or whose id has
    /// these 8 or more characters.
    #[param(pattern = r"^[^\x00]*$", max_length = 500)]
    pub search: Option<String>,
}

/// One page of jobs, newest first.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct JobList {
    pub jobs: Vec<Job>,
    /// Pass this as `cursor` for the next page. Null on the last one.
    pub next_cursor: Option<String>,
}

/// The workers that were seen in the last minute.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WorkerList {
    pub workers: Vec<Worker>,
}

/// A worker, as it last described itself.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Worker {
    pub id: WorkerId,
    pub name: String,
    /// Tasks that it can run at once.
    pub slots: u32,
    /// Encoder threads for each task.
    pub threads: u32,
    /// The instruction set of its encoder.
    pub cpu: String,
    /// Tasks that it is running.
    pub running: u32,
    /// Those tasks, oldest first.
    #[serde(default)]
    pub tasks: Vec<RunningTask>,
    /// The speed of one slot on its latest chunk, in frames per second.
    #[serde(default)]
    pub fps: Option<f32>,
    pub last_seen_at: String,
}

/// A task that a worker is running.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RunningTask {
    pub job: JobId,
    /// The job's `name`.
    pub name: Option<String>,
    /// The job's `source`.
    pub source: String,
    /// `probe`, `survey`, `encode`, `audio`, `stitch` or `verify`.
    pub kind: String,
    /// The number of the task's chunk, audio track or verify range, from 0.
    pub position: u32,
    /// The number of frames in the task, or 0 if it does not count them.
    pub frames: u64,
    pub frames_done: u64,
    pub started_at: String,
}

/// A request for a link. The body may also be empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LinkRequest {
    /// How long the link is valid.
    #[schema(minimum = 1, maximum = 31_536_000, default = 3600)]
    pub expires_seconds: Option<i64>,
}

impl LinkRequest {
    /// The range of `expires_seconds`: up to 365 days.
    pub const SECONDS: RangeInclusive<i64> = 1..=31_536_000;
    /// The default of `expires_seconds`.
    pub const DEFAULT_SECONDS: i64 = 3600;

    /// The link's lifetime, or an error that names the field.
    pub fn seconds(&self) -> Result<u64, String> {
        let seconds = self.expires_seconds.unwrap_or(Self::DEFAULT_SECONDS);
        within("expires_seconds", seconds, Self::SECONDS).map(|()| seconds.cast_unsigned())
    }
}

/// Signed URLs that open an output without a token, until they expire.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Link {
    /// Downloads the output, named after its source. It is a path on this server, with its query.
    pub url: String,
    /// For a package, the path of its playlist. The files that the playlist names open beside it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub play_url: Option<String>,
    /// For a job with thumbnails, the path of its poster. The other thumbnails open beside it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub poster_url: Option<String>,
    /// The last second in which they work.
    #[serde(default)]
    pub expires_at: String,
}
