//! How a job went: who did what and when, and how its video came out.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Notice;

/// The course of a job. Times are seconds since it was created.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Timeline {
    /// Now, or when the job ended.
    pub seconds: f64,
    /// Tasks that no worker has at the moment.
    pub waiting: u64,
    /// In the order of their starts.
    pub attempts: Vec<TaskAttempt>,
    /// Along the largest rendition, once the job has succeeded.
    pub curve: Vec<Point>,
    /// Where in the video each still is, once the job has succeeded.
    pub stills: Vec<f64>,
}

/// One worker's go at one task.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TaskAttempt {
    /// `fetch`, `probe`, `survey`, `encode`, `audio`, `stitch`, `verify` or `deliver`.
    pub kind: String,
    /// Which chunk, track or range, from 0.
    pub position: u32,
    /// From 1.
    pub attempt: u32,
    /// The worker's name.
    pub worker: String,
    /// `running`, `done`, `failed`, `stopped` with its job, `handed_back` by a worker that left,
    /// `outrun` by another worker, or done and then `repeated`.
    pub outcome: String,
    /// The task's pictures.
    pub frames: u64,
    pub queued: f64,
    pub started: f64,
    /// Now, for one that is running.
    pub finished: f64,
    /// Of an attempt that was done.
    pub timing: Option<Timing>,
    /// Of one that failed.
    pub error: Option<Notice>,
}

/// The seconds that an attempt spent on each kind of work.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Timing {
    /// Moving objects to and from the store.
    pub transfer: f32,
    /// Decoding, converting and scaling pictures.
    pub decode: f32,
    /// In the encoder.
    pub encode: f32,
}

/// A stretch of the output.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Point {
    /// Seconds from the start of the video.
    pub time: f64,
    /// How long it lasts.
    pub seconds: f32,
    /// Bits a second.
    pub bitrate: u64,
    /// Of luma against the source, in decibels. 100 stands for no error.
    pub psnr: f32,
}
