//! Inter mode decision for one node. Merge candidates and the motion search's result are ranked by
//! SATD, and the best get full RDO. Skip, a transform split and two rectangles are tried too.

use super::{
    blocks::BlockCost,
    candidate::Candidate,
    gates::{Feature, Gate, log_scale},
    motion::MotionResults,
    node::Node,
    state::Search,
};
use crate::{
    Sample,
    dsp::Scan,
    motion::{MergeList, Motion, PredictionBlock},
    picture::Square,
    syntax::{
        MAX_TRANSFORM_LOG2, contexts as ctx,
        residual::BlockKind,
        unit::{CodingUnit, Partition, Prediction, PredictionUnit, Residual, SplitPoint},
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
/// Rectangles get full RDO unless, by SATD, they cost this many bits more than the whole node.
const RECTANGLE_MARGIN: f32 = 2.0;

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

        let mut found = self.find_motion(node, &block);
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
                search.try_prediction(node, Prediction::whole(candidate.unit), false);
            };
            match rank {
                0 if node.cost > FORCE_RDO_COST * block.rect.size().area() as f32 => {
                    rdo(self, node)
                }
                0 => self.gated_rdo(Gate::FirstRdo, node, rdo),
                _ => self.gated_rdo(Gate::LaterRdo, node, rdo),
            }
        }
        node.set_motion_features(&ranked[0]);
        node.features[Feature::CostGap] = 0.0;
        let may_split =
            self.switches.inter_transform_split && node.square.log2 <= MAX_TRANSFORM_LOG2;
        if let Some(unit) = node.unit.filter(|_| may_split) {
            let unevenness = self
                .predictions
                .split_indicators(node.motion, node.square)
                .1;
            node.features[Feature::Unevenness] = log_scale(unevenness as f32 * self.rd.per_satd);
            self.gated_rdo(Gate::TransformSplit, node, |search, node| {
                search.try_prediction(node, unit.prediction, true)
            });
        }
    }

    /// Makes skip the node's first unit. All savings are measured from its cost.
    fn try_skip(&mut self, node: &mut Node, merged: PredictionUnit) {
        let samples = self.predictions.samples(merged.motion, node.square.rect());
        let error = |plane: usize| {
            let block = node.square.of_plane(plane);
            let source = self.inputs.source.planes[plane].view(block.x, block.y);
            self.dsp
                .sse(source, samples.view(plane, block.x, block.y), block.size()) as f32
                * self.rd.per_sse[plane.min(1)]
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

    /// The best explicit (AMVP) motion, from those stages of the motion search that their gates
    /// allow.
    fn find_motion(&mut self, node: &mut Node, block: &PredictionBlock) -> Candidate {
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
        results.best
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

    /// Tries a node as two rectangles. Each takes a merge candidate, or the motion that one of its
    /// two quarters has just chosen. The quarters are the units from `first_quarter` on, and they
    /// stay committed.
    pub(super) fn try_rectangles(&mut self, node: &mut Node, first_quarter: usize) {
        let centre = |quarter: Square| {
            self.motion.at(
                quarter.x + quarter.side() / 2,
                quarter.y + quarter.side() / 2,
            )
        };
        let found = [0, 1, 2, 3].map(|index| centre(node.square.quarter(index)));
        let mut cheapest = (node.inter_satd + RECTANGLE_MARGIN, None);
        for (partition, halves) in [
            (Partition::Horizontal(SplitPoint::Half), [[0, 1], [2, 3]]),
            (Partition::Vertical(SplitPoint::Half), [[0, 2], [1, 3]]),
        ] {
            let mut parts = [Candidate::NONE; 2];
            for (index, [a, b]) in halves.into_iter().enumerate() {
                let block = PredictionBlock::new(node.square, partition, index);
                let list = self.predictor().merge_list(&block);
                parts[index] = self.rank_merge(&block, &list)[0];
                for motion in [
                    found[a],
                    if found[b] == found[a] {
                        Motion::NONE
                    } else {
                        found[b]
                    },
                ] {
                    if motion.is_inter() && !list.contains(&motion) {
                        parts[index] = parts[index]
                            .or_cheaper(self.score(&block, self.explicit(&block, motion)));
                    }
                }
                // The second part's predictors may come from the first.
                self.motion.set(block.rect, &parts[index].unit);
            }
            let cost = parts[0].cost + parts[1].cost;
            if cost < cheapest.0 && parts[0].unit.motion != parts[1].unit.motion {
                cheapest = (
                    cost,
                    Some(Prediction::Inter(partition, parts.map(|part| part.unit))),
                );
            }
        }
        for unit in &self.units[first_quarter..] {
            self.motion.record(unit);
        }
        if let Some(prediction) = cheapest.1 {
            // Without a flag for the split, a transform that spans two parts is always split
            // (7.4.9.8).
            self.try_prediction(node, prediction, !self.switches.inter_transform_split);
        }
    }

    /// Full RDO of a prediction: without a residual, and with one, in one transform or `split` into
    /// four.
    fn try_prediction(&mut self, node: &mut Node, prediction: Prediction, split: bool) {
        let (Prediction::Inter(partition, parts), square) = (prediction, node.square) else {
            return;
        };
        let samples = if partition == Partition::Whole {
            self.predictions.samples(parts[0].motion, square.rect())
        } else {
            for (index, part) in parts.iter().enumerate() {
                let area = partition.rect(square, index);
                let samples = self.predictions.samples(part.motion, area);
                for plane in 0..3 {
                    let area = area.of_plane(plane);
                    self.scratch
                        .view_mut(plane, area.x, area.y)
                        .copy_from(samples.view(plane, area.x, area.y), area.size());
                }
            }
            &self.scratch
        };
        let split = split || square.log2 > MAX_TRANSFORM_LOG2;
        let bare = CodingUnit {
            node: square,
            prediction,
            residual: Residual {
                split,
                ..Residual::default()
            },
        };
        let (mut coded, mut total) = (bare, BlockCost::default());
        for plane in 0..3 {
            let flag = if plane == 0 {
                ctx::CBF_LUMA + usize::from(!split)
            } else {
                ctx::CBF_CHROMA
            };
            for index in 0..bare.transform_blocks(plane) {
                let Square { x, y, log2 } = bare.transform_block(plane, index);
                let (kind, source) = (
                    BlockKind {
                        plane,
                        log2,
                        scan: Scan::Diagonal,
                    },
                    self.inputs.source.planes[plane].view(x, y),
                );
                let block = self.blocks.code(
                    &self.costs,
                    kind,
                    false,
                    flag,
                    source,
                    samples.view(plane, x, y),
                );
                coded.residual.blocks[plane][index] = block.levels;
                total.uncoded += block.uncoded;
                total.change += block.change;
            }
            // Further planes can only add to the cost.
            if total.cost() > node.cost {
                return;
            }
        }
        if total.uncoded < node.cost {
            self.keep_if_cheaper(node, total.uncoded + self.header_bits(&bare), &bare);
        }
        if !coded.residual.is_empty() {
            self.keep_if_cheaper(node, total.cost() + self.header_bits(&coded), &coded);
        }
    }
}
