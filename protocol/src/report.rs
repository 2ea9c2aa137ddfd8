//! The account of a job that has succeeded.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{JobId, Notice, Settings};

/// The body of `GET /v1/jobs/{id}/report`, and of the file written by `--report`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Report {
    pub job: JobId,
    /// Whether every picture of the output was decoded, and had the encoder's hash and its time.
    pub verified: bool,
    /// Pictures in the output.
    pub frames: u64,
    /// The number of the source's stream that they come from.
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
    /// In playing order, and of the largest rendition.
    pub chunks: Vec<ChunkReport>,
    /// The largest first. Reports of older releases have none.
    #[serde(default)]
    pub renditions: Vec<RenditionReport>,
    /// The names of a package's files, with its manifest last.
    #[serde(default)]
    pub files: Vec<String>,
}

/// The video at one size.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RenditionReport {
    pub width: u32,
    pub height: u32,
    /// The size of its coded pictures.
    pub bytes: u64,
    /// The same, in bits a second.
    pub bitrate: u64,
    /// Of luma against the source at this size, in decibels. 100 stands for no error.
    pub psnr: f32,
}

/// One chunk of the video.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChunkReport {
    pub frames: u64,
    /// The size of its coded pictures.
    pub bytes: u64,
    /// The name of the worker whose result was used.
    pub worker: String,
    /// How often it was handed to a worker.
    pub attempts: u32,
    /// When it starts, in seconds after the first picture.
    #[serde(default)]
    pub start_seconds: Option<f64>,
    /// The mean rate factor of its pictures.
    #[serde(default)]
    pub crf: Option<f32>,
    /// Of luma, in decibels.
    #[serde(default)]
    pub psnr: Option<f32>,
    /// The same, if the job has a target quality.
    #[serde(default)]
    pub xpsnr: Option<f32>,
}
