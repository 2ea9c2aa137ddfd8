//! Inter mode decision for one node. Merge candidates and the motion search's result are ranked by
//! SATD, and the best get full RDO. Skip and a split of the transform are tried too.

use super::{
    candidate::Candidate,
    gates::{Feature, Gate, log_scale},
    motion::MotionResults,
    node::Node,
    state::Search,
    transforms::TreeShape,
};
use crate::{
    Sample,
    motion::{MergeList, Motion, Mv, PredictionBlock},
    picture::Square,
    syntax::{
        CELL_LOG2, MAX_TRANSFORM_LOG2,
        transform_tree::Residual,
        unit::{CodingUnit, MotionCoding, Prediction, PredictionUnit},
    },
};

/// A candidate gets no full RDO if its SATD cost exceeds the best times this factor, plus these
/// bits.
const RDO_LIMIT: (f32, f32) = (1.3, 8.0);
/// A skipped node that costs more bits a sample than this has more error than quantising would
/// leave. It gets full RDO whatever the gate says, as the gate may not have been fitted on such
/// footage.
const FORCE_RDO_COST: f32 = 1.0;
/// In a second view, the base view or the own view is not searched where its lookahead cost is more
/// than this many times the other's.
const VIEW_COST_LIMIT: f32 = 1.25;

