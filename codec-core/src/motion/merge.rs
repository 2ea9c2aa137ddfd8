//! The merge candidate list (8.5.3.2.2 to 8.5.3.2.5): spatial, temporal, combined bi-predictive and
//! zero candidates, in that order.

use super::{
    MergeList, Motion, Mv, PredictionBlock, Predictor, candidates::same, field::Neighbours,
};
use crate::syntax::{
    slice::{Slice, SliceType},
    unit::Partition,
};

impl Predictor<'_> {
    pub(super) fn standard_merge_list(&self, block: &PredictionBlock) -> MergeList {
        let (slice, wanted) = (self.slice, self.slice.merge_candidates);
        let mut list = self.spatial_candidates(block);
        if list.len() < wanted
            && let Some(temporal) = self.temporal_motion(block.rect)
        {
            list.push(temporal);
        }
        if slice.kind() == SliceType::B {
            let originals = list;
            for motion in combined(&originals, slice).take(wanted.saturating_sub(list.len())) {
                list.push(motion);
            }
        }
        for index in 0..wanted.saturating_sub(list.len()) {
            let rising = index < slice.common_references();
            list.push(zero(slice, if rising { index } else { 0 }));
        }
        list.truncate(wanted);
        list
    }

    /// The neighbours that a block may merge with.
    #[inline(always)]
    pub(super) fn mergeable(&self, block: &PredictionBlock) -> Neighbours<Motion> {
        let mut neighbours = self.field.neighbours(block);
        if block.index > 0 || block.node.log2 < self.merge_level {
            for (motion, place) in neighbours.iter_mut().zip(block.neighbour_positions()) {
                if self.shares_region(block, place) {
                    *motion = Motion::NONE;
                }
            }
        }
        let [a0, a1, b0, b1, b2] = neighbours;
        // The second PU may not merge with the first: the result would be the same as a 2Nx2N CU.
        match (block.partition, block.index) {
            (Partition::Vertical(_), 1) => [a0, Motion::NONE, b0, b1, b2],
            (Partition::Horizontal(_), 1) => [a0, a1, b0, Motion::NONE, b2],
            _ => neighbours,
        }
    }

    /// Whether a luma sample lies in the block's merge region.
    #[inline(always)]
    pub(super) fn shares_region(&self, block: &PredictionBlock, (x, y): (usize, usize)) -> bool {
        ((x ^ block.rect.x) | (y ^ block.rect.y)) >> self.merge_level == 0
    }

    #[inline(always)]
    fn spatial_candidates(&self, block: &PredictionBlock) -> MergeList {
        let [a0, a1, b0, b1, b2] = self.mergeable(block);
        let mut list = MergeList::default();
        let mut offer = |motion: Motion, compared_with: &[Motion]| {
            let repeats = |&other: &Motion| other.is_inter() && same(motion, other);
            if motion.is_inter() && list.len() < 4 && !compared_with.iter().any(repeats) {
                list.push(motion);
            }
        };
        offer(a1, &[]);
        offer(b1, &[a1]);
        offer(b0, &[b1]);
        offer(a0, &[a1]);
        offer(b2, &[a1, b1]);
        list
    }
}

/// A zero candidate (8.5.3.2.5): zero vectors, with the same reference index in each of the slice's
/// lists.
#[inline(always)]
pub(super) fn zero(slice: &Slice, reference: usize) -> Motion {
    let first = Motion::uni(0, reference, Mv::ZERO);
    if slice.kind() == SliceType::B {
        first.with(1, reference, Mv::ZERO)
    } else {
        first
    }
}

/// The combined bi-predictive candidates (8.5.3.2.4): the L0 motion of one candidate with the L1
/// motion of another.
#[inline(always)]
pub(super) fn combined(originals: &[Motion], slice: &Slice) -> impl Iterator<Item = Motion> {
    #[rustfmt::skip]
    const PAIRS: [(usize, usize); 12] = [
        (0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1), (0, 3), (3, 0), (1, 3), (3, 1), (2, 3), (3, 2),
    ];
    let pairs = originals.len() * originals.len().saturating_sub(1);
    PAIRS.iter().take(pairs).filter_map(|&(first, second)| {
        let ((a, a_mv), (b, b_mv)) = (originals[first].get(0)?, originals[second].get(1)?);
        let differ = slice.lists[0][a] != slice.lists[1][b] || a_mv != b_mv;
        differ.then(|| Motion::uni(0, a, a_mv).with(1, b, b_mv))
    })
}
