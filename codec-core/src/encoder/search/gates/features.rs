//! The features of a node: the inputs of every gate's network. `scripts/dev/fit-gates` counts them
//! in this file.

use std::ops::{Index, IndexMut};

/// Costs and distances are on the [`log_scale`]. A feature that is not known yet is 0.
#[derive(Clone, Copy)]
pub enum Feature {
    /// The node's `log2`.
    Size,
    /// How far the node's ideal QP is below that of a block which nothing refers to.
    Importance,
    /// How much smaller the units to the left and above are.
    NeighbourDepth,
    SkippedNeighbours,
    IntraNeighbours,
    /// The lookahead's costs over the node, and how much its vectors there disagree.
    LookaheadIntra,
    LookaheadInter,
    LookaheadSpread,
    /// The distance from the best merge candidate to the lookahead's vector.
    LookaheadDistance,
    /// What is left of the parent's budget, divided among the quarters still to come.
    Budget,
    /// What motion search gained in the enclosing node.
    ParentMotionGain,
    /// The best merge candidate's SATD cost, and its lead over the second.
    MergeSatd,
    MergeLead,
    /// The cost of skipping with that candidate, and chroma's part of it.
    SkipCost,
    SkipChroma,
    /// What motion search has gained over merging, by SATD.
    MotionGain,
    /// The bits that the best candidate's motion takes, and whether it has two vectors.
    MotionBits,
    IsBi,
    /// The best unit so far: what it saves over skipping (or its cost, in a keyframe), how many
    /// groups of levels it has, and whether it is intra.
    Saving,
    Levels,
    IsIntra,
    /// The SATD to be saved if each cell could have the best motion scored for it.
    CellGain,
    /// How far the worst quarter's SATD exceeds the mean.
    Unevenness,
    /// How far what the step would try is behind the best: a candidate by SATD, or the whole node
    /// against its quarters.
    CostGap,
}

impl Feature {
    /// How many units the split node consists of. Once that is known, it replaces the budget.
    pub const PARTS: Self = Self::Budget;
    pub const COUNT: usize = Self::CostGap as usize + 1;
}

#[derive(Clone, Copy, Default)]
pub struct Features(pub(super) [f32; Feature::COUNT]);
impl Index<Feature> for Features {
    type Output = f32;

    fn index(&self, feature: Feature) -> &f32 {
        &self.0[feature as usize]
    }
}

impl IndexMut<Feature> for Features {
    fn index_mut(&mut self, feature: Feature) -> &mut f32 {
        &mut self.0[feature as usize]
    }
}

/// About `log2(1 + |value|)`, with the value's sign, and at most 20. It reads a float's exponent
/// and mantissa as one fixed-point number.
#[inline(always)]
pub fn log_scale(value: f32) -> f32 {
    let bits = (1.0 + value.abs()).to_bits() as i32 - 1.0_f32.to_bits() as i32;
    (bits.min(20 << 23) as f32 / (1 << 23) as f32).copysign(value)
}
