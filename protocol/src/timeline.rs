//! A job's timeline: which worker ran each task and when, and the bit rate and PSNR along the output.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Notice;

/// The history of a job. Times are in seconds since it was created.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Timeline {
    /// The current time, or the time at which the job ended.
    pub seconds: f64,
    /// The number of tasks that are waiting for a worker.
    pub waiting: u64,
    /// Ordered by start time.
    pub attempts: Vec<TaskAttempt>,
    /// Bit rate and PSNR along the largest rendition, once the job has succeeded.
    pub curve: Vec<Point>,
    /// The time of each still in the video, once the job has succeeded.
    pub stills: Vec<f64>,
}

/// One attempt at a task, by one worker.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TaskAttempt {
    /// `fetch`, `probe`, `survey`, `encode`, `audio`, `stitch`, `verify` or `deliver`.
    pub kind: String,
    /// The number of the task's chunk, audio track or verify range, from 0.
    pub position: u32,
    /// The attempt's number, from 1.
    pub attempt: u32,
    /// The worker's name.
    pub worker: String,
    /// `running`, `done`, `failed`, `stopped` (its job ended), `handed_back` (its worker shut
    /// down), `outrun` (another worker finished first) or `repeated` (it finished, but the task was
    /// run again).
    pub outcome: String,
    /// The number of frames in the task.
    pub frames: u64,
    pub queued: f64,
    pub started: f64,
    /// When the attempt ended, or the current time if it is running.
    pub finished: f64,
    /// Where the time went, if the attempt finished.
    pub timing: Option<Timing>,
    /// The cause, if the attempt failed.
    pub error: Option<Notice>,
}

/// The seconds that an attempt spent on each kind of work.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Timing {
    /// Moving objects to and from the store.
    pub transfer: f32,
    /// Decoding, converting and scaling frames.
    pub decode: f32,
    /// In the encoder.
    pub encode: f32,
}

/// The bit rate and PSNR of a short interval of the output.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Point {
    /// Seconds from the start of the video.
    pub time: f64,
    /// The length of the interval.
    pub seconds: f32,
    /// Bits per second.
    pub bitrate: u64,
    /// Luma PSNR against the source, in decibels. 100 means identical.
    pub psnr: f32,
}
