//! The search of the coding quadtree, depth first. A node is tried as one unit, and then as four
//! quarters if its gate allows. The quarters stop as soon as they cost more than the whole (branch
//! and bound).

use super::{
    gates::{Feature, Gate, log_scale},
    node::{Node, ParentHints},
    state::Search,
};
use crate::{
    Sample,
    encoder::rate::RdParams,
    motion::MergeList,
    picture::Square,
    syntax::{
        CELL_LOG2, CTB, CTB_LOG2, MAX_TRANSFORM_LOG2, Qp, contexts::Contexts, slice::SliceType,
    },
};

/// The most that a node may cost. Above it, leaving the parent whole is cheaper.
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
    /// Decides and reconstructs the CTU in column `x` and row `y`. Its QP is coded against
    /// `predicted`, if that is known. Returns that QP, and its mean lambdas.
    pub fn decide_ctu(
        &mut self,
        (x, y): (usize, usize),
        predicted: Option<Qp>,
        contexts: &Contexts,
    ) -> RdParams {
        let ctu = Square::new(x * CTB, y * CTB, CTB_LOG2);
        self.prefetch((x + 1, y));
        self.costs.update(contexts);
        self.units.clear();
        self.predictions.clear();
        self.enter_ctu(ctu, predicted);
        let rd = self.rd;
        self.decide_node(ctu, None, &ParentHints::default(), Budget::UNLIMITED);
        rd
    }

    /// Decides and commits a node, and returns its cost. `merge` is its merge list, if already
    /// known. A node over its budget may be left uncommitted.
    pub(super) fn decide_node(
        &mut self,
        square: Square,
        merge: Option<&MergeList>,
        parent: &ParentHints,
        budget: Budget,
    ) -> f32 {
        let coded = self.frame.size();
        if !square.fits(coded) {
            let quarters = (0..4)
                .map(|index| square.quarter(index))
                .filter(|quarter| quarter.touches(coded));
            return quarters
                .map(|quarter| self.decide_node(quarter, None, parent, Budget::UNLIMITED))
                .sum();
        }
        self.enter_node(square);
        let node = &mut self.open_node(square, parent, budget.bits / budget.nodes as f32);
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
        let inter = self.inputs.slice.kind() != SliceType::I;
        if inter {
            self.try_inter(node, merge);
        }
        match node.square.log2 {
            log2 if log2 > MAX_TRANSFORM_LOG2 => {}
            _ if inter => self.gated_rdo(Gate::Intra, node, Self::try_intra),
            CELL_LOG2 => self.try_intra(node),
            _ => self.gated_rdo(Gate::KeyframeWhole, node, Self::try_intra),
        }
        if node.square.log2 == CELL_LOG2 && node.is_intra() {
            self.gated_rdo(Gate::IntraQuarters, node, Self::try_intra_quarters);
        }
    }

    /// The cost of a node as four quarters, which are left committed. It is infinite if the gate
    /// refuses the split or the quarters exceed the budget. Their motion is then used to try the
    /// node as two rectangles.
    fn try_split(&mut self, node: &mut Node, whole_flag: f32, budget: f32) -> f32 {
        let (first_quarter, mut split) = (self.units.len(), f32::INFINITY);
        let mut decide = |search: &mut Self, node: &mut Node| {
            let flag = search
                .costs
                .count(|bins| search.syntax().split_flag(bins, node.square, true));
            let limit = budget.min(node.cost + whole_flag);
            let rd = search.rd;
            split = flag + search.decide_quarters(node, limit - flag);
            search.rd = rd;
            (limit - split).max(0.0)
        };
        if node.unit.is_none() {
            decide(self, node);
        } else if self.inputs.slice.kind() == SliceType::I {
            self.gated(Gate::KeyframeSplit, node, decide);
        } else {
            let (gain, unevenness) = self.predictions.split_indicators(node.motion, node.square);
            node.features[Feature::CellGain] = log_scale(gain as f32 * self.rd.per_satd);
            node.features[Feature::Unevenness] = log_scale(unevenness as f32 * self.rd.per_satd);
            node.features[Feature::CostGap] = 0.0;
            self.gated(Gate::Split, node, decide);
            let has_quarters = self.units.len() > first_quarter;
            if !split.is_finite() && has_quarters && self.switches.partition_search {
                // The gate knows only splits that were finished.
                self.try_partitions(node, first_quarter);
            } else if split.is_finite() && self.switches.partitions {
                node.features[Feature::CostGap] = log_scale(node.cost + whole_flag - split);
                node.features[Feature::PARTS] =
                    log_scale((self.units.len() - first_quarter) as f32);
                self.gated(Gate::Rectangles, node, |search, node| {
                    let before = node.cost.min(split - whole_flag);
                    search.try_partitions(node, first_quarter);
                    (before - node.cost).max(0.0)
                });
            }
        }
        split
    }

    /// The cost of a node's four quarters, or infinity as soon as it is known to exceed `budget`.
    fn decide_quarters(&mut self, node: &Node, budget: f32) -> f32 {
        let (square, hints) = (node.square, node.hints());
        let in_one_region = square.log2 <= self.inputs.stream.sequence.merge_level
            && self.inputs.slice.kind() != SliceType::I;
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
                &hints,
                left,
            );
            if total >= budget {
                return f32::INFINITY;
            }
        }
        total
    }
}
