//! The walk over the coding quadtree: from the largest unit down, as far as is likely to pay.

use super::{
    Search,
    gates::{Clue, Gate, magnitude},
    node::{Inheritance, Node},
};
use crate::{
    Sample,
    motion::MergeList,
    picture::Square,
    syntax::{CELL_LOG2, MAX_TRANSFORM_LOG2, slice::SliceType},
};

/// What a node may cost, beyond which its parent is better left whole.
#[derive(Clone, Copy)]
pub struct Budget {
    pub bits: f32,
    /// How many nodes, this one included, have to share it.
    pub nodes: usize,
}

impl Budget {
    pub const UNLIMITED: Self = Self {
        bits: f32::INFINITY,
        nodes: 1,
    };
}

impl<S: Sample> Search<'_, S> {
    /// Decides and commits a node, and returns its cost. `merge` is its merge list, if already known.
    /// A node over its budget may be left uncommitted.
    pub(super) fn decide_node(
        &mut self,
        square: Square,
        merge: Option<&MergeList>,
        inherited: &Inheritance,
        budget: Budget,
    ) -> f32 {
        let coded = self.frame.size();
        if !square.fits(coded) {
            let quarters = (0..4)
                .map(|index| square.quarter(index))
                .filter(|quarter| quarter.touches(coded));
            return quarters
                .map(|quarter| self.decide_node(quarter, None, inherited, Budget::UNLIMITED))
                .sum();
        }
        let node = &mut self.open_node(square, inherited, budget.bits / budget.nodes as f32);
        #[cfg(feature = "trace-gates")]
        let first_step = self.trace.position();
        self.try_whole(node, merge);

        let (mut split, mut whole_flag) = (f32::INFINITY, 0.0);
        let first_quarter = self.units.len();
        if square.log2 > CELL_LOG2 {
            #[cfg(feature = "trace-gates")]
            let whole_steps = first_step..self.trace.position();
            whole_flag = self
                .costs
                .count(|bins| self.syntax().split_flag(bins, square, false));
            split = self.try_split(node, whole_flag, budget.bits);
            #[cfg(feature = "trace-gates")]
            self.trace
                .discount(whole_steps, node.cost + whole_flag, split);
        }
        let whole = node.cost + whole_flag;
        if split < whole {
            return split;
        }
        self.units.truncate(first_quarter);
        match &node.unit {
            Some(unit) if whole < budget.bits => self.commit(unit),
            _ => return f32::INFINITY,
        }
        whole
    }

    fn try_whole(&mut self, node: &mut Node, merge: Option<&MergeList>) {
        let inter = self.task.slice.kind() != SliceType::I;
        if inter {
            self.try_inter(node, merge);
        }
        match node.square.log2 {
            log2 if log2 > MAX_TRANSFORM_LOG2 => {}
            _ if inter => self.gated_trial(Gate::Intra, node, Self::try_intra),
            CELL_LOG2 => self.try_intra(node),
            _ => self.gated_trial(Gate::KeyWhole, node, Self::try_intra),
        }
        if node.square.log2 == CELL_LOG2 && node.is_intra() {
            self.gated_trial(Gate::IntraQuarters, node, Self::try_intra_quarters);
        }
    }

    /// The cost of a node as four quarters, which are left committed; infinite if not worth finding.
    /// What the quarters find may improve the node as one unit too.
    fn try_split(&mut self, node: &mut Node, whole_flag: f32, budget: f32) -> f32 {
        let (first_quarter, mut split) = (self.units.len(), f32::INFINITY);
        let mut decide = |search: &mut Self, node: &mut Node| {
            let flag = search
                .costs
                .count(|bins| search.syntax().split_flag(bins, node.square, true));
            let limit = budget.min(node.cost + whole_flag);
            split = flag + search.decide_quarters(node, limit - flag);
            (limit - split).max(0.0)
        };
        if node.unit.is_none() {
            decide(self, node);
        } else if self.task.slice.kind() == SliceType::I {
            self.gated(Gate::KeySplit, node, decide);
        } else {
            let (gain, unevenness) = self.predictions.room_for_parts(node.motion, node.square);
            node.evidence[Clue::CellGain] = magnitude(gain as f32 * self.quality.per_satd);
            node.evidence[Clue::Unevenness] = magnitude(unevenness as f32 * self.quality.per_satd);
            node.evidence[Clue::Lag] = 0.0;
            self.gated(Gate::Split, node, decide);
            if split.is_finite() && self.switches.rectangles {
                node.evidence[Clue::Lag] = magnitude(node.cost + whole_flag - split);
                node.evidence[Clue::PARTS] = magnitude((self.units.len() - first_quarter) as f32);
                self.gated(Gate::Rectangles, node, |search, node| {
                    let before = node.cost.min(split - whole_flag);
                    search.try_rectangles(node, first_quarter);
                    (before - node.cost).max(0.0)
                });
            }
        }
        split
    }

    /// The cost of a node's four quarters, or infinity as soon as it is known to exceed `budget`.
    fn decide_quarters(&mut self, node: &Node, budget: f32) -> f32 {
        let (square, inheritance) = (node.square, node.inheritance());
        let in_one_region = square.log2 <= self.task.stream.sequence.merge_level
            && self.task.slice.kind() != SliceType::I;
        let lists = in_one_region.then(|| self.score_region(square));
        let mut total = 0.0;
        for index in 0..4 {
            let left = Budget {
                bits: budget - total,
                nodes: 4 - index,
            };
            total += self.decide_node(
                square.quarter(index),
                lists.as_ref().map(|lists| &lists[index]),
                &inheritance,
                left,
            );
            if total >= budget {
                return f32::INFINITY;
            }
        }
        total
    }
}
