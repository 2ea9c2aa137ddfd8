//! Chooses among the inter modes of a unit: by SATD first, and then by rate and distortion.

use super::{
    Search,
    blocks::Trial,
    gates::{Clue, Gate, magnitude},
    motion::Findings,
    node::Node,
};
use crate::{
    Sample,
    dsp::Scan,
    motion::{MergeList, Motion, PredictionBlock},
    picture::Square,
    syntax::{
        MAX_TRANSFORM_LOG2, contexts as ctx,
        residual::BlockKind,
        unit::{
            Choice, CodingUnit, Cut, MotionCoding, Partition, Prediction, PredictionUnit, Residual,
        },
    },
};

/// Candidates beyond this multiple of the best by SATD, plus these bits, never get a trial.
const TRIAL_LIMIT: (f32, f32) = (1.3, 8.0);
/// A skipped node that costs more bits a sample than this has more error than quantising would
/// leave. Its residual is tried whatever the gate says, which may never have met such footage.
const GROSS_ERROR: f32 = 1.0;
/// In a second view, neither the base view nor its own is searched where the look-ahead finds it
/// this many times dearer than the other.
const VIEW_ALLOWANCE: f32 = 1.25;
/// Rectangles get a trial unless, by SATD, they cost this many bits more than the whole.
const RECTANGLE_ALLOWANCE: f32 = 2.0;

/// A way to predict one block, with its cost by SATD and the bits within that.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub unit: PredictionUnit,
    pub cost: f32,
    pub bits: f32,
}

impl Candidate {
    pub const NONE: Self = Self {
        unit: PredictionUnit {
            motion: Motion::NONE,
            coding: MotionCoding::Merge(Choice::ONLY),
        },
        cost: f32::INFINITY,
        bits: 0.0,
    };

    #[inline(always)]
    pub fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }

    fn describe(&self, node: &mut Node) {
        node.evidence[Clue::MotionBits] = magnitude(self.bits);
        node.evidence[Clue::IsBi] = f32::from(self.unit.motion.is_bi());
    }
}

