//! CRF mode: from the rate factor and cutree's importance to an *ideal QP*, which is not rounded.
//!
//! A *leaf* is a typical block that nothing is predicted from. Its QP is the CRF plus a constant.
//! Any other block's QP is lower by its *boost*, which grows with the logarithm of its importance.

use crate::{Ratio, encoder::shared::QpMap, picture::Grid, tune::Tuning};

/// Rate control may go beyond the API's highest CRF: QPs end at 51, but lambda does not.
pub const MAX_CRF: f32 = 60.0;
/// A typical CRF. Forecasts compute importance at this one, whichever CRF they are for.
pub const TYPICAL_CRF: f32 = 28.0;
/// How far a leaf's QP is above the CRF. With each tune's own boost, this puts the quality at a
/// given CRF near that of x265.
const LEAF_QP_OFFSET: f32 = 11.7;
/// Below this CRF all that raises a QP fades out, so that the lowest factor reaches the lowest QP.
const FULL_OFFSET_CRF: f32 = 16.0;
/// A picture that is shown for less time needs less quality: QPs rise by this for each doubling of
/// the frame rate from the typical one, within the limits. A nominal rate beyond those says little.
const QP_PER_RATE_OCTAVE: f32 = 2.4;
const TYPICAL_FRAME_RATE: f32 = 30.0;
const FRAME_RATE_LIMITS: (f32, f32) = (12.0, 100.0);

/// The unrounded QP of a leaf.
pub fn leaf_qp(crf: f32) -> f32 {
    ideal_qp(crf, 0.0)
}

fn ideal_qp(crf: f32, boost: f32) -> f32 {
    let raised = LEAF_QP_OFFSET - boost.min(0.0);
    crf + raised * (crf / FULL_OFFSET_CRF).min(1.0) - boost.max(0.0)
}

/// The quantiser step at a QP, for 8-bit samples.
pub fn qstep(qp: f32) -> f32 {
    libm::exp2f((qp - 4.0) / 6.0)
}

/// The boost of each block, in QP steps.
pub fn boosts(
    importance: &Grid<f32>,
    is_keyframe: bool,
    tuning: &Tuning,
    frame_rate: Ratio,
) -> Grid<f32> {
    let rate = (frame_rate.to_f64() as f32).clamp(FRAME_RATE_LIMITS.0, FRAME_RATE_LIMITS.1);
    let common = tuning.boost + f32::from(is_keyframe) * tuning.keyframe_boost
        - QP_PER_RATE_OCTAVE * libm::log2f(rate / TYPICAL_FRAME_RATE);
    Grid::from_fn(importance.size(), |x, y| {
        common + tuning.qp_per_octave * libm::log2f(importance[(x, y)])
    })
}

/// The ideal QP of each of the lookahead's blocks.
pub fn qp_map(crf: f32, boosts: &Grid<f32>) -> QpMap {
    QpMap::new(Grid::from_fn(boosts.size(), |x, y| {
        ideal_qp(crf, boosts[(x, y)]).clamp(0.0, crf.max(51.0) + 3.0)
    }))
}
