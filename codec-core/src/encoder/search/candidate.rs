//! Inter candidates, and their cost by SATD, on which they are ranked before full RDO.

use super::state::Search;
use crate::{
    Sample,
    motion::{Motion, PredictionBlock},
    syntax::unit::{CandidateIndex, MotionCoding, PredictionUnit},
};

/// A way to predict one block. `cost` is its SATD cost, which includes the `bits` of its motion.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub unit: PredictionUnit,
    pub cost: f32,
    pub bits: f32,
}

impl Candidate {
    pub const NONE: Self = Self {
        unit: PredictionUnit {
            motion: Motion::NONE,
            coding: MotionCoding::Merge(CandidateIndex::ONLY),
        },
        cost: f32::INFINITY,
        bits: 0.0,
    };

    #[inline(always)]
    pub fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }
}

impl<S: Sample> Search<'_, S> {
    #[inline]
    pub(super) fn score(&mut self, block: &PredictionBlock, unit: PredictionUnit) -> Candidate {
        let bits = self
            .costs
            .count(|bins| self.syntax().prediction_unit(bins, block.node, &unit));
        Candidate {
            unit,
            bits,
            cost: self.predictions.satd(unit.motion, block.rect) as f32 * self.rd.per_satd + bits,
        }
    }
}