impl<S: Sample> Search<'_, S> {
    /// Tries a node as one prediction block.
    pub(super) fn try_inter(&mut self, node: &mut Node, merge: Option<&MergeList>) {
        let block = PredictionBlock::whole(node.square);
        let list = merge
            .copied()
            .unwrap_or_else(|| self.predictor().merge_list(&block));
        let [first, second] = self.rank_merge(&block, &list);
        (node.inter_satd, node.motion) = (first.cost, first.unit.motion);
        first.describe(node);
        node.evidence[Clue::MergeSatd] = magnitude(first.cost);
        node.evidence[Clue::MergeLead] = magnitude((second.cost - first.cost).min(first.cost));
        node.evidence[Clue::LookaheadDistance] =
            magnitude(self.distance_from_lookahead(node.square, first.unit.motion));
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
            candidate.cost < ranked[0].cost * TRIAL_LIMIT.0 + TRIAL_LIMIT.1
        }) {
            candidate.describe(node);
            node.evidence[Clue::Lag] = magnitude(candidate.cost - ranked[0].cost);
            let trial = |search: &mut Self, node: &mut Node| {
                search.try_prediction(node, Prediction::whole(candidate.unit), false);
            };
            match rank {
                0 if node.cost > GROSS_ERROR * block.rect.size().area() as f32 => trial(self, node),
                0 => self.gated_trial(Gate::FirstTrial, node, trial),
                _ => self.gated_trial(Gate::LaterTrial, node, trial),
            }
        }
        ranked[0].describe(node);
        node.evidence[Clue::Lag] = 0.0;
        let may_split =
            self.switches.inter_transform_split && node.square.log2 <= MAX_TRANSFORM_LOG2;
        if let Some(unit) = node.unit.filter(|_| may_split) {
            let unevenness = self.predictions.room_for_parts(node.motion, node.square).1;
            node.evidence[Clue::Unevenness] = magnitude(unevenness as f32 * self.quality.per_satd);
            self.gated_trial(Gate::TransformSplit, node, |search, node| {
                search.try_prediction(node, unit.prediction, true)
            });
        }
    }

    /// The node's first unit, from which all savings are measured.
    fn try_skip(&mut self, node: &mut Node, merged: PredictionUnit) {
        let samples = self.predictions.samples(merged.motion, node.square.rect());
        let error = |plane: usize| {
            let block = node.square.of_plane(plane);
            let source = self.task.source.planes[plane].view(block.x, block.y);
            self.dsp
                .sse(source, samples.view(plane, block.x, block.y), block.size()) as f32
                * self.quality.per_sse[plane.min(1)]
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
        node.evidence[Clue::SkipCost] = magnitude(node.cost);
        node.evidence[Clue::SkipChroma] = magnitude(chroma);
    }

    /// The best explicit motion, from as many stages of search as seem worth while.
    fn find_motion(&mut self, node: &mut Node, block: &PredictionBlock) -> Candidate {
        let (mut findings, merge_cost) = (Findings::NONE, node.inter_satd);
        for gate in [Gate::Motion, Gate::FarReferences, Gate::BiRefinement] {
            let possible = match gate {
                Gate::Motion => true,
                Gate::FarReferences => findings.best.cost.is_finite() && self.own_references(0) > 1,
                _ => findings.has_pair(),
            };
            if !possible {
                continue;
            }
            self.gated(gate, node, |search, node| {
                match gate {
                    Gate::Motion => {
                        let [base, own] = search.promising_views(node.square);
                        if own {
                            search.search_references(block, 0..1, &mut node.starts, &mut findings);
                        }
                        if base {
                            search.search_base_view(block, &mut node.starts, &mut findings);
                        }
                    }
                    Gate::FarReferences => search.search_references(
                        block,
                        1..usize::MAX,
                        &mut node.starts,
                        &mut findings,
                    ),
                    _ => search.refine_pair(block, &mut findings),
                }
                let (best, before) = (findings.best, node.inter_satd);
                if best.cost < before {
                    (node.inter_satd, node.motion) = (best.cost, best.unit.motion);
                }
                best.describe(node);
                node.evidence[Clue::MotionGain] = magnitude(merge_cost - best.cost);
                node.evidence[Clue::Lag] = magnitude(findings.pair_lag());
                before - node.inter_satd
            });
        }
        findings.best
    }

    /// Whether the base view is worth a search for a node, and whether its own is.
    #[inline]
    fn promising_views(&self, square: Square) -> [bool; 2] {
        match self.task.analysis.costs_by_view(square) {
            None => [false, true],
            Some(_) if self.own_references(0) == 0 => [true, false],
            Some(costs) => {
                let [base, own] = costs.map(|cost| cost as f32);
                [base <= VIEW_ALLOWANCE * own, own <= VIEW_ALLOWANCE * base]
            }
        }
    }

    /// Tries a node as two rectangles, each merged or with motion that its quarters have just found.
    /// Those are the units from `first_quarter` on, and they stay committed.
    pub(super) fn try_rectangles(&mut self, node: &mut Node, first_quarter: usize) {
        let centre = |quarter: Square| {
            self.motion.at(
                quarter.x + quarter.side() / 2,
                quarter.y + quarter.side() / 2,
            )
        };
        let found = [0, 1, 2, 3].map(|index| centre(node.square.quarter(index)));
        let mut cheapest = (node.inter_satd + RECTANGLE_ALLOWANCE, None);
        for (partition, halves) in [
            (Partition::Stacked(Cut::Half), [[0, 1], [2, 3]]),
            (Partition::SideBySide(Cut::Half), [[0, 2], [1, 3]]),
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
            // Where a unit has no say, a transform that spans two parts is split (7.4.9.8).
            self.try_prediction(node, prediction, !self.switches.inter_transform_split);
        }
    }

    #[inline]
    pub(super) fn score(&mut self, block: &PredictionBlock, unit: PredictionUnit) -> Candidate {
        let bits = self
            .costs
            .count(|bins| self.syntax().prediction_unit(bins, block.node, &unit));
        Candidate {
            unit,
            bits,
            cost: self.predictions.satd(unit.motion, block.rect) as f32 * self.quality.per_satd
                + bits,
        }
    }

    /// Offers a prediction without residual, and with it: in one transform, or `split` into four.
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
        let (mut coded, mut total) = (bare, Trial::default());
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
                    self.task.source.planes[plane].view(x, y),
                );
                let trial = self.blocks.code(
                    &self.costs,
                    kind,
                    false,
                    flag,
                    source,
                    samples.view(plane, x, y),
                );
                coded.residual.blocks[plane][index] = trial.levels;
                total.uncoded += trial.uncoded;
                total.change += trial.change;
            }
            // Further planes can only add to the cost.
            if total.cost() > node.cost {
                return;
            }
        }
        if total.uncoded < node.cost {
            self.offer(node, total.uncoded + self.header_bits(&bare), &bare);
        }
        if !coded.residual.is_empty() {
            self.offer(node, total.cost() + self.header_bits(&coded), &coded);
        }
    }
}
