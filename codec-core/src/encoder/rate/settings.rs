//! What a caller asks of rate control, and what it is told afterwards. [`control`](crate::control)
//! exports these types.

use super::forecast::Forecast;

/// What decides the rate factor.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Goal {
    /// [`Config::crf`](crate::Config::crf).
    #[default]
    Crf,
    /// A size for the whole stream.
    Size {
        /// The size.
        bits: f64,
        /// From a [`Survey`](crate::control::Survey) of the same pictures.
        forecast: Vec<Forecast>,
    },
    /// A mean quality.
    Quality {
        /// Of luma, in decibels.
        xpsnr: f32,
        /// About how many pictures there will be.
        pictures: u64,
    },
}

/// The VBV: a decoder's buffer, which fills at a steady rate and must hold each packet when that is
/// due.
#[derive(Clone, Copy, Debug)]
pub struct Cap {
    /// In bits a second.
    pub rate: f64,
    /// In bits.
    pub size: f64,
    /// The bits that it holds when the first packet is due.
    pub start: f64,
    /// About how long the stream lasts. Set it if another stream follows, for which the buffer must
    /// be back at `start`.
    pub seconds: Option<f64>,
}

/// How a [`Ladder`](crate::control::Ladder) is encoded.
#[derive(Clone, Debug, Default)]
pub struct Controls {
    /// For the first rendition. The others take its rate factors.
    pub goal: Goal,
    /// For each rendition.
    pub cap: Option<Cap>,
    /// The bits that the caller adds to each keyframe.
    pub keyframe_extra: f64,
    /// A picture of the first rendition that comes with its reconstruction.
    pub still: Option<u64>,
}

/// How rate control went.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// The goal, corrected by what this encode measured. A second encode with it would come closer.
    pub revised: Goal,
    /// Whether the cap or the range of rate factors kept most mini-GOPs from the one that the goal
    /// needed.
    pub was_hindered: bool,
    /// The most bits that the buffer lacked, where even the coarsest pictures were too large.
    pub shortfall: f64,
}
