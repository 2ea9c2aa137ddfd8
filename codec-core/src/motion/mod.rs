//! Motion, and its prediction from neighbours in space and time (8.5.3.2).

mod amvp;
mod candidates;
mod field;
mod merge;
pub mod schemes;
mod temporal;
#[cfg(test)]
mod tests;
mod vector;

#[cfg(feature = "lab")]
pub use self::{candidates::tally, temporal::StoredBlock};
pub use candidates::{Candidates, MergeList, VectorList};
pub use field::{MotionField, PredictionBlock};
pub use temporal::StoredMotion;
pub use vector::{Motion, Mv, Poc};

use self::schemes::Method;
use crate::{
    picture::Square,
    syntax::{
        CELL_LOG2,
        slice::Slice,
        unit::{Choice, Partition},
    },
};

/// Everything that the candidates of a block are derived from.
#[derive(Clone, Copy)]
pub struct Predictor<'a> {
    pub slice: &'a Slice,
    pub field: &'a MotionField,
    /// `None` where the slice has no temporal candidate.
    pub collocated: Option<&'a StoredMotion>,
    /// In a second view: the motion of the base view's picture.
    pub base: Option<&'a StoredMotion>,
    /// Log2ParMrgLevel.
    pub merge_level: usize,
    /// What replaces H.265's derivations in a research stream.
    pub method: Option<&'a dyn Method>,
}

impl Predictor<'_> {
    /// The merge list of a block. It depends on no motion inside the block's merge region.
    #[inline(always)]
    pub fn merge_list(&self, block: &PredictionBlock) -> MergeList {
        match self.method {
            None => self.standard_merge_list(block),
            Some(method) => method.merge_list(self, block),
        }
    }

    /// What a vector into one reference can be coded against.
    #[inline(always)]
    pub fn vector_predictors(
        &self,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> VectorList {
        match self.method {
            None => self.amvp_candidates(block, list, reference),
            Some(method) => method.vector_predictors(self, block, list, reference),
        }
    }

    /// What an inter unit leaves in the field for [`MotionField::set_disparity`], if anything.
    #[inline(always)]
    pub fn shared_disparity(&self, node: Square) -> Option<Mv> {
        self.method?.shared_disparity(self, node)
    }

    /// The motion of a merged block of any shape (8.5.3.2.2), if the entry that `choose` names exists.
    pub fn merged(
        &self,
        block: &PredictionBlock,
        choose: impl FnOnce(usize) -> usize,
    ) -> Option<(Choice, Motion)> {
        let narrow = block.node.log2 == CELL_LOG2 && block.partition != Partition::Whole;
        let list = if narrow && self.merge_level > 2 {
            self.merge_list(&PredictionBlock::whole(block.node))
        } else {
            self.merge_list(block)
        };
        let (choice, motion) = list.pick(choose)?;
        // Blocks of 8x4 and 4x8 are never bi-predicted.
        let first = motion.get(0).filter(|_| narrow);
        let motion = first.map_or(motion, |(reference, mv)| Motion::uni(0, reference, mv));
        Some((choice, motion))
    }
}
