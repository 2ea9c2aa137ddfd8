//! Motion vector prediction (8.5.3.2): the merge and AMVP candidate lists, from spatial neighbours
//! and from the co-located picture (TMVP). The encoder and the decoder share it.
//!
//! A vector's *POC distance* is the POC of its picture minus that of its reference. A
//! *disparity* is a vector from the second view into the base view. A *merge region* is the square
//! set by Log2ParMrgLevel, inside which merge lists can be derived in parallel.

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
pub use candidates::{AmvpList, Candidates, MergeList};
pub use field::{MotionField, PredictionBlock};
pub use temporal::StoredMotion;
pub use vector::{Motion, Mv, Poc};

use self::schemes::Method;
use crate::{
    picture::Square,
    syntax::{
        CELL_LOG2,
        slice::Slice,
        unit::{CandidateIndex, Partition},
    },
};

/// Derives the merge and AMVP candidates of a picture's blocks, and holds the inputs for that.
#[derive(Clone, Copy)]
pub struct Predictor<'a> {
    pub slice: &'a Slice,
    pub field: &'a MotionField,
    /// The co-located picture's motion, or `None` if the slice has no TMVP.
    pub collocated: Option<&'a StoredMotion>,
    /// In a second view: the motion of the base view's picture.
    pub base: Option<&'a StoredMotion>,
    /// Log2ParMrgLevel.
    pub merge_level: usize,
    /// In a research stream, the method that replaces H.265's derivations.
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

    /// The AMVP candidates for a vector that points to `reference` of `list`.
    #[inline(always)]
    pub fn amvp_list(&self, block: &PredictionBlock, list: usize, reference: usize) -> AmvpList {
        match self.method {
            None => self.amvp_candidates(block, list, reference),
            Some(method) => method.amvp_list(self, block, list, reference),
        }
    }

    /// The disparity to store for an inter CU with [`MotionField::set_disparity`], if the method
    /// has one.
    #[inline(always)]
    pub fn shared_disparity(&self, node: Square) -> Option<Mv> {
        self.method?.shared_disparity(self, node)
    }

    /// Derives the motion of a merge PU of any shape (8.5.3.2.2). `choose` gets the highest index
    /// that can be coded, and returns merge_idx. The result is `None` if the list has no such
    /// candidate.
    pub fn merged(
        &self,
        block: &PredictionBlock,
        choose: impl FnOnce(usize) -> usize,
    ) -> Option<(CandidateIndex, Motion)> {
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
