//! The report of a job that has succeeded.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Codec, JobId, Notice, Settings};

/// The body of `GET /v1/jobs/{id}/report`, and of the file written by `--report`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Report {
    pub job: JobId,
    /// Whether every frame of the output was decoded, and matched the encoder's hash and its
    /// planned timestamp.
    pub verified: bool,
    /// Frames in the output.
    pub frames: u64,
    /// The index of the source's stream that the video was made from.
    pub source_stream: Option<u32>,
    pub width: u32,
    pub height: u32,
    /// How long the video plays.
    pub duration_seconds: f64,
    /// The size of the source.
    pub source_bytes: u64,
    /// The size of the output.
    pub bytes: u64,
    /// From the first claim of a task to publication.
    pub elapsed_seconds: f64,
    pub settings: Settings,
    pub warnings: Vec<Notice>,
    /// The chunks of the largest rendition, in playback order.
    pub chunks: Vec<ChunkReport>,
    /// Those of each codec in turn, the largest first. Reports of older releases have none.
    #[serde(default)]
    pub renditions: Vec<RenditionReport>,
    /// The names of a package's files, with its manifest last, or of a single file's thumbnails.
    #[serde(default)]
    pub files: Vec<String>,
}

/// The video in one codec, at one size.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RenditionReport {
    #[serde(default)]
    pub codec: Codec,
    pub width: u32,
    pub height: u32,
    /// The size of its encoded video.
    pub bytes: u64,
    /// Its mean bit rate, in bits per second.
    pub bitrate: u64,
    /// Luma PSNR against the source scaled to this size, in decibels. 100 means identical.
    pub psnr: f32,
}

/// One chunk of the video.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChunkReport {
    pub frames: u64,
    /// The size of its encoded video.
    pub bytes: u64,
    /// The name of the worker whose result was used.
    pub worker: String,
    /// How many times it was given to a worker.
    pub attempts: u32,
    /// When it starts, in seconds after the first frame.
    #[serde(default)]
    pub start_seconds: Option<f64>,
    /// The mean CRF of its frames.
    #[serde(default)]
    pub crf: Option<f32>,
    /// Luma PSNR, in decibels.
    #[serde(default)]
    pub psnr: Option<f32>,
    /// Luma XPSNR in decibels, if the job has a target quality.
    #[serde(default)]
    pub xpsnr: Option<f32>,
}
