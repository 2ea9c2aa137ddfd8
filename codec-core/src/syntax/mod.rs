//! H.265 syntax (clauses 7 and 9): writes headers and CABAC bins, and estimates their cost in bits.
//! The decoder shares the data types, tables and context derivations.
//!
//! CU, PU and CTU are the coding unit, prediction unit and coding tree unit. A *layer* is a value
//! of nuh_layer_id, that is, one view of a stereo stream. Temporal layers are not signalled: every
//! picture is written with TemporalId 0.

pub mod arithmetic;
pub mod bins;
mod bits;
pub mod coding_unit;
pub mod contexts;
mod level;
pub mod mode_map;
pub mod multiview;
pub mod nal;
pub mod parameter_sets;
pub mod research;
pub mod residual;
pub mod sao;
pub mod scaling_list;
pub mod sei;
pub mod slice;
pub mod transform_tree;
pub mod unit;
pub mod weights;

/// Coding tree blocks are always 64x64.
pub const CTB_LOG2: usize = 6;
pub const CTB: usize = 1 << CTB_LOG2;
/// The smallest CU is 8x8. That is also one *cell* of the per-picture maps.
pub const CELL_LOG2: usize = 3;
pub const CELL: usize = 1 << CELL_LOG2;
/// The largest transform is 32x32.
pub const MAX_TRANSFORM_LOG2: usize = 5;

/// A quantisation parameter, without the offset for bit depth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Qp(u8);

impl Qp {
    /// The legal value nearest to `value`.
    pub fn new(value: i32) -> Self {
        Self(value.clamp(0, 51) as u8)
    }

    pub fn get(self) -> i32 {
        self.0.into()
    }

    /// CuQpDeltaVal for this QP. It spans only half of all QPs in each direction, and the sum wraps
    /// around (8.6.1).
    pub fn delta_from(self, predicted: Self, bit_depth: u32) -> i32 {
        let count = 52 + 6 * (bit_depth as i32 - 8);
        (self.get() - predicted.get() + count / 2).rem_euclid(count) - count / 2
    }

    /// QpC for this luma QP and the PPS's offset (table 8-10). It may be negative.
    pub fn chroma(self, offset: i32) -> i32 {
        const QPC_FROM_30: [i32; 14] = [29, 30, 31, 32, 33, 33, 34, 34, 35, 35, 36, 36, 37, 37];
        match self.get() + offset {
            index @ ..30 => index,
            index @ 30..44 => QPC_FROM_30[index as usize - 30],
            index => index - 6,
        }
    }
}
