//! The arguments and results of kernels.

use super::tables::{INTERMEDIATE_BIAS, INTRA_ANGLES, INVERSE_ANGLES};
use crate::picture::Strided;

/// An interpolation filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Eight taps, at quarter samples.
    Luma,
    /// Four taps, at eighth samples.
    Chroma,
}

impl Filter {
    pub const fn of_plane(plane: usize) -> Self {
        if plane == 0 { Self::Luma } else { Self::Chroma }
    }

    /// How many samples before a position the filter reads.
    pub const fn reach(self) -> usize {
        match self {
            Self::Luma => 3,
            Self::Chroma => 1,
        }
    }

    pub const fn fraction_bits(self) -> u32 {
        match self {
            Self::Luma => 2,
            Self::Chroma => 3,
        }
    }
}

/// A block at a fractional position in a reference plane.
#[derive(Clone, Copy)]
pub struct SubpelBlock<'a, S> {
    /// Starts [`Filter::reach`] rows above the block and as many columns to its left.
    pub view: Strided<'a, S>,
    pub filter: Filter,
    pub fraction_x: u8,
    pub fraction_y: u8,
}

/// `sample = (first * gains[0] + second * gains[1] + offset) >> shift`, clipped, for two 14-bit
/// predictions.
#[derive(Clone, Copy, Debug)]
pub struct Blend {
    pub gains: [i16; 2],
    pub offset: i32,
    pub shift: u32,
}

impl Blend {
    /// The offset for predictions from which [`INTERMEDIATE_BIAS`] has been taken.
    pub(super) fn biased_offset(self) -> i32 {
        self.offset + INTERMEDIATE_BIAS * i32::from(self.gains[0] + self.gains[1])
    }
}

/// Where the SATDs of a block's 8x8 cells go. Both arrays have a stride of 8.
pub struct CellScores<'a> {
    pub cells: &'a mut [u32],
    /// The least that each cell has had.
    pub least: &'a mut [u32],
}

impl CellScores<'_> {
    /// Notes the SATD of a cell, and returns it.
    #[inline(always)]
    pub(super) fn set(&mut self, x: usize, y: usize, satd: u32) -> u32 {
        let cell = y * 8 + x;
        (self.cells[cell], self.least[cell]) = (satd, satd.min(self.least[cell]));
        satd
    }
}

/// The reference samples of an intra block. Both arrays start with the upper left corner sample.
#[derive(Clone)]
pub struct IntraNeighbours {
    pub above: [i16; Self::LENGTH],
    pub left: [i16; Self::LENGTH],
}

impl IntraNeighbours {
    /// The corner, twice the largest block, and room for a vector load at the end.
    pub const LENGTH: usize = 1 + 64 + 15;
    pub const ZERO: Self = Self {
        above: [0; Self::LENGTH],
        left: [0; Self::LENGTH],
    };

    /// Builds the array `ref` of 8.4.4.2.6 in `line`, with `ref[0]` at `line[N]`.
    #[inline(always)]
    pub(super) fn project<const N: usize>(&self, mode: usize, line: &mut [i16; 112]) {
        let (main, other) = if mode >= 18 {
            (&self.above, &self.left)
        } else {
            (&self.left, &self.above)
        };
        let length = (2 * N + 8).min(Self::LENGTH);
        line[N..N + length].copy_from_slice(&main[..length]);
        let angle = INTRA_ANGLES[mode];
        if angle < 0 {
            let inverse = INVERSE_ANGLES[mode - 11];
            for distance in 1..-((N as i32 * angle) >> 5) as usize {
                line[N - distance] = other[(distance * inverse + 128) >> 8];
            }
        }
    }
}

/// A transform's size and basis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transform {
    Dst4,
    Dct4,
    Dct8,
    Dct16,
    Dct32,
}

impl Transform {
    /// The transform of a block with a side of `1 << log2` (8.6.4.2).
    pub fn new(log2: usize, intra_luma: bool) -> Self {
        match log2 {
            2 if intra_luma => Self::Dst4,
            2 => Self::Dct4,
            3 => Self::Dct8,
            4 => Self::Dct16,
            _ => Self::Dct32,
        }
    }
}

/// The right shifts after the forward transform's column pass and row pass. The first leaves two
/// bits of headroom, so that the row pass's two butterfly stages stay within 16 bits.
pub(super) const fn forward_shifts(side: usize, bit_depth: u32) -> (u32, u32) {
    (side.ilog2() + bit_depth - 7, side.ilog2() + 4)
}

/// The coefficients of one transform block, row by row without gaps.
#[derive(Clone, PartialEq)]
#[repr(align(32))]
pub struct Coefficients(pub [i16; 32 * 32]);

impl Coefficients {
    pub const ZERO: Self = Self([0; 32 * 32]);
}

/// `level = (|coefficient| * scale + half) >> shift`, or 0 below the dead zone.
#[derive(Clone, Copy, Debug, Default)]
pub struct QuantParams {
    pub scale: i16,
    pub shift: u32,
    /// At least half a quantiser step, so that a coefficient that reaches it gets a level above 0.
    pub dead_zone: i16,
    /// A whole 4x4 group is zeroed unless one of its coefficients reaches this. At least
    /// `dead_zone`.
    pub group_dead_zone: i16,
}

/// `coefficient = (level * scale + half) >> shift`, saturated.
#[derive(Clone, Copy, Debug)]
pub struct DequantParams {
    pub scale: i16,
    pub shift: u32,
}

/// A 4x4 coefficient group in scan order: its coefficients, and the magnitudes of their quantised
/// levels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QuantizedGroup {
    pub coefficients: [i16; 16],
    pub magnitudes: [i16; 16],
    /// Bit `i` is set where `magnitudes[i]` is above 0.
    pub significant: u16,
}

/// The direction in which an edge runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Vertical,
    Horizontal,
}

/// The deblocking thresholds of four segments of four samples. A `tc` of 0 leaves a segment alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct DeblockThresholds {
    pub tc: [i16; 4],
    pub beta: [i16; 4],
}

/// The SAO statistics of one category: the number of samples, and the sum of their errors, each
/// clamped to `i8`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SaoStats {
    pub count: i32,
    pub error: i32,
}

/// For each SAO edge class, the two neighbours that the sample at (1, 1) is compared with (table
/// 8-13).
pub(super) const EDGE_NEIGHBOURS: [[(usize, usize); 2]; 4] = [
    [(0, 1), (2, 1)],
    [(1, 0), (1, 2)],
    [(0, 0), (2, 2)],
    [(2, 0), (0, 2)],
];
