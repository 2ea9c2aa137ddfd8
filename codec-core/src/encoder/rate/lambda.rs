//! From ideal QPs to the parameters of RDO: the whole QP that is coded, and a lambda that follows
//! the unrounded one.

use crate::{syntax::Qp, tune::Tuning};

/// A CTU keeps the QP of the one before unless its own differs by more: a change costs bits.
const QP_HYSTERESIS: f32 = 1.0;

/// The highest ideal QP that has an effect. Coded QPs end at 51, but lambda keeps growing up to
/// this.
pub const MAX_IDEAL_QP: f32 = 63.0;

/// The cost in bits of a unit of squared error (`1 / lambda`) at an ideal QP. Lambda doubles every
/// three QP steps.
pub fn per_sse(ideal: f32, tuning: &Tuning, bit_depth: u32) -> f32 {
    libm::exp2f((12.0 - ideal) / 3.0 - 2.0 * (bit_depth - 8) as f32) / tuning.lambda_at_12
}

/// How much more chroma's error weighs than luma's, so that its lambda suits its own QP.
pub fn chroma_weight(qp: Qp, chroma_qp_offset: i32) -> f32 {
    libm::exp2f((qp.get() - qp.chroma(chroma_qp_offset)) as f32 / 3.0)
}

/// The QP to code for an ideal one. It is the `predicted` QP, if that is known and near enough.
pub fn coded_qp(ideal: f32, predicted: Option<Qp>) -> Qp {
    predicted
        .filter(|predicted| (ideal - predicted.get() as f32).abs() <= QP_HYSTERESIS)
        .unwrap_or_else(|| Qp::new(ideal.round() as i32))
}

/// The QP and the mean lambdas of a node.
///
/// Every rate-distortion cost in the encoder is in bits: `distortion / lambda + bits`.
#[derive(Clone, Copy, Debug, Default)]
pub struct RdParams {
    pub qp: Qp,
    /// The cost in bits of a unit of plain squared error, in luma and in chroma.
    pub per_sse: [f32; 2],
    /// The cost in bits of a unit of SAD or SATD.
    pub per_satd: f32,
}

impl RdParams {
    pub fn new(qp: Qp, per_sse: f32, chroma_weight: f32, satd_weight: f32) -> Self {
        Self {
            qp,
            per_sse: [per_sse, per_sse * chroma_weight],
            per_satd: satd_weight * per_sse.sqrt(),
        }
    }
}
