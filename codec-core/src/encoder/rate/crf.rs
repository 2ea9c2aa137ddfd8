//! CRF mode: from the rate factor and cutree's importance to an *ideal QP*, which is not rounded.
//!
//! A *leaf* is a block that nothing is predicted from. Its QP is the CRF plus a constant. Any other
//! block's QP is lower, by the logarithm of its importance.

use crate::{
    encoder::shared::{BLOCK, QpMap},
    picture::{Grid, Rect},
    syntax::CTB,
};

/// Rate control may go beyond the API's highest CRF: QPs end at 51, but lambda does not.
pub const MAX_CRF: f32 = 60.0;
/// A typical CRF. Forecasts compute importance at this one, whichever CRF they are for.
pub const TYPICAL_CRF: f32 = 28.0;
/// How far a leaf's QP is above the CRF. This value puts the quality at a given CRF near that of
/// x265.
const LEAF_QP_OFFSET: f32 = 11.7;
/// Cutree's strength: QP steps for each doubling of importance. With 3, distortion that later
/// pictures inherit would count in full.
const QP_PER_OCTAVE: f32 = 2.6;

/// The unrounded QP of a block of this `importance`, which is 1 for a leaf.
pub fn ideal_qp(crf: f32, importance: f32) -> f32 {
    // The offset fades out towards 0, so that the lowest factor reaches the lowest QP.
    let offset = LEAF_QP_OFFSET * (crf / 16.0).min(1.0);
    crf + offset - QP_PER_OCTAVE * libm::log2f(importance)
}

/// The quantiser step at a QP, for 8-bit samples.
pub fn qstep(qp: f32) -> f32 {
    libm::exp2f((qp - 4.0) / 6.0)
}

/// The ideal QP of each CTU, from the mean `importance` of the lookahead's blocks in it.
pub fn qp_map(crf: f32, importance: &Grid<f32>) -> QpMap {
    let side = CTB / BLOCK;
    let ideal = Grid::from_fn(importance.size().in_blocks(side), |x, y| {
        let area = Rect::new(x * side, y * side, side, side).clipped(importance.size());
        let total: f32 = importance.rows(area).flatten().sum();
        ideal_qp(crf, total / area.size().area() as f32).clamp(0.0, crf.max(51.0) + 3.0)
    });
    QpMap::new(ideal)
}
