//! The explicit (AMVP) coding of vectors, and a quick estimate of its bits for the motion search.

use super::state::Search;
use crate::{
    Sample,
    motion::{AmvpList, Motion, Mv, PredictionBlock},
    syntax::{
        contexts as ctx,
        unit::{CandidateIndex, MotionCoding, PredictionUnit},
    },
};

/// Estimates the bits of a vector, given its predictors.
#[derive(Clone, Copy)]
pub struct MvCost {
    pub predictors: AmvpList,
    /// The bits of a component that differs by 0, by 1, and (apart from its Exp-Golomb code) by
    /// more.
    bits: [f32; 3],
}

impl MvCost {
    #[inline(always)]
    fn against(&self, predictor: Mv, mv: Mv) -> f32 {
        let part = |difference: i16| {
            let magnitude = difference.unsigned_abs();
            self.bits[usize::from(magnitude.min(2))] + (2 * (magnitude | 1).ilog2()) as f32
        };
        part((mv - predictor).x) + part((mv - predictor).y)
    }

    /// The bits against the better of the first two predictors, which are all that H.265 has.
    #[inline(always)]
    pub fn of(&self, mv: Mv) -> f32 {
        let [first, second] = self.predictors.leading_pair();
        let (first, second) = (self.against(first, mv), self.against(second, mv));
        if second < first { second } else { first }
    }

    /// The index of the predictor that makes `mv` cheapest. Each index past the second costs a bit
    /// more.
    #[inline(always)]
    fn nearest(&self, mv: Mv) -> usize {
        let [first, second] = self.predictors.leading_pair();
        let (first, second) = (self.against(first, mv), self.against(second, mv));
        let mut best = if second < first {
            (1, second)
        } else {
            (0, first)
        };
        for index in 2..self.predictors.len() {
            let bits = self.against(self.predictors[index], mv) + (index - 1) as f32;
            if bits < best.1 {
                best = (index, bits);
            }
        }
        best.0
    }
}

/// A vector into one reference, and how it would be coded.
#[derive(Clone, Copy)]
pub struct ListMv {
    pub list: usize,
    pub reference: usize,
    pub mv: Mv,
    pub mv_cost: MvCost,
}

impl ListMv {
    pub fn motion(&self) -> Motion {
        Motion::uni(self.list, self.reference, self.mv)
    }
}

/// The explicit coding of one vector, or of one from each list.
pub fn explicit_unit(vectors: &[ListMv]) -> PredictionUnit {
    let (mut motion, mut predictors, mut differences) =
        (Motion::NONE, [CandidateIndex::ONLY; 2], [Mv::ZERO; 2]);
    for &ListMv {
        list,
        reference,
        mv,
        mv_cost,
    } in vectors
    {
        let index = mv_cost.nearest(mv);
        motion = motion.with(list, reference, mv);
        predictors[list] = mv_cost.predictors.choice(index);
        differences[list] = mv - mv_cost.predictors[index];
    }
    PredictionUnit {
        motion,
        coding: MotionCoding::Amvp {
            predictors,
            differences,
        },
    }
}

impl<S: Sample> Search<'_, S> {
    /// `motion`, coded against the block's predictors.
    pub(super) fn explicit(&self, block: &PredictionBlock, motion: Motion) -> PredictionUnit {
        let vector = |list| {
            motion
                .get(list)
                .map(|(reference, mv)| self.vector(block, list, reference, mv))
        };
        match (vector(0), vector(1)) {
            (Some(first), Some(second)) => explicit_unit(&[first, second]),
            (first, second) => explicit_unit(first.or(second).as_slice()),
        }
    }

    pub(super) fn vector(
        &self,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
        mv: Mv,
    ) -> ListMv {
        let ([zero, nonzero], [one, more]) = (
            self.costs.both(ctx::MVD_GREATER0),
            self.costs.both(ctx::MVD_GREATER1),
        );
        let bits = [zero, nonzero + one + 1.0, nonzero + more + 1.0];
        ListMv {
            list,
            reference,
            mv,
            mv_cost: MvCost {
                predictors: self.predictor().amvp_list(block, list, reference),
                bits,
            },
        }
    }
}
