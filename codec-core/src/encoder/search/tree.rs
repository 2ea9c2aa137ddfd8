//! The walk over the coding quadtree: from the largest unit down, as far as is likely to pay.

use super::{Best, Search, motion::Starts};
use crate::{
    Sample,
    motion::MergeList,
    picture::Square,
    syntax::{CELL_LOG2, MAX_TRANSFORM_LOG2, slice::SliceType},
};

impl<S: Sample> Search<'_, S> {
    /// Decides and commits a node, and returns its cost. `merge` is its merge list, if already known.
    /// A node that cannot be had for less than `budget` may be left uncommitted.
    pub(super) fn decide_node(
        &mut self,
        node: Square,
        merge: Option<&MergeList>,
        mut starts: Starts,
        budget: f32,
    ) -> f32 {
        let coded = self.frame.size();
        if !node.fits(coded) {
            let quarters = (0..4)
                .map(|index| node.quarter(index))
                .filter(|quarter| quarter.touches(coded));
            return quarters
                .map(|quarter| self.decide_node(quarter, None, starts, f32::INFINITY))
                .sum();
        }
        let inter = self.task.slice.kind() != SliceType::I;
        let mut best = Best::NONE;
        let mut inter_satd = f32::INFINITY;
        if inter {
            inter_satd = self.try_inter(node, merge, &mut starts, &mut best);
        }
        if node.log2 <= MAX_TRANSFORM_LOG2 && (!inter || best.has_residual()) {
            self.try_intra(node, inter_satd, &mut best);
        }

        let [whole_flag, split_flag] = [false, true].map(|split| {
            self.costs
                .count(|bins| self.syntax().split_flag(bins, node, split))
        });
        if node.log2 > CELL_LOG2 && self.is_worth_splitting(node, &best) {
            let first_unit = self.units.len();
            let split = split_flag
                + self.decide_quarters(
                    node,
                    starts,
                    budget.min(best.cost + whole_flag) * 1.0 - split_flag,
                );
            if inter && self.switches.rectangles && split.is_finite() {
                self.try_rectangles(node, first_unit, &mut best);
            }
            if split < best.cost + whole_flag {
                return split;
            }
            self.units.truncate(first_unit);
        }
        match &best.unit {
            Some(unit) if best.cost + whole_flag < budget => self.commit(unit),
            _ => return f32::INFINITY,
        }
        best.cost + whole_flag
    }

    /// The cost of a node's four quarters, or infinity as soon as it is known to exceed `budget`.
    fn decide_quarters(&mut self, node: Square, starts: Starts, budget: f32) -> f32 {
        let in_one_region = node.log2 <= self.task.stream.sequence.merge_level
            && self.task.slice.kind() != SliceType::I;
        let lists = in_one_region.then(|| self.score_region(node));
        let mut total = 0.0;
        for index in 0..4 {
            total += self.decide_node(
                node.quarter(index),
                lists.as_ref().map(|lists| &lists[index]),
                starts,
                budget - total,
            );
            if total >= budget {
                return f32::INFINITY;
            }
        }
        total
    }

    fn is_worth_splitting(&self, node: Square, best: &Best) -> bool {
        let _ = node;
        best.cost > if best.is_skipped() { 200.0 } else { 30.0 }
    }
}
