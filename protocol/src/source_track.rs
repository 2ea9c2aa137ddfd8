//! The tracks of a source, as its job shows them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A video, audio or subtitle track, as the source describes it. What it does not state is null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SourceTrack {
    /// The stream's index in the source, by which warnings name it.
    pub stream: u32,
    /// `video`, `audio` or `subtitle`.
    pub kind: String,
    /// FFmpeg's name for the codec, such as `h264` or `subrip`.
    pub codec: Option<String>,
    /// Usually a code of ISO 639-2, such as `eng`.
    pub language: Option<String>,
    pub title: Option<String>,
    /// Whether players choose it unless told otherwise.
    pub default: bool,
    /// Whether it is shown even when subtitles are off.
    pub forced: bool,
    /// In bits per second.
    pub bitrate: Option<u64>,
    /// The coded width of video, before rotation and cropping.
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub frame_rate: Option<f32>,
    /// FFmpeg's name for it, such as `yuv420p10le`.
    pub pixel_format: Option<String>,
    /// `pq` or `hlg`, for HDR video.
    pub hdr: Option<String>,
    pub channels: Option<u32>,
    /// In hertz.
    pub sample_rate: Option<u32>,
}
