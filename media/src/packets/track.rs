//! A track and its codec parameters as plain data, which means the same with every version of
//! FFmpeg.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Color;
use crate::Ratio;

/// Metadata such as `title` and `language`. Ordered, so that it is written alike every time.
pub type Tags = BTreeMap<String, String>;

/// What a track carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Pictures.
    #[default]
    Video,
    /// Audio.
    Audio,
    /// Text or bitmap subtitles.
    Subtitle,
}

/// One stream of packets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Track {
    /// How to decode the packets.
    pub codec: Codec,
    /// The unit of the packets' times, in seconds.
    pub time_base: Ratio,
    /// When the track starts to play. Packets before that only prime the decoder.
    pub(crate) start: Option<i64>,
    pub(crate) tags: Tags,
    /// `AV_DISPOSITION_*` bits: default, forced, commentary and so on.
    pub(crate) disposition: i32,
    /// Set on the stereo AAC track that a package gets beside one that some players cannot play:
    /// the place of that track among the package's audio tracks, from 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) fallback_for: Option<usize>,
}

/// What a decoder or a muxer must know of a track: the portable part of `AVCodecParameters`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Codec {
    /// What the codec carries.
    pub kind: Kind,
    /// FFmpeg's name for it, such as `h264`.
    pub name: String,
    /// The codec's own header, such as parameter sets.
    pub extradata: Vec<u8>,
    /// How many pictures a decoder holds back to put them in display order.
    pub reorder_depth: u32,
    pub(crate) tag: u32,
    /// The name of the pixel or sample format.
    pub(crate) format: Option<String>,
    pub(crate) bit_rate: i64,
    pub(crate) bits_per_coded_sample: i32,
    pub(crate) bits_per_raw_sample: i32,
    pub(crate) profile: i32,
    pub(crate) level: i32,
    pub(crate) width: i32,
    pub(crate) height: i32,
    pub(crate) sample_aspect_ratio: Option<Ratio>,
    pub(crate) color: Color,
    pub(crate) channels: i32,
    /// One bit for each speaker, or 0 where the layout is unknown.
    pub(crate) channel_mask: u64,
    pub(crate) sample_rate: i32,
    pub(crate) block_align: i32,
    pub(crate) frame_size: i32,
    pub(crate) initial_padding: i32,
    pub(crate) seek_preroll: i32,
}

impl Codec {
    /// Whether FFmpeg has identified the codec and, for audio, its sample rate and channels.
    pub(crate) fn is_described(&self) -> bool {
        !matches!(self.name.as_str(), "none" | "unknown_codec")
            && (self.kind != Kind::Audio || self.sample_rate > 0 && self.channels > 0)
    }
}
