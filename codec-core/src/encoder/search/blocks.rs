//! Full RDO of one transform block: the forward transform, quantisation, RDOQ, and for 4x4 blocks
//! transform skip. Distortion is measured on the coefficients, so only the blocks that are chosen
//! need an inverse transform.

use super::{level_costs::LevelCosts, rdoq::Rdoq};
use crate::{
    Sample,
    dsp::{Coefficients, DequantParams, Dsp, QuantParams, QuantizedGroup, Transform},
    encoder::rate::RdParams,
    picture::{Size, Strided, StridedMut},
    reconstruct::residual::{CodedBlock, LEVEL_SCALE, dequant_rule, scaling_qp},
    syntax::{
        Qp,
        bins::BinCosts,
        parameter_sets::Sequence,
        residual::BlockKind,
        unit::{CoeffGroup, Levels},
    },
};

/// Coefficients below this many quantiser steps become zero before RDOQ: none would repay its bits.
const DEAD_ZONE: f32 = 0.56;

/// A 4x4 group becomes zero unless some coefficient in it reaches this many steps: it would not
/// repay its flags.
const GROUP_DEAD_ZONE: f32 = 0.7;

/// A block is not transformed at all if its error costs fewer bits than the first constant, plus
/// the second for each sample.
const NEGLIGIBLE_BLOCK: f32 = 7.0;
const NEGLIGIBLE_SAMPLE: f32 = 0.01;

/// The levels of one block, and its cost with and without them.
#[derive(Clone, Copy, Default)]
pub struct BlockCost {
    pub levels: Levels,
    /// The cost of the prediction's error.
    pub uncoded: f32,
    /// What the levels add to that: their bits, less the error that they remove.
    pub change: f32,
}

impl BlockCost {
    pub fn cost(&self) -> f32 {
        self.uncoded + self.change
    }
}

/// The quantiser of one size of block in luma or in chroma.
#[derive(Clone, Copy)]
struct Quantizer {
    forward: QuantParams,
    inverse: DequantParams,
    /// The quantiser step in the units of coefficients, and in those of samples.
    coefficient_step: f32,
    sample_step: f32,
}

impl Quantizer {
    fn new(scaling_qp: u32, log2: usize, bit_depth: u32) -> Self {
        let inverse = dequant_rule(scaling_qp, log2, bit_depth);
        let coefficient_step = f32::from(inverse.scale) / (1 << inverse.shift) as f32;
        let gain = 15 - bit_depth - log2 as u32;
        let forward = QuantParams {
            scale: ((1 << 20) / LEVEL_SCALE[scaling_qp as usize % 6]) as i16,
            shift: 14 + scaling_qp / 6 + gain,
            dead_zone: (coefficient_step * DEAD_ZONE + 1.0) as i16,
            group_dead_zone: (coefficient_step * GROUP_DEAD_ZONE + 1.0) as i16,
        };
        Self {
            forward,
            inverse,
            coefficient_step,
            sample_step: coefficient_step / (1 << gain) as f32,
        }
    }
}

pub struct BlockCoder {
    dsp: Dsp,
    sequence: Sequence,
    qp: Qp,
    /// For luma and chroma, by size.
    quantizers: [[Quantizer; 4]; 2],
    per_sse: [f32; 2],
    level_costs: LevelCosts,
    coefficients: Coefficients,
    quantized: [QuantizedGroup; 64],
    /// The levels of all blocks that have been tried in the current CTU.
    pub store: Vec<CoeffGroup>,
}

impl BlockCoder {
    pub fn new(dsp: Dsp, sequence: &Sequence) -> Self {
        Self {
            dsp,
            sequence: sequence.clone(),
            qp: Qp::default(),
            quantizers: quantizers(Qp::default(), sequence),
            per_sse: [0.0; 2],
            level_costs: LevelCosts::new(),
            coefficients: Coefficients::ZERO,
            quantized: [QuantizedGroup::default(); 64],
            store: Vec::new(),
        }
    }

    pub fn start_ctu(&mut self, rd: RdParams) {
        if rd.qp != self.qp {
            (self.qp, self.quantizers) = (rd.qp, quantizers(rd.qp, &self.sequence));
        }
        self.per_sse = rd.per_sse;
        self.level_costs.clear();
        self.store.clear();
    }

