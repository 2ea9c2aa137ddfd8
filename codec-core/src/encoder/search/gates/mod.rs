//! Decides which steps of the search are worth their time.
//!
//! Each optional step has a gate: a very small fitted network that estimates, from what is known of
//! the node so far, how many bits the step will save for each microsecond that it takes. A preset
//! sets the yield below which steps are left out. Gates only steer the search, so a wrong guess
//! costs bits or time but never correctness. `scripts/dev/fit-gates` makes the weights.

#[cfg(feature = "trace-gates")]
pub mod trace;
mod weights;

use std::ops::{Index, IndexMut};

const HIDDEN: usize = 16;

/// The optional steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// Motion search in the nearest references.
    Motion,
    FarReferences,
    /// Refining each vector of a bi-prediction against the other.
    BiRefinement,
    /// Coding the residual of the best candidate by SATD.
    FirstTrial,
    LaterTrial,
    TransformSplit,
    Intra,
    /// Four intra blocks of 4x4.
    IntraQuarters,
    Split,
    Rectangles,
    /// In a keyframe: a node as one unit, and as four.
    KeyWhole,
    KeySplit,
}

impl Gate {
    const COUNT: usize = Self::KeySplit as usize + 1;

    /// Doublings of a step's worth beyond its own node. Finer partitions leave better motion for
    /// later blocks to start from, and an error left uncoded shows for many pictures. Further
    /// references seldom keep their lead by SATD.
    const fn side_effects(self) -> f32 {
        match self {
            Self::Split | Self::KeySplit => 2.5,
            Self::FirstTrial => 1.5,
            Self::FarReferences => -1.0,
            _ => 0.0,
        }
    }

    /// The binary logarithm of the step's expected yield, in bits a microsecond.
    #[inline]
    pub fn expected_yield(self, evidence: &Evidence) -> f32 {
        let network = &weights::NETWORKS[self as usize];
        // Two sums halve the chain of additions. Their order is fixed, and so is the result.
        let mut sums = [network.bias, [0.0; HIDDEN]];
        for (clues, weights) in evidence
            .0
            .as_chunks::<2>()
            .0
            .iter()
            .zip(network.input.as_chunks::<2>().0)
        {
            for half in 0..2 {
                sums[half] = std::array::from_fn(|unit| {
                    sums[half][unit] + clues[half] * weights[half][unit]
                });
            }
        }
        let term = |unit: usize| {
            let sum = sums[0][unit] + sums[1][unit];
            network.output[unit] * if sum > 0.0 { sum } else { 0.0 }
        };
        let lanes: [f32; 4] = std::array::from_fn(|lane| {
            (term(lane) + term(lane + 4)) + (term(lane + 8) + term(lane + 12))
        });
        network.offset + self.side_effects() + (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
    }
}

/// One hidden layer of rectified units.
#[repr(C, align(64))]
struct Network {
    input: [[f32; HIDDEN]; Clue::COUNT],
    bias: [f32; HIDDEN],
    output: [f32; HIDDEN],
    offset: f32,
}

/// What gates go by. Costs and distances are on the scale of [`magnitude`]; a clue that is not
/// known yet is 0.
#[derive(Clone, Copy)]
pub enum Clue {
    /// The node's `log2`.
    Size,
    /// How far the CTU's QP is below that of a block which nothing refers to.
    Importance,
    /// How much smaller the units to the left and above are.
    NeighbourDepth,
    SkippedNeighbours,
    IntraNeighbours,
    /// The look-ahead's costs over the node, and how its vectors there disagree.
    LookaheadIntra,
    LookaheadInter,
    LookaheadSpread,
    /// From the best merge candidate to the look-ahead's vector.
    LookaheadDistance,
    /// The cost at which the enclosing node would stay whole, for each quarter still to come.
    Budget,
    /// What motion search gained in the enclosing node.
    ParentMotionGain,
    /// The best merge candidate's cost by SATD, its lead over the second, and its cost if skipped.
    MergeSatd,
    MergeLead,
    SkipCost,
    SkipChroma,
    /// What motion search has gained over merging, by SATD.
    MotionGain,
    /// The bits that the best candidate's motion takes, and whether it has two vectors.
    MotionBits,
    IsBi,
    /// The best unit so far: what it saves over skipping (or its cost, in a keyframe), and its levels.
    Saving,
    Levels,
    IsIntra,
    /// The SATD to be saved if each cell could have the best motion scored for it.
    CellGain,
    /// How far the worst quarter's SATD exceeds the mean.
    Unevenness,
    /// How far the step's subject lags the best: a candidate by SATD, or the whole node behind its quarters.
    Lag,
}

impl Clue {
    /// How many units the quarters came to. Once that is known, it takes the budget's place.
    pub const PARTS: Self = Self::Budget;
    const COUNT: usize = Self::Lag as usize + 1;
}

#[derive(Clone, Copy, Default)]
pub struct Evidence([f32; Clue::COUNT]);

impl Index<Clue> for Evidence {
    type Output = f32;

    fn index(&self, clue: Clue) -> &f32 {
        &self.0[clue as usize]
    }
}

impl IndexMut<Clue> for Evidence {
    fn index_mut(&mut self, clue: Clue) -> &mut f32 {
        &mut self.0[clue as usize]
    }
}

/// About `log2(1 + |value|)`, with the value's sign, and at most 20: a float's bits, read as a number.
#[inline(always)]
pub fn magnitude(value: f32) -> f32 {
    let bits = (1.0 + value.abs()).to_bits() as i32 - 1.0_f32.to_bits() as i32;
    (bits.min(20 << 23) as f32 / (1 << 23) as f32).copysign(value)
}
