//! From a CTU's ideal QP to the parameters of its RDO: the whole QP that is coded, and a lambda
//! that follows the unrounded one.

use crate::{encoder::shared::QpMap, syntax::Qp};

/// Lambda at QP 12, for squared error of 8-bit samples. It doubles every three QP steps.
const LAMBDA_AT_12: f32 = 0.44;
/// The weight of SAD and SATD against bits, over the square root of lambda.
const SATD_WEIGHT: f32 = 1.2;
/// How far a CTU's QP may be from the slice's. `cu_qp_delta` can code twice this.
const MAX_QP_DELTA: i32 = 12;
/// A CTU keeps the QP of the one before unless its own differs by more: a change costs bits.
const QP_HYSTERESIS: f32 = 1.0;

/// The highest ideal QP that has an effect. Coded QPs end at 51, but lambda keeps growing up to
/// this.
pub const MAX_IDEAL_QP: f32 = (51 + MAX_QP_DELTA) as f32;

/// The QP and the lambdas of a CTU.
///
/// Every rate-distortion cost in the encoder is in bits: `distortion / lambda + bits`.
#[derive(Clone, Copy, Debug)]
pub struct RdParams {
    pub qp: Qp,
    /// The cost in bits of a unit of squared error (`1 / lambda`), in luma and in chroma.
    pub per_sse: [f32; 2],
    /// The cost in bits of a unit of SAD or SATD.
    pub per_satd: f32,
}

impl RdParams {
    /// The parameters of a CTU whose QP is coded against `predicted`, if that is known.
    pub fn new(
        qp_map: &QpMap,
        ctu: (usize, usize),
        predicted: Option<Qp>,
        bit_depth: u32,
        chroma_qp_offset: i32,
    ) -> Self {
        let centre = qp_map.slice_qp().get();
        let ideal = qp_map.ideal()[ctu].clamp(
            (centre - MAX_QP_DELTA) as f32,
            (centre + MAX_QP_DELTA) as f32,
        );
        let qp = predicted
            .filter(|predicted| (ideal - predicted.get() as f32).abs() <= QP_HYSTERESIS)
            .unwrap_or_else(|| Qp::new(ideal.round() as i32));
        let lambda =
            LAMBDA_AT_12 * libm::exp2f((ideal - 12.0) / 3.0 + 2.0 * (bit_depth - 8) as f32);
        let chroma = libm::exp2f((qp.get() - qp.chroma(chroma_qp_offset)) as f32 / 3.0);
        Self {
            qp,
            per_sse: [1.0 / lambda, chroma / lambda],
            per_satd: SATD_WEIGHT / lambda.sqrt(),
        }
    }
}
