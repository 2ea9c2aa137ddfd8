//! Rate control across chunks: the target that the coordinator gives each encode task, and the
//! outcome that the worker reports.

use serde::{Deserialize, Serialize};

/// The parameters of a chunk's encode that depend on the whole job, and so are set by the coordinator.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChunkParams {
    pub goal: Goal,
    /// How many earlier encodes of this chunk missed their goal.
    pub misses: u32,
    /// The number of frames that the packet index predicts for the chunk.
    pub frames: u64,
    /// Set only if the job has a VBV cap.
    #[serde(rename = "pace")]
    pub vbv_timing: Option<VbvTiming>,
    /// Whether to save the chunk's middle frame as one of the job's stills.
    pub has_still: bool,
}

/// A chunk's rate control mode, with its target.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// Constant rate factor: the CRF of the job's settings.
    #[default]
    Crf,
    /// Two-pass average bit rate (ABR): the size of the largest rendition, with the first pass's
    /// forecast.
    Size { bits: u64, forecast: Vec<Forecast> },
    /// Target quality: the XPSNR of the largest rendition.
    Quality(f32),
}

/// The first pass's estimate of the size of one mini-GOP.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    pub is_keyframe: bool,
    /// The size at each of a fixed series of rising CRFs, which all forecasts share.
    pub bits: [f32; Forecast::POINTS],
}

impl Forecast {
    pub const POINTS: usize = 8;
}

/// The presentation times around a range of frames. The VBV model derives from them when each
/// packet of the range leaves the decoder's buffer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VbvTiming {
    /// The times of up to [`VbvTiming::HISTORY`] frames before the range.
    pub before: Vec<i64>,
    /// The time of the range's first frame.
    pub first: i64,
    /// The `before` of the next range, if there is one.
    pub before_next: Option<Vec<i64>>,
}

impl VbvTiming {
    /// How many earlier times are kept. It must exceed the encoder's reorder delay.
    pub const HISTORY: usize = 8;

    /// The timing of the frames `times[range]`. The range must not be empty.
    pub fn of(times: &[i64], range: std::ops::Range<usize>) -> Self {
        let before = |index: usize| times[index.saturating_sub(Self::HISTORY)..index].to_vec();
        Self {
            before: before(range.start),
            first: times[range.start],
            before_next: (range.end < times.len()).then(|| before(range.end)),
        }
    }
}

/// What rate control achieved for a chunk.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RateOutcome {
    /// The mean CRF of its frames.
    pub crf: f32,
    /// The measured XPSNR, if the goal was a quality.
    pub xpsnr: Option<f32>,
    /// The goal, corrected so that a second encode would come closer to the target.
    pub revised: Goal,
    /// Whether the VBV cap or the limits of the CRF range kept the chunk from its goal, in which
    /// case a second encode would not help.
    pub was_hindered: bool,
    /// The VBV underflow in bits, where frames were too large even at the highest QP.
    pub shortfall: u64,
}
