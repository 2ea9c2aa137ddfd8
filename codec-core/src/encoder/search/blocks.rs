//! Full RDO of one transform block: the forward transform, quantisation, RDOQ, and for 4x4 blocks
//! transform skip.
//!
//! Plain squared error of inter blocks is measured on the coefficients, so only those that are
//! chosen need an inverse transform. Other trials are reconstructed. Intra blocks need that even for
//! plain error: the transform's gain is not quite 1, which flatters a mode with a large residual.

use super::{distortion::DistortionMeter, level_costs::LevelCosts, rdoq::Rdoq};
use crate::{
    Sample,
    dsp::{Coefficients, DequantParams, QuantParams, QuantizedGroup, Transform},
    encoder::shared::Stream,
    picture::{Size, Square, Strided, StridedMut},
    preset::DeadZones,
    reconstruct::residual::{CodedBlock, LEVEL_SCALE, dequant_rule, scaling_qp},
    syntax::{
        Qp,
        bins::BinCosts,
        residual::{self, BlockKind},
        scaling_list::{FLAT, ScalingLists},
        unit::{CoeffGroup, Levels},
    },
};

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
    fn new(scaling_qp: u32, log2: usize, bit_depth: u32, dead_zones: DeadZones) -> Self {
        let inverse = dequant_rule(scaling_qp, log2, bit_depth);
        let coefficient_step = f32::from(inverse.scale) / (1 << inverse.shift) as f32;
        let gain = 15 - bit_depth - log2 as u32;
        let forward = QuantParams {
            scale: ((1 << 20) / LEVEL_SCALE[scaling_qp as usize % 6]) as i16,
            shift: 14 + scaling_qp / 6 + gain,
            dead_zone: (coefficient_step * dead_zones.coefficient + 1.0) as i16,
            group_dead_zone: (coefficient_step * dead_zones.group + 1.0) as i16,
        };
        Self {
            forward,
            inverse,
            coefficient_step,
            sample_step: coefficient_step / (1 << gain) as f32,
        }
    }
}

/// Levels that RDOQ has chosen.
#[derive(Clone, Copy, Default)]
struct Choice {
    levels: Levels,
    /// As [`BlockCost::change`], by RDOQ's own measure.
    change: f32,
    /// Those of the transform_skip_flag.
    extra_bits: f32,
    /// All of its bits, by RDOQ's estimate. Set only if the trial is to be reconstructed.
    bits: f32,
}

pub struct BlockCoder<'a, S> {
    stream: &'a Stream<S>,
    qp: Qp,
    pub meter: DistortionMeter,
    /// For luma and chroma, by size.
    quantizers: [[Quantizer; 4]; 2],
    /// By size, the inverse of each coefficient's scaling factor. Empty without scaling lists.
    inverse_factors: Vec<Coefficients>,
    level_costs: LevelCosts,
    coefficients: Coefficients,
    quantized: [QuantizedGroup; 64],
    /// The levels of all blocks that have been tried in the current CTU.
    pub store: Vec<CoeffGroup>,
    trial: [S; 32 * 32],
}

impl<'a, S: Sample> BlockCoder<'a, S> {
    pub fn new(stream: &'a Stream<S>) -> Self {
        let sequence = &stream.sequence;
        Self {
            stream,
            qp: Qp::default(),
            meter: DistortionMeter::new(stream.dsp, &stream.tuning),
            quantizers: quantizers(Qp::default(), stream),
            inverse_factors: sequence
                .scaling_lists
                .iter()
                .flat_map(inverse_factors)
                .collect(),
            level_costs: LevelCosts::new(),
            coefficients: Coefficients::ZERO,
            quantized: [QuantizedGroup::default(); 64],
            store: Vec::new(),
            trial: [S::default(); 32 * 32],
        }
    }

    pub fn start_ctu(&mut self, qp: Qp) {
        if qp != self.qp {
            (self.qp, self.quantizers) = (qp, quantizers(qp, self.stream));
        }
        self.level_costs.clear();
        self.store.clear();
    }

