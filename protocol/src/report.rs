//! The account of a job that has succeeded.

use serde::{Deserialize, Serialize};

use crate::{JobId, Notice, Settings};

/// The body of `GET /v1/jobs/{id}/report`, and of the file written by `--report`.
#[derive(Clone, Debug, Serialize, Deserialize)]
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
    /// In playing order.
    pub chunks: Vec<ChunkReport>,
}

/// One chunk of the video.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ChunkReport {
    pub frames: u64,
    /// The size of its coded pictures.
    pub bytes: u64,
    /// The name of the worker whose result was used.
    pub worker: String,
    /// How often it was handed to a worker.
    pub attempts: u32,
}
