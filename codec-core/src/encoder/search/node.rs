//! A node of the coding quadtree while it is being decided: its best unit so far, and the features
//! that its gates read.

use super::{
    candidate::Candidate,
    gates::{self, Feature, Features, Gate, log_scale},
    motion::StartMvs,
    state::Search,
};
use crate::{
    Sample,
    motion::{Motion, Mv},
    picture::Square,
    syntax::unit::{CodingUnit, Prediction},
};

/// What a node hands down to its quarters.
#[derive(Clone, Copy, Default)]
pub struct ParentHints {
    pub starts: StartMvs,
    pub motion_gain: f32,
}

pub struct Node {
    pub square: Square,
    /// The cheapest way found to code the node as one unit, and its cost.
    pub unit: Option<CodingUnit>,
    pub cost: f32,
    /// What savings are measured from: the cost if skipped, or 0 in a keyframe.
    pub baseline: f32,
    /// The least cost by SATD of any inter candidate, and that candidate's motion.
    pub inter_satd: f32,
    pub motion: Motion,
    pub starts: StartMvs,
    pub features: Features,
}

impl Node {
    pub fn is_intra(&self) -> bool {
        self.unit
            .as_ref()
            .is_some_and(|unit| matches!(unit.prediction, Prediction::Intra(_)))
    }

    pub fn set_motion_features(&mut self, candidate: &Candidate) {
        self.features[Feature::MotionBits] = log_scale(candidate.bits);
        self.features[Feature::IsBi] = f32::from(candidate.unit.motion.is_bi());
    }

    pub fn hints(&self) -> ParentHints {
        ParentHints {
            starts: self.starts,
            motion_gain: self.features[Feature::MotionGain],
        }
    }
}

impl<S: Sample> Search<'_, S> {
    /// A new node, with the features that are known before anything is tried. `share` is its part
    /// of its parent's budget.
    #[inline]
    pub(super) fn open_node(&self, square: Square, parent: &ParentHints, share: f32) -> Node {
        let mut features = Features::default();
        features[Feature::Size] = square.log2 as f32;
        features[Feature::Importance] = self.importance;
        features[Feature::Budget] = if share.is_finite() {
            log_scale(share)
        } else {
            0.0
        };
        features[Feature::ParentMotionGain] = parent.motion_gain;
        for (x, y) in [
            (square.x.wrapping_sub(1), square.y),
            (square.x, square.y.wrapping_sub(1)),
        ] {
            if x.max(y) != usize::MAX {
                let cell = self.modes.at(x, y);
                features[Feature::NeighbourDepth] += square.log2 as f32 - f32::from(cell.log2);
                features[Feature::SkippedNeighbours] += f32::from(cell.skipped);
                features[Feature::IntraNeighbours] += f32::from(!self.motion.at(x, y).is_inter());
            }
        }
        let summary = self.inputs.analysis.summarise(square);
        let per_satd = self.rd.per_satd * (1 << (S::BIT_DEPTH - 8)) as f32;
        features[Feature::LookaheadIntra] = log_scale(summary.intra * per_satd);
        features[Feature::LookaheadInter] = log_scale(summary.inter * per_satd);
        features[Feature::LookaheadSpread] = log_scale(summary.spread);
        Node {
            square,
            unit: None,
            cost: f32::INFINITY,
            baseline: 0.0,
            inter_satd: f32::INFINITY,
            motion: Motion::NONE,
            starts: parent.starts,
            features,
        }
    }

    /// Makes `unit` the node's best, if it is cheaper.
    #[inline]
    pub(super) fn keep_if_cheaper(&self, node: &mut Node, cost: f32, unit: &CodingUnit) {
        if cost < node.cost {
            (node.cost, node.unit) = (cost, Some(*unit));
            let groups = unit.residual.group_count();
            node.features[Feature::Saving] = log_scale(node.baseline - cost);
            node.features[Feature::Levels] = log_scale(groups as f32);
            node.features[Feature::IsIntra] = f32::from(node.is_intra());
        }
    }

    /// How far a motion is from the lookahead's vector at the middle of a node.
    pub(super) fn distance_from_lookahead(&self, square: Square, motion: Motion) -> f32 {
        let (slice, half) = (self.inputs.slice, square.side() / 2);
        let distance = |list: usize, (reference, mv): (usize, Mv)| {
            mv.distance(self.inputs.analysis.vector(
                square.x + half,
                square.y + half,
                slice.poc_distance(list, reference),
            ))
        };
        (0..2)
            .filter_map(|list| Some(distance(list, motion.get(list)?)))
            .min()
            .map_or(0.0, f32::from)
    }

    /// Takes a step if its gate's score exceeds the threshold. The step returns the bits that it
    /// saved, which only the trace reads.
    #[inline(always)]
    pub(super) fn gated(
        &mut self,
        gate: Gate,
        node: &mut Node,
        step: impl FnOnce(&mut Self, &mut Node) -> f32,
    ) {
        #[cfg(feature = "trace-gates")]
        if let Some(recording) = self.trace.start(&node.features) {
            let gain = step(self, node);
            return self.trace.record(recording, gate, gain);
        }
        if gates::score(self.dsp, gate, &node.features) > self.gate_threshold {
            step(self, node);
        }
    }

    /// As [`gated`](Self::gated), for a step whose saving is what it takes off the node's cost.
    #[inline(always)]
    pub(super) fn gated_rdo(
        &mut self,
        gate: Gate,
        node: &mut Node,
        step: impl FnOnce(&mut Self, &mut Node),
    ) {
        self.gated(gate, node, |search, node| {
            let before = node.cost;
            step(search, node);
            before - node.cost
        });
    }
}
