//! Tries a node as two prediction blocks: halves, or with AMP a quarter and the rest. Each block
//! takes a merge candidate, the motion that one of the node's quarters has just chosen, or that of a
//! search of its own.

use super::{
    candidate::Candidate, motion::MotionResults, node::Node, state::Search, transforms::TreeShape,
};
use crate::{
    Sample,
    motion::{Motion, PredictionBlock},
    syntax::{
        CELL,
        unit::{CodingUnit, Partition, Prediction, SplitPoint},
    },
};

/// The best partition gets full RDO unless, by SATD, it costs this many bits more than the whole node.
const RDO_MARGIN: f32 = 2.0;

impl<S: Sample> Search<'_, S> {
    /// The node's quarters are the units from `first_quarter` on. They stay committed.
    pub(super) fn try_partitions(&mut self, node: &mut Node, first_quarter: usize) {
        let found = [0, 1, 2, 3].map(|index| {
            let quarter = node.square.quarter(index);
            let (x, y) = (
                quarter.x + quarter.side() / 2,
                quarter.y + quarter.side() / 2,
            );
            let covers = |unit: &CodingUnit| unit.node.rect().contains(x, y);
            match self.units[first_quarter..].iter().any(covers) {
                true => self.motion.at(x, y),
                false => Motion::NONE,
            }
        });
        // The encoder keeps one motion for each cell, so no block may be narrower.
        let is_asymmetric = self.inputs.stream.sequence.amp && node.square.side() >= 4 * CELL;
        let cuts = [SplitPoint::Half, SplitPoint::Early, SplitPoint::Late];
        let (mut least, mut best) = (node.inter_satd + RDO_MARGIN, None);
        for &cut in &cuts[..if is_asymmetric { 3 } else { 1 }] {
            for (partition, halves) in [
                (Partition::Horizontal(cut), [[0, 1], [2, 3]]),
                (Partition::Vertical(cut), [[0, 2], [1, 3]]),
            ] {
                let parts = [0, 1].map(|index| {
                    let block = PredictionBlock::new(node.square, partition, index);
                    let best = self.best_for_part(node, &block, halves[index].map(|at| found[at]));
                    // The second part's predictors may come from the first.
                    self.motion.set(block.rect, &best.unit);
                    best
                });
                let cost = parts[0].cost + parts[1].cost;
                if cost < least && parts[0].unit.motion != parts[1].unit.motion {
                    least = cost;
                    best = Some(Prediction::Inter(partition, parts.map(|part| part.unit)));
                }
            }
        }
        for unit in &self.units[first_quarter..] {
            self.motion.record(unit);
        }
        if let Some(prediction) = best {
            // Without a flag for the split, a transform that spans two parts is always split
            // (7.4.9.8).
            match self.switches.inter_transform_depth {
                0 => self.try_prediction(node, prediction, TreeShape::Quarters),
                1 => self.try_prediction(node, prediction, TreeShape::Whole),
                _ => {
                    self.try_prediction(node, prediction, TreeShape::Whole);
                    self.try_prediction(node, prediction, TreeShape::Deep);
                }
            }
        }
    }

    /// `borrowed` is the motion of the two quarters on the block's side.
    fn best_for_part(
        &mut self,
        node: &Node,
        block: &PredictionBlock,
        borrowed: [Motion; 2],
    ) -> Candidate {
        let list = self.predictor().merge_list(block);
        let mut best = self.rank_merge(block, &list)[0];
        for &motion in &borrowed[..if borrowed[0] == borrowed[1] { 1 } else { 2 }] {
            if motion.is_inter() && !list.contains(&motion) {
                best = best.or_cheaper(self.score(block, self.explicit(block, motion)));
            }
        }
        // The search takes no block with a side of three quarters.
        let is_pow2 = block.rect.size().area().is_power_of_two();
        if self.switches.partition_search && is_pow2 && self.own_references(0) > 0 {
            let (mut starts, mut results) = (node.starts, MotionResults::NONE);
            self.search_references(block, 0..1, &mut starts, &mut results);
            self.refine_pair(block, &mut results);
            best = best.or_cheaper(results.best);
        }
        best
    }
}
