//! How a picture is meant to look. An output says that once, and a source may change its mind.

use ffmpeg_next::frame::Video;
use serde::{Deserialize, Serialize};

use crate::{Color, Ratio, ffi};

/// Shapes nearer than this are one: 704 and 720 columns make the same 4:3.
const SAME_SHAPE: f64 = 0.03;
const PQ: u8 = 16;
const HLG: u8 = 18;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Look {
    /// Width by height, as shown.
    shape: f64,
    color: Color,
    is_deep: bool,
}

impl Look {
    pub(crate) fn of(video: &Video) -> Self {
        let sample = Ratio::known(video.aspect_ratio()).map_or(1.0, Ratio::to_f64);
        Self {
            shape: sample * f64::from(video.width()) / f64::from(video.height().max(1)),
            color: ffi::color_of(video),
            is_deep: ffi::pixel_traits(video.format()).depth > 8,
        }
    }

    /// What a `later` picture loses by being shown like this one.
    pub(crate) fn change(self, later: Self) -> Option<&'static str> {
        let differ = |a, b| a != b && a != Color::UNSPECIFIED && b != Color::UNSPECIFIED;
        let hdr = |color: Color| Some(color.transfer).filter(|code| matches!(*code, PQ | HLG));
        if hdr(self.color) != hdr(later.color) {
            Some("dynamic range")
        } else if (later.shape / self.shape - 1.0).abs() > SAME_SHAPE {
            Some("aspect ratio")
        } else if differ(self.color.primaries, later.color.primaries)
            || differ(self.color.matrix, later.color.matrix)
        {
            Some("colour space")
        } else {
            (later.is_deep && !self.is_deep).then_some("bit depth")
        }
    }
}
