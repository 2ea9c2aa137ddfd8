//! Sources, jobs and workers as the REST API shows them. Times are RFC 3339, in UTC.

use std::{fmt, ops::RangeInclusive};

use serde::{Deserialize, Serialize};

use crate::{Audio, Container, JobId, Notice, Preset, Settings, SourceId, Stereo, WorkerId};

/// The answer to an upload.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub id: SourceId,
    /// The size of what was stored.
    pub bytes: u64,
}

/// The body of `POST /v1/jobs`. Whatever is left out takes its default from [`Settings`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a JSON object with a `source`")]
pub struct JobRequest {
    /// The id of an uploaded source, or an `https://`, `http://` or `s3://` URL.
    pub source: String,
    // Left out unless set, so that older servers take the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub webhook: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<i16>,
    pub container: Option<Container>,
    pub preset: Option<Preset>,
    pub crf: Option<f32>,
    pub merge_level: Option<u8>,
    pub prefilter: Option<bool>,
    pub loss_resilient: Option<bool>,
    /// Can only be `hevc`. It is here to give the reason to those who ask for another.
    pub mv_scheme: Option<String>,
    pub chunk_seconds: Option<f64>,
    pub audio: Option<Audio>,
    pub deinterlace: Option<bool>,
    pub tolerate_damage: Option<bool>,
    pub stereo: Option<Stereo>,
    pub baseline_mm: Option<f32>,
    pub field_of_view: Option<f32>,
}

impl JobRequest {
    /// The range of `priority`. Higher goes first, and the default is 0.
    pub const PRIORITIES: RangeInclusive<i16> = -100..=100;

    /// A request that leaves no setting to the defaults.
    pub fn new(source: impl ToString, settings: &Settings) -> Self {
        Self {
            source: source.to_string(),
            destination: None,
            webhook: None,
            priority: None,
            container: Some(settings.container),
            preset: Some(settings.preset),
            crf: Some(settings.crf),
            merge_level: Some(settings.merge_level),
            prefilter: Some(settings.prefilter),
            loss_resilient: Some(settings.loss_resilient),
            mv_scheme: None,
            chunk_seconds: Some(settings.chunk_seconds),
            audio: Some(settings.audio),
            deinterlace: Some(settings.deinterlace),
            tolerate_damage: Some(settings.tolerate_damage),
            stereo: settings.stereo,
            baseline_mm: settings.baseline_mm,
            field_of_view: settings.field_of_view,
        }
    }

    /// Fills in the defaults, or names the first field that is out of range.
    pub fn settings(&self) -> Result<Settings, String> {
        if let Some(Err(reason)) = self.mv_scheme.as_deref().map(Settings::check_mv_scheme) {
            return Err(format!("mv_scheme: {reason}"));
        }
        let default = Settings::default();
        let settings = Settings {
            container: self.container.unwrap_or(default.container),
            preset: self.preset.unwrap_or(default.preset),
            crf: self.crf.unwrap_or(default.crf),
            merge_level: self.merge_level.unwrap_or(default.merge_level),
            prefilter: self.prefilter.unwrap_or(default.prefilter),
            loss_resilient: self.loss_resilient.unwrap_or(default.loss_resilient),
            chunk_seconds: self.chunk_seconds.unwrap_or(default.chunk_seconds),
            audio: self.audio.unwrap_or(default.audio),
            deinterlace: self.deinterlace.unwrap_or(default.deinterlace),
            tolerate_damage: self.tolerate_damage.unwrap_or(default.tolerate_damage),
            stereo: self.stereo,
            baseline_mm: self.baseline_mm,
            field_of_view: self.field_of_view,
        };
        settings.validate()?;
        Ok(settings)
    }
}

/// A job at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub id: JobId,
    pub state: JobState,
    /// Where the job is, or where it stopped.
    pub phase: Phase,
    /// From 0 to 1. Only a job that has succeeded shows 1.
    pub progress: f64,
    /// An estimate, while the job runs and once it has made some progress.
    pub seconds_left: Option<f64>,
    /// The source, as the request named it.
    pub source: String,
    /// The `s3://` URL that the output is copied to.
    pub destination: Option<String>,
    /// The URL that is told when the job ends.
    pub webhook: Option<String>,
    #[serde(default)]
    pub priority: i16,
    #[serde(flatten)]
    pub settings: Settings,
    /// Pictures in all: unknown before the probe, and an estimate until all are encoded.
    pub frames: Option<u64>,
    /// Pictures encoded so far.
    pub frames_encoded: u64,
    pub warnings: Vec<Notice>,
    /// Why the job failed.
    pub error: Option<Notice>,
    pub created_at: String,
    pub started_at: Option<String>,
    pub finished_at: Option<String>,
}

/// Whether a job waits, runs or has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobState {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl JobState {
    /// Whether nothing more will happen to the job by itself.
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Only for a source that is a URL.
    Fetch,
    Probe,
    /// Video chunks and audio tracks, side by side.
    Encode,
    Stitch,
    Verify,
    /// Only for a job with a destination.
    Deliver,
    Done,
    /// A phase of a newer server.
    #[serde(other)]
    Other,
}

impl Phase {
    /// The name in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Fetch => "fetch",
            Self::Probe => "probe",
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
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JobQuery {
    pub limit: Option<u32>,
    pub cursor: Option<JobId>,
    /// States, with commas between them.
    pub state: Option<String>,
    /// As the request named it.
    pub source: Option<String>,
}

/// One page of jobs, newest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobList {
    pub jobs: Vec<Job>,
    /// Pass this as `cursor` for the next page. Null on the last one.
    pub next_cursor: Option<String>,
}

/// The workers heard from lately.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerList {
    pub workers: Vec<Worker>,
}

/// A worker, as it last described itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Worker {
    pub id: WorkerId,
    pub name: String,
    /// Tasks that it can run at once.
    pub slots: u32,
    /// Encoder threads for each task.
    pub threads: u32,
    /// The instruction set of its encoder.
    pub cpu: String,
    /// Tasks that it holds now.
    pub running: u32,
    pub last_seen_at: String,
}
