//! Merge candidates (8.5.3.2.2 to 8.5.3.2.5).

use std::ops::Deref;

use super::{Motion, Mv, PredictionBlock, Predictor};
use crate::syntax::{slice::SliceType, unit::Partition};

#[derive(Clone, Copy, Debug, Default)]
pub struct MergeList {
    candidates: [Motion; 5],
    len: usize,
}

impl MergeList {
    #[inline(always)]
    fn push(&mut self, motion: Motion) {
        self.candidates[self.len] = motion;
        self.len += 1;
    }

    /// Each motion with its index, leaving out repeats, which only cost more.
    pub fn distinct(&self) -> impl Iterator<Item = (u8, Motion)> {
        let first_of_its_kind =
            |&(index, motion): &(usize, &Motion)| !self[..index].contains(motion);
        self.iter()
            .enumerate()
            .filter(first_of_its_kind)
            .map(|(index, &motion)| (index as u8, motion))
    }
}

impl Deref for MergeList {
    type Target = [Motion];

    fn deref(&self) -> &[Motion] {
        &self.candidates[..self.len]
    }
}

impl Predictor<'_> {
    /// The merge list of a block. It depends on no motion inside the block's merge region.
    pub fn merge_list(&self, block: &PredictionBlock) -> MergeList {
        let (wanted, bi) = (
            self.slice.merge_candidates,
            self.slice.kind() == SliceType::B,
        );
        let mut list = self.spatial_candidates(block);
        if list.len < wanted {
            let from = |motion: Motion, index| {
                self.temporal(block.rect, index, 0)
                    .map_or(motion, |mv| motion.with(index, 0, mv))
            };
            let first = from(Motion::NONE, 0);
            if first.is_inter() {
                list.push(if bi { from(first, 1) } else { first });
            }
        }
        if bi {
            self.combine(&mut list);
        }
        let lengths = self.slice.lists.each_ref().map(Vec::len);
        let references = if bi {
            lengths[0].min(lengths[1])
        } else {
            lengths[0]
        };
        for index in 0..wanted.saturating_sub(list.len) {
            let reference = if index < references { index } else { 0 };
            let zero = Motion::uni(0, reference, Mv::ZERO);
            list.push(if bi {
                zero.with(1, reference, Mv::ZERO)
            } else {
                zero
            });
        }
        list.len = wanted;
        list
    }

    #[inline(always)]
    fn spatial_candidates(&self, block: &PredictionBlock) -> MergeList {
        let mut neighbours = self.field.neighbours(block);
        if block.index > 0 || block.node.log2 < self.merge_level {
            for (motion, (x, y)) in neighbours.iter_mut().zip(block.neighbour_positions()) {
                if ((x ^ block.rect.x) | (y ^ block.rect.y)) >> self.merge_level == 0 {
                    *motion = Motion::NONE;
                }
            }
        }
        let [a0, mut a1, b0, mut b1, b2] = neighbours;
        // Merging a second part with the first would only restate the whole unit.
        match (block.partition, block.index) {
            (Partition::SideBySide, 1) => a1 = Motion::NONE,
            (Partition::Stacked, 1) => b1 = Motion::NONE,
            _ => {}
        }
        let mut list = MergeList::default();
        for (motion, is_new) in [
            (a1, true),
            (b1, b1 != a1),
            (b0, b0 != b1),
            (a0, a0 != a1),
            (b2, b2 != a1 && b2 != b1),
        ] {
            if motion.is_inter() && is_new && list.len < 4 {
                list.push(motion);
            }
        }
        list
    }

    /// Combined bi-predictive candidates (8.5.3.2.4).
    #[inline(always)]
    fn combine(&self, list: &mut MergeList) {
        const PAIRS: [(usize, usize); 12] = [
            (0, 1),
            (1, 0),
            (0, 2),
            (2, 0),
            (1, 2),
            (2, 1),
            (0, 3),
            (3, 0),
            (1, 3),
            (3, 1),
            (2, 3),
            (3, 2),
        ];
        let lists = &self.slice.lists;
        for &(first, second) in PAIRS.iter().take(list.len * list.len.saturating_sub(1)) {
            if list.len >= self.slice.merge_candidates {
                return;
            }
            if let (Some((a, a_mv)), Some((b, b_mv))) = (list[first].get(0), list[second].get(1))
                && (lists[0][a] != lists[1][b] || a_mv != b_mv)
            {
                list.push(Motion::uni(0, a, a_mv).with(1, b, b_mv));
            }
        }
    }
}