    /// Codes `source - prediction`. `flag` is the context of the block's coded block flag, which
    /// is weighed in the decision but not counted in the result.
    pub fn code<S: Sample>(
        &mut self,
        costs: &BinCosts,
        kind: BlockKind,
        intra: bool,
        flag: usize,
        source: Strided<'_, S>,
        prediction: Strided<'_, S>,
    ) -> BlockCost {
        let (per_sse, size) = (
            self.per_sse[kind.plane.min(1)],
            Size::square(1 << kind.log2),
        );
        let mut cost = BlockCost {
            uncoded: self.dsp.sse(source, prediction, size) as f32 * per_sse,
            ..BlockCost::default()
        };
        if cost.uncoded < NEGLIGIBLE_BLOCK + NEGLIGIBLE_SAMPLE * size.area() as f32 {
            return cost;
        }
        self.dsp.forward(
            source,
            prediction,
            Transform::new(kind.log2, intra && kind.plane == 0),
            &mut self.coefficients,
        );
        if kind.log2 > 2 || !self.sequence.transform_skip {
            (cost.levels, cost.change) = self.choose_levels(costs, kind, flag, 0.0);
            return cost;
        }
        let [transformed, skipped] = costs.both(kind.skip_context());
        let transformed_norm = l1_norm(&self.coefficients.0[..16]);
        (cost.levels, cost.change) = self.choose_levels(costs, kind, flag, transformed);
        let plain = transform_skipped(source, prediction);
        if l1_norm(&plain) < transformed_norm {
            self.coefficients.0[..16].copy_from_slice(&plain);
            let (levels, change) = self.choose_levels(costs, kind, flag, skipped);
            if levels.is_coded() && (change < cost.change || !cost.levels.is_coded()) {
                (cost.levels, cost.change) = (levels.transform_skipped(), change);
            }
        }
        cost
    }

    /// Quantises the coefficients. Returns the levels and their [`BlockCost::change`], which
    /// includes `extra_bits` if there are any levels.
    #[inline(always)]
    fn choose_levels(
        &mut self,
        costs: &BinCosts,
        kind: BlockKind,
        flag: usize,
        extra_bits: f32,
    ) -> (Levels, f32) {
        let per_sse = self.per_sse[kind.plane.min(1)];
        let quantizer = &self.quantizers[kind.plane.min(1)][kind.log2 - 2];
        let steps = self.dsp.quantize(
            &self.coefficients,
            kind.log2,
            kind.scan,
            &quantizer.forward,
            &mut self.quantized,
        );
        if steps == 0 {
            return (Levels::default(), 0.0);
        }
        let rdoq = Rdoq {
            costs,
            kind,
            per_coefficient: 1.0 / quantizer.coefficient_step,
            per_squared_step: per_sse * quantizer.sample_step * quantizer.sample_step,
            sign_hiding: self.sequence.sign_hiding,
        };
        let (start, [without, with]) = (self.store.len(), costs.both(flag));
        let change = rdoq.choose(
            &mut self.level_costs,
            &self.quantized,
            steps,
            without - with - extra_bits,
            &mut self.store,
        );
        let levels = Levels::new(start, self.store.len() - start);
        (
            levels,
            if levels.is_coded() {
                change + extra_bits
            } else {
                change
            },
        )
    }

    pub fn add_residual<S: Sample>(
        &mut self,
        kind: BlockKind,
        intra: bool,
        levels: Levels,
        target: StridedMut<'_, S>,
    ) {
        let block = CodedBlock {
            groups: levels.groups(&self.store),
            kind,
            transform: (!levels.is_untransformed())
                .then(|| Transform::new(kind.log2, intra && kind.plane == 0)),
            rule: self.quantizers[kind.plane.min(1)][kind.log2 - 2].inverse,
        };
        block.add_to(self.dsp, &mut self.coefficients, target);
    }
}

/// A 4x4 residual, on the scale of its coefficients.
#[inline(always)]
fn transform_skipped<S: Sample>(source: Strided<'_, S>, prediction: Strided<'_, S>) -> [i16; 16] {
    let mut values = [0; 16];
    for (y, row) in values.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let (wanted, got) = (source.row(y, 4), prediction.row(y, 4));
        *row = std::array::from_fn(|x| {
            ((wanted[x].get() - got[x].get()) << (13 - S::BIT_DEPTH)) as i16
        });
    }
    values
}

/// Of two blocks with equal energy, the one with the smaller sum of magnitudes has it in fewer
/// values.
#[inline(always)]
fn l1_norm(values: &[i16]) -> u32 {
    values
        .iter()
        .map(|value| u32::from(value.unsigned_abs()))
        .sum()
}

fn quantizers(qp: Qp, sequence: &Sequence) -> [[Quantizer; 4]; 2] {
    [0, 1].map(|plane| {
        let qp = scaling_qp(qp, plane, sequence.chroma_qp_offset, sequence.bit_depth);
        [2, 3, 4, 5].map(|log2| Quantizer::new(qp, log2, sequence.bit_depth))
    })
}