impl<S: Sample> Search<'_, S> {
    /// Tries a node as one prediction block.
    pub(super) fn try_inter(&mut self, node: &mut Node, merge: Option<&MergeList>) {
        let block = PredictionBlock::whole(node.square);
        let list = merge
            .copied()
            .unwrap_or_else(|| self.predictor().merge_list(&block));
        let [first, second] = self.rank_merge(&block, &list);
        (node.inter_satd, node.motion) = (first.cost, first.unit.motion);
        node.set_motion_features(&first);
        node.features[Feature::MergeSatd] = log_scale(first.cost);
        node.features[Feature::MergeLead] = log_scale((second.cost - first.cost).min(first.cost));
        node.features[Feature::LookaheadDistance] =
            log_scale(self.distance_from_lookahead(node.square, first.unit.motion));
        self.try_skip(node, first.unit);

        let results = self.find_motion(node, &block);
        let mut found = results.best;
        if list.contains(&found.unit.motion) {
            found = Candidate::NONE;
        }
        let ranked = match found.cost {
            cost if cost < first.cost => [found, first, second],
            cost if cost < second.cost => [first, found, second],
            _ => [first, second, found],
        };
        for (rank, candidate) in ranked.iter().enumerate().take_while(|(_, candidate)| {
            candidate.cost < ranked[0].cost * RDO_LIMIT.0 + RDO_LIMIT.1
        }) {
            node.set_motion_features(candidate);
            node.features[Feature::CostGap] = log_scale(candidate.cost - ranked[0].cost);
            let rdo = |search: &mut Self, node: &mut Node| {
                search.try_prediction(node, Prediction::whole(candidate.unit), TreeShape::Whole);
            };
            match rank {
                0 if node.cost > FORCE_RDO_COST * block.rect.size().area() as f32 => {
                    rdo(self, node)
                }
                0 => self.gated_rdo(Gate::FirstRdo, node, rdo),
                _ => self.gated_rdo(Gate::LaterRdo, node, rdo),
            }
        }
        if self.switches.motion_rdo_rounds > 0 && results.best.cost.is_finite() {
            self.try_runners_up(node, &results, &list, ranked[0].cost);
            self.refine_by_rdo(node);
        }
        if self.inputs.stream.tuning.tries_unblended {
            self.try_other_merges(node, &list, &ranked);
            if node.square.log2 > CELL_LOG2 {
                self.try_unblended(node, ranked[0].unit.motion);
            }
        }
        node.set_motion_features(&ranked[0]);
        node.features[Feature::CostGap] = 0.0;
        let shape = match self.switches.inter_transform_depth {
            2.. => Some(TreeShape::Deep),
            1 if node.square.log2 <= MAX_TRANSFORM_LOG2 => Some(TreeShape::Quarters),
            _ => None,
        };
        if let (Some(shape), Some(prediction)) =
            (shape, node.unit.as_ref().map(|unit| unit.prediction))
        {
            let unevenness = self
                .predictions
                .split_indicators(node.motion, node.square)
                .1;
            node.features[Feature::Unevenness] = log_scale(unevenness as f32 * self.rd.per_satd);
            self.gated_rdo(Gate::TransformSplit, node, |search, node| {
                search.try_prediction(node, prediction, shape)
            });
        }
    }

    /// Full RDO of the merge candidates that are not among the `ranked`.
    fn try_other_merges(&mut self, node: &mut Node, list: &MergeList, ranked: &[Candidate; 3]) {
        let (block, limit) = (
            PredictionBlock::whole(node.square),
            ranked[0].cost * RDO_LIMIT.0 + RDO_LIMIT.1,
        );
        for (choice, motion) in list.distinct() {
            let unit = PredictionUnit {
                motion,
                coding: MotionCoding::Merge(choice),
            };
            let is_new = ranked.iter().all(|tried| tried.unit.motion != motion);
            if is_new && self.score(&block, unit).cost < limit {
                self.try_prediction(node, Prediction::whole(unit), TreeShape::Whole);
            }
        }
    }

    /// Full RDO of each vector of `motion` by itself, rounded to whole samples. Bi-prediction and
    /// interpolation both average grain away, which is why SATD prefers them.
    fn try_unblended(&mut self, node: &mut Node, motion: Motion) {
        let block = PredictionBlock::whole(node.square);
        for list in 0..2 {
            if let Some((reference, mv)) = motion.get(list) {
                let whole = Mv::new(mv.x.saturating_add(2) & !3, mv.y.saturating_add(2) & !3);
                let unit = self.explicit(&block, Motion::uni(list, reference, whole));
                self.try_prediction(node, Prediction::whole(unit), TreeShape::Whole);
            }
        }
    }

    /// Makes skip the node's first unit. All savings are measured from its cost.
    fn try_skip(&mut self, node: &mut Node, merged: PredictionUnit) {
        let samples = self.predictions.samples(merged.motion, node.square.rect());
        let error = |plane: usize| {
            let block = node.square.of_plane(plane);
            let source = self.inputs.source.planes[plane].view(block.x, block.y);
            self.blocks
                .meter
                .measure(plane, block, source, samples.view(plane, block.x, block.y))
                .cost
        };
        let (luma, chroma) = (error(0), error(1) + error(2));
        let unit = CodingUnit {
            node: node.square,
            prediction: Prediction::whole(merged),
            residual: Residual::default(),
        };
        node.cost = luma
            + chroma
            + self
                .costs
                .count(|bins| self.syntax().skipped_unit(bins, node.square, merged));
        (node.unit, node.baseline) = (Some(unit), node.cost);
        node.features[Feature::SkipCost] = log_scale(node.cost);
        node.features[Feature::SkipChroma] = log_scale(chroma);
    }

    /// Explicit (AMVP) motion, from those stages of the motion search that their gates allow.
    fn find_motion(&mut self, node: &mut Node, block: &PredictionBlock) -> MotionResults {
        let (mut results, merge_cost) = (MotionResults::NONE, node.inter_satd);
        for gate in [Gate::Motion, Gate::FarReferences, Gate::BiRefinement] {
            let possible = match gate {
                Gate::Motion => true,
                Gate::FarReferences => results.best.cost.is_finite() && self.own_references(0) > 1,
                _ => results.has_pair(),
            };
            if !possible {
                continue;
            }
            self.gated(gate, node, |search, node| {
                match gate {
                    Gate::Motion => {
                        let [base, own] = search.views_to_search(node.square);
                        if own {
                            search.search_references(block, 0..1, &mut node.starts, &mut results);
                        }
                        if base {
                            search.search_base_view(block, &mut node.starts, &mut results);
                        }
                    }
                    Gate::FarReferences => search.search_references(
                        block,
                        1..usize::MAX,
                        &mut node.starts,
                        &mut results,
                    ),
                    _ => search.refine_pair(block, &mut results),
                }
                let (best, before) = (results.best, node.inter_satd);
                if best.cost < before {
                    (node.inter_satd, node.motion) = (best.cost, best.unit.motion);
                }
                node.set_motion_features(&best);
                node.features[Feature::MotionGain] = log_scale(merge_cost - best.cost);
                node.features[Feature::CostGap] = log_scale(results.bi_cost_gap());
                before - node.inter_satd
            });
        }
        results
    }

    /// Whether to search the base view for a node, and whether to search its own view.
    #[inline]
    fn views_to_search(&self, square: Square) -> [bool; 2] {
        match self.inputs.analysis.costs_by_view(square) {
            None => [false, true],
            Some(_) if self.own_references(0) == 0 => [true, false],
            Some(costs) => {
                let [base, own] = costs.map(|cost| cost as f32);
                [base <= VIEW_COST_LIMIT * own, own <= VIEW_COST_LIMIT * base]
            }
        }
    }
}
