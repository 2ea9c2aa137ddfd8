//! Scores merge candidates by SATD: those of one block, and with parallel merge those of a whole
//! merge region at once.

use std::array;

use super::{candidate::Candidate, state::Search};
use crate::{
    Sample,
    motion::{MergeList, Motion, PredictionBlock},
    picture::{Rect, Square},
    syntax::unit::{MotionCoding, PredictionUnit},
};

impl<S: Sample> Search<'_, S> {
    /// The two best of a block's merge candidates.
    pub(super) fn rank_merge(
        &mut self,
        block: &PredictionBlock,
        list: &MergeList,
    ) -> [Candidate; 2] {
        let mut ranked = [Candidate::NONE; 2];
        for (choice, motion) in list.distinct() {
            let candidate = self.score(
                block,
                PredictionUnit {
                    motion,
                    coding: MotionCoding::Merge(choice),
                },
            );
            if candidate.cost < ranked[0].cost {
                ranked = [candidate, ranked[0]];
            } else if candidate.cost < ranked[1].cost {
                ranked[1] = candidate;
            }
        }
        ranked
    }

    /// The merge lists of the quarters of a node that lies within one merge region.
    ///
    /// No list there depends on a decision in the region, so all four are known before any quarter
    /// is decided. They share few motions, and each is predicted and scored once, in one wide pass
    /// over the quarters that list it.
    pub(super) fn score_region(&mut self, node: Square) -> [MergeList; 4] {
        let lists: [_; 4] = array::from_fn(|index| {
            self.predictor()
                .merge_list(&PredictionBlock::whole(node.quarter(index)))
        });
        for (index, list) in lists.iter().enumerate().take(3) {
            for (_, motion) in list
                .distinct()
                .filter(|(_, motion)| !lists[..index].iter().any(|list| list.contains(motion)))
            {
                if let Some(area) = shared_area(node, &lists, motion) {
                    self.predictions.satd(motion, area);
                }
            }
        }
        lists
    }
}

/// The half or whole of `node` that holds the quarters which list `motion`, if two or more do.
fn shared_area(node: Square, lists: &[MergeList; 4], motion: Motion) -> Option<Rect> {
    let (Square { x, y, .. }, side, half) = (node, node.side(), node.side() / 2);
    match lists.each_ref().map(|list| list.contains(&motion)) {
        [true, true, false, false] => Some(Rect::new(x, y, side, half)),
        [false, false, true, true] => Some(Rect::new(x, y + half, side, half)),
        [true, false, true, false] => Some(Rect::new(x, y, half, side)),
        [false, true, false, true] => Some(Rect::new(x + half, y, half, side)),
        users => (users.iter().filter(|&&user| user).count() > 1).then(|| node.rect()),
    }
}
