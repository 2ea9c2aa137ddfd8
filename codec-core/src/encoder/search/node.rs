//! A node of the quadtree while it is being decided: its best unit so far, and the evidence for gates.

use super::{
    Search,
    gates::{Clue, Evidence, Gate, magnitude},
    motion::Starts,
};
use crate::{
    Sample,
    motion::{Motion, Mv},
    picture::Square,
    syntax::unit::{CodingUnit, Prediction},
};

/// What a node hands down to its quarters.
#[derive(Clone, Copy, Default)]
pub struct Inheritance {
    pub starts: Starts,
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
    pub starts: Starts,
    pub evidence: Evidence,
}

impl Node {
    pub fn is_intra(&self) -> bool {
        self.unit
            .as_ref()
            .is_some_and(|unit| matches!(unit.prediction, Prediction::Intra(_)))
    }

    pub fn inheritance(&self) -> Inheritance {
        Inheritance {
            starts: self.starts,
            motion_gain: self.evidence[Clue::MotionGain],
        }
    }
}

impl<S: Sample> Search<'_, S> {
    /// A node with what is known before anything is tried. `share` is its part of its parent's budget.
    #[inline]
    pub(super) fn open_node(&self, square: Square, inherited: &Inheritance, share: f32) -> Node {
        let mut evidence = Evidence::default();
        evidence[Clue::Size] = square.log2 as f32;
        evidence[Clue::Importance] = self.importance;
        evidence[Clue::Budget] = if share.is_finite() {
            magnitude(share)
        } else {
            0.0
        };
        evidence[Clue::ParentMotionGain] = inherited.motion_gain;
        for (x, y) in [
            (square.x.wrapping_sub(1), square.y),
            (square.x, square.y.wrapping_sub(1)),
        ] {
            if x.max(y) != usize::MAX {
                let cell = self.modes.at(x, y);
                evidence[Clue::NeighbourDepth] += square.log2 as f32 - f32::from(cell.log2);
                evidence[Clue::SkippedNeighbours] += f32::from(cell.skipped);
                evidence[Clue::IntraNeighbours] += f32::from(!self.motion.at(x, y).is_inter());
            }
        }
        let summary = self.task.analysis.summarise(square);
        let per_satd = self.quality.per_satd * (1 << (S::BIT_DEPTH - 8)) as f32;
        evidence[Clue::LookaheadIntra] = magnitude(summary.intra * per_satd);
        evidence[Clue::LookaheadInter] = magnitude(summary.inter * per_satd);
        evidence[Clue::LookaheadSpread] = magnitude(summary.spread);
        Node {
            square,
            unit: None,
            cost: f32::INFINITY,
            baseline: 0.0,
            inter_satd: f32::INFINITY,
            motion: Motion::NONE,
            starts: inherited.starts,
            evidence,
        }
    }

    /// Makes `unit` the node's best, if it is cheaper.
    #[inline]
    pub(super) fn offer(&self, node: &mut Node, cost: f32, unit: &CodingUnit) {
        if cost < node.cost {
            (node.cost, node.unit) = (cost, Some(*unit));
            let groups: usize = unit
                .residual
                .blocks
                .as_flattened()
                .iter()
                .map(|levels| levels.group_count())
                .sum();
            node.evidence[Clue::Saving] = magnitude(node.baseline - cost);
            node.evidence[Clue::Levels] = magnitude(groups as f32);
            node.evidence[Clue::IsIntra] = f32::from(node.is_intra());
        }
    }

    /// How far a motion is from the look-ahead's, at the middle of a node.
    pub(super) fn distance_from_lookahead(&self, square: Square, motion: Motion) -> f32 {
        let (slice, half) = (self.task.slice, square.side() / 2);
        let distance = |list: usize, (reference, mv): (usize, Mv)| {
            mv.distance(self.task.analysis.vector(
                square.x + half,
                square.y + half,
                slice.span(list, reference),
            ))
        };
        (0..2)
            .filter_map(|list| Some(distance(list, motion.get(list)?)))
            .min()
            .map_or(0.0, f32::from)
    }

    /// Takes a step if its gate expects enough of it. The step returns the bits that it gained.
    #[inline(always)]
    pub(super) fn gated(
        &mut self,
        gate: Gate,
        node: &mut Node,
        step: impl FnOnce(&mut Self, &mut Node) -> f32,
    ) {
        #[cfg(feature = "trace-gates")]
        if let Some(probe) = self.trace.probe(&node.evidence) {
            let gain = step(self, node);
            return self.trace.record(probe, gate, gain);
        }
        if gate.expected_yield(&node.evidence) > self.least_yield {
            step(self, node);
        }
    }

    /// [`gated`](Self::gated), for a step whose gain is what it takes off the node's cost.
    #[inline(always)]
    pub(super) fn gated_trial(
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