    /// Codes `source - prediction`. `flag` is the context of the block's coded block flag, which
    /// is weighed in the decision but not counted in the result.
    pub fn code(
        &mut self,
        costs: &BinCosts,
        (kind, block): (BlockKind, Square),
        intra: bool,
        flag: usize,
        source: Strided<'_, S>,
        prediction: Strided<'_, S>,
    ) -> BlockCost {
        let distortion = self.meter.measure(kind.plane, block, source, prediction);
        let empty = BlockCost {
            uncoded: distortion.cost,
            ..BlockCost::default()
        };
        let (per_block, per_sample) = self.stream.switches.dead_zones.block;
        if distortion.error < per_block + per_sample * block.size().area() as f32 {
            return empty;
        }
        let transform = Transform::new(kind.log2, intra && kind.plane == 0);
        self.stream
            .dsp
            .forward(source, prediction, transform, &mut self.coefficients);
        let [without, with] = costs.both(flag);
        let (per_sse, limit) = (
            distortion.per_sse() * self.stream.tuning.rdoq_weight,
            without - with,
        );
        let is_exact = self.stream.switches.exact_trials;
        let reconstructs = intra || is_exact || !self.meter.is_plain();
        let choose = |coder: &mut Self, extra_bits| {
            coder.choose_levels(costs, kind, per_sse, limit, extra_bits, reconstructs)
        };
        let Choice {
            levels,
            mut change,
            extra_bits,
            mut bits,
        } = if kind.log2 > 2 || !self.stream.sequence.transform_skip {
            choose(self, 0.0)
        } else {
            let [transformed_bits, skipped_bits] = costs.both(kind.skip_context());
            let transformed_norm = l1_norm(&self.coefficients.0[..16]);
            let mut best = choose(self, transformed_bits);
            let plain = transform_skipped(source, prediction);
            if l1_norm(&plain) < transformed_norm {
                self.coefficients.0[..16].copy_from_slice(&plain);
                let other = choose(self, skipped_bits);
                if other.levels.is_coded()
                    && (other.change < best.change || !best.levels.is_coded())
                {
                    best = Choice {
                        levels: other.levels.transform_skipped(),
                        ..other
                    };
                }
            }
            best
        };
        if levels.is_coded() && reconstructs {
            if is_exact {
                let (groups, hides) =
                    (levels.groups(&self.store), self.stream.sequence.sign_hiding);
                bits = extra_bits + costs.count(|bins| residual::write(bins, kind, groups, hides));
            }
            let mut trial = StridedMut::new(&mut self.trial, block.side());
            trial.copy_from(prediction, block.size());
            let rule = self.quantizers[kind.plane.min(1)][kind.log2 - 2].inverse;
            coded_block(self.stream, &self.store, (kind, intra), levels, rule).add_to(
                self.stream.dsp,
                &mut self.coefficients,
                trial,
            );
            let trial = Strided::new(&self.trial, block.side());
            change =
                bits + self.meter.measure(kind.plane, block, source, trial).cost - empty.uncoded;
            if change >= limit {
                return empty;
            }
        }
        BlockCost {
            levels,
            change,
            ..empty
        }
    }

    /// Quantises the coefficients. The block stays empty unless its levels, with `extra_bits`, change
    /// the cost by less than `limit`.
    #[inline(always)]
    fn choose_levels(
        &mut self,
        costs: &BinCosts,
        kind: BlockKind,
        per_sse: f32,
        limit: f32,
        extra_bits: f32,
        needs_bits: bool,
    ) -> Choice {
        let dsp = self.stream.dsp;
        // From here on, all coefficients have one step, and an error of one step costs the same.
        if let Some(factors) = self.inverse_factors.get(kind.log2 - 2) {
            dsp.weigh(&mut self.coefficients, kind.log2, factors);
        }
        let quantizer = &self.quantizers[kind.plane.min(1)][kind.log2 - 2];
        let steps = dsp.quantize(
            &self.coefficients,
            kind.log2,
            kind.scan,
            &quantizer.forward,
            &mut self.quantized,
        );
        if steps == 0 {
            return Choice::default();
        }
        let rdoq = Rdoq {
            dsp,
            costs,
            kind,
            per_coefficient: 1.0 / quantizer.coefficient_step,
            per_squared_step: per_sse * quantizer.sample_step * quantizer.sample_step,
            sign_hiding: self.stream.sequence.sign_hiding,
        };
        let start = self.store.len();
        let (tables, store) = (&mut self.level_costs, &mut self.store);
        let change =
            extra_bits + rdoq.choose(tables, &self.quantized, steps, limit - extra_bits, store);
        match &self.store[start..] {
            [] => Choice::default(),
            groups => Choice {
                levels: Levels::new(start, groups.len()),
                change,
                extra_bits,
                bits: match needs_bits {
                    true => change + rdoq.removed_error(groups, &self.quantized),
                    false => 0.0,
                },
            },
        }
    }

    pub fn add_residual(
        &mut self,
        kind: BlockKind,
        intra: bool,
        levels: Levels,
        target: StridedMut<'_, S>,
    ) {
        let rule = self.quantizers[kind.plane.min(1)][kind.log2 - 2].inverse;
        let block = coded_block(self.stream, &self.store, (kind, intra), levels, rule);
        block.add_to(self.stream.dsp, &mut self.coefficients, target);
    }
}

#[inline(always)]
fn coded_block<'a, S>(
    stream: &'a Stream<S>,
    store: &'a [CoeffGroup],
    (kind, intra): (BlockKind, bool),
    levels: Levels,
    rule: DequantParams,
) -> CodedBlock<'a> {
    let lists = stream.sequence.scaling_lists.as_ref();
    CodedBlock {
        groups: levels.groups(store),
        kind,
        transform: (!levels.is_untransformed())
            .then(|| Transform::new(kind.log2, intra && kind.plane == 0)),
        rule,
        scaling_list: lists.map(|lists| lists.of(kind.log2, kind.plane, intra)),
    }
}

/// The encoder's lists differ only by size, and have no factor below the flat one.
fn inverse_factors(lists: &ScalingLists) -> [Coefficients; 4] {
    [2, 3, 4, 5].map(|log2| {
        let (list, mut inverse) = (lists.of(log2, 0, true), Coefficients::ZERO);
        for (value, (x, y)) in inverse
            .0
            .iter_mut()
            .zip(Size::square(1 << log2).positions())
        {
            *value =
                (i32::from(i16::MAX) * i32::from(FLAT) / i32::from(list.factor(log2, x, y))) as i16;
        }
        inverse
    })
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

fn quantizers<S>(qp: Qp, stream: &Stream<S>) -> [[Quantizer; 4]; 2] {
    let (sequence, dead_zones) = (&stream.sequence, stream.switches.dead_zones);
    [0, 1].map(|plane| {
        let qp = scaling_qp(qp, plane, sequence.chroma_qp_offset, sequence.bit_depth);
        [2, 3, 4, 5].map(|log2| Quantizer::new(qp, log2, sequence.bit_depth, dead_zones))
    })
}
