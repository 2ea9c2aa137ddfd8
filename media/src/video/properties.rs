//! Detects mid-stream changes of aspect ratio, colour or bit depth. An output signals each only
//! once.

use ffmpeg_next::frame::Video;
use serde::{Deserialize, Serialize};

use crate::{
    Ratio,
    ffi::{self, PixelFormat},
    packets::Color,
};

/// Aspect ratios within this fraction count as equal: 704 and 720 columns both make 4:3.
const ASPECT_TOLERANCE: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FrameProperties {
    /// Width divided by height, as displayed.
    #[serde(rename = "shape")]
    aspect_ratio: f64,
    color: Color,
    #[serde(rename = "is_deep")]
    is_high_bit_depth: bool,
}

impl FrameProperties {
    pub(crate) fn of(video: &Video) -> Self {
        let sample = Ratio::known(video.aspect_ratio()).map_or(1.0, Ratio::to_f64);
        Self {
            aspect_ratio: sample * f64::from(video.width()) / f64::from(video.height().max(1)),
            color: ffi::color_of(video),
            is_high_bit_depth: PixelFormat::of(video).traits().depth > 8,
        }
    }

    /// The name of a property that would be wrong if a `later` picture were signalled like this
    /// one.
    pub(crate) fn change(self, later: Self) -> Option<&'static str> {
        let differ = |a, b| a != b && a != Color::UNSPECIFIED && b != Color::UNSPECIFIED;
        let hdr = |color: Color| {
            Some(color.transfer).filter(|code| matches!(*code, Color::PQ | Color::HLG))
        };
        if hdr(self.color) != hdr(later.color) {
            Some("dynamic range")
        } else if (later.aspect_ratio / self.aspect_ratio - 1.0).abs() > ASPECT_TOLERANCE {
            Some("aspect ratio")
        } else if differ(self.color.primaries, later.color.primaries)
            || differ(self.color.matrix, later.color.matrix)
        {
            Some("colour space")
        } else {
            (later.is_high_bit_depth && !self.is_high_bit_depth).then_some("bit depth")
        }
    }
}
