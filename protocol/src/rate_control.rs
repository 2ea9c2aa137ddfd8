//! What an encode task is told beyond its job's settings, and what it says of how that went.

use serde::{Deserialize, Serialize};

/// The part of a chunk's task that depends on the whole job.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChunkParams {
    pub goal: Goal,
    /// How often the chunk has been encoded before and has missed its goal.
    pub misses: u32,
    /// The pictures that the index expects.
    pub frames: u64,
    /// Only under a cap.
    #[serde(rename = "pace")]
    pub vbv_timing: Option<VbvTiming>,
    /// Whether its middle picture is to be one of the job's stills.
    pub has_still: bool,
}

/// What decides a chunk's rate factor.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// That of the settings.
    #[default]
    Crf,
    /// A size, for the largest rendition.
    Size { bits: u64, forecast: Vec<Forecast> },
    /// An XPSNR, for the same.
    Quality(f32),
}

/// What a few pictures are expected to take.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    pub is_keyframe: bool,
    /// At rising rate factors, which are the same in every forecast.
    pub bits: [f32; Forecast::POINTS],
}

impl Forecast {
    pub const POINTS: usize = 8;
}

/// The times around a stretch of pictures, which tell when its packets are due in a decoder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VbvTiming {
    /// Of the [`VbvTiming::HISTORY`] pictures before it, if there are so many.
    pub before: Vec<i64>,
    pub first: i64,
    /// As `before` for the stretch that follows, if one does.
    pub before_next: Option<Vec<i64>>,
}

impl VbvTiming {
    /// More than the encoder reorders.
    pub const HISTORY: usize = 8;

    /// That of a stretch of `times`, which is not empty.
    pub fn of(times: &[i64], stretch: std::ops::Range<usize>) -> Self {
        let before = |place: usize| times[place.saturating_sub(Self::HISTORY)..place].to_vec();
        Self {
            before: before(stretch.start),
            first: times[stretch.start],
            before_next: (stretch.end < times.len()).then(|| before(stretch.end)),
        }
    }
}

/// How a chunk came out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RateOutcome {
    /// The mean over its pictures.
    pub crf: f32,
    /// If that was the goal.
    pub xpsnr: Option<f32>,
    /// A goal that a second encode would come closer with.
    pub revised: Goal,
    /// Whether the cap or the range of rate factors stood in the way, so that it would not.
    pub was_hindered: bool,
    /// The bits that the decoder's buffer lacks, where even the coarsest pictures were too large.
    pub shortfall: u64,
}
