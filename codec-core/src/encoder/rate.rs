//! From the rate factor and the look-ahead's importance to a QP and a lambda for each CTU.

use crate::{
    picture::{Grid, Rect},
    syntax::{CTB, Qp},
};

/// The QP of a block that nothing is predicted from, above the rate factor. It puts the quality at
/// a given factor near that of x265.
const LEAF_QP_OFFSET: f32 = 11.7;
/// QP steps for each doubling of importance. 3 would weigh all inherited distortion in full.
const QP_PER_OCTAVE: f32 = 2.6;
/// Lambda at QP 12, for squared error of 8-bit samples. It doubles every three QP steps.
const LAMBDA_AT_12: f32 = 0.44;
/// The weight of SAD and SATD against bits, over the square root of lambda.
const SATD_WEIGHT: f32 = 1.2;
/// How far a CTU's QP may stray from the slice's. `cu_qp_delta` can bridge twice this.
const MAX_QP_SWING: i32 = 12;
/// A CTU keeps the QP of the one before unless its own differs by more: a change costs bits.
const QP_HYSTERESIS: f32 = 1.0;

/// QPs end at 51, but lambda goes on to that of this one.
pub const HIGHEST_IDEAL: f32 = (51 + MAX_QP_SWING) as f32;

/// How finely a CTU is coded.
///
/// All costs in the encoder are in bits: distortion is converted at these rates.
#[derive(Clone, Copy, Debug)]
pub struct Quality {
    pub qp: Qp,
    /// Bits worth spending on a unit of squared error, in luma and in chroma.
    pub per_sse: [f32; 2],
    /// Bits worth spending on a unit of SAD or SATD.
    pub per_satd: f32,
}

/// The unrounded QP of a block from which `importance` blocks' worth of picture derive.
pub fn ideal_qp(crf: f32, importance: f32) -> f32 {
    // The offset fades out towards 0, so that the lowest factor reaches the lowest QP.
    let offset = LEAF_QP_OFFSET * (crf / 16.0).min(1.0);
    crf + offset - QP_PER_OCTAVE * libm::log2f(importance)
}

/// The quantiser step at a QP, for 8-bit samples.
pub fn step(qp: f32) -> f32 {
    libm::exp2f((qp - 4.0) / 6.0)
}

/// The QPs that the look-ahead wants for one picture.
#[derive(Clone)]
pub struct QpMap {
    ideal: Grid<f32>,
    slice: Qp,
}

impl QpMap {
    /// `importance` has a value for each `block` by `block` luma samples.
    pub fn new(crf: f32, importance: &Grid<f32>, block: usize) -> Self {
        let side = CTB / block;
        let ideal = Grid::from_fn(importance.size().in_blocks(side), |x, y| {
            let area = Rect::new(x * side, y * side, side, side).clipped(importance.size());
            let total: f32 = importance.rows(area).flatten().sum();
            ideal_qp(crf, total / area.size().area() as f32).clamp(0.0, crf.max(51.0) + 3.0)
        });
        Self::of(ideal)
    }

    /// Coarser by so many QP steps.
    pub fn raised(&self, steps: f32) -> Self {
        let raise = |x, y| (self.ideal[(x, y)] + steps).min(HIGHEST_IDEAL);
        Self::of(Grid::from_fn(self.ideal.size(), raise))
    }

    fn of(ideal: Grid<f32>) -> Self {
        let mean = ideal.values().iter().sum::<f32>() / ideal.values().len() as f32;
        Self {
            ideal,
            slice: Qp::new(mean.round() as i32),
        }
    }

    pub fn slice_qp(&self) -> Qp {
        self.slice
    }

    /// The quantiser step of a CTU, for 8-bit samples.
    pub fn step(&self, ctu: (usize, usize)) -> f32 {
        step(self.ideal[ctu])
    }

    /// The quality of a CTU whose QP is coded against `predicted`, if that is known.
    pub fn quality(
        &self,
        ctu: (usize, usize),
        predicted: Option<Qp>,
        bit_depth: u32,
        chroma_qp_offset: i32,
    ) -> Quality {
        let centre = self.slice.get();
        let ideal = self.ideal[ctu].clamp(
            (centre - MAX_QP_SWING) as f32,
            (centre + MAX_QP_SWING) as f32,
        );
        let qp = predicted
            .filter(|predicted| (ideal - predicted.get() as f32).abs() <= QP_HYSTERESIS)
            .unwrap_or_else(|| Qp::new(ideal.round() as i32));
        let lambda =
            LAMBDA_AT_12 * libm::exp2f((ideal - 12.0) / 3.0 + 2.0 * (bit_depth - 8) as f32);
        let chroma = libm::exp2f((qp.get() - qp.chroma(chroma_qp_offset)) as f32 / 3.0);
        Quality {
            qp,
            per_sse: [1.0 / lambda, chroma / lambda],
            per_satd: SATD_WEIGHT / lambda.sqrt(),
        }
    }
}
