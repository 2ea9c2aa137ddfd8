//! Loads, stores and shuffles that the kernels share.

use std::{arch::aarch64::*, array};

pub use bytemuck::must_cast as cast;

pub use crate::dsp::extent::{Reader, Writer};
use crate::picture::Sample;

impl<S: Sample> Reader<'_, S> {
    /// 8 samples, as 16-bit lanes.
    #[inline]
    #[target_feature(enable = "neon")]
    pub unsafe fn row8(self) -> int16x8_t {
        // SAFETY: either branch reads 8 samples, which the caller keeps within the checked extent.
        unsafe {
            if S::WIDE {
                self.read()
            } else {
                cast(vmovl_u8(self.read()))
            }
        }
    }

    /// 4 samples of each of two rows, as 16-bit lanes.
    #[inline]
    #[target_feature(enable = "neon")]
    pub unsafe fn rows4(self) -> int16x8_t {
        let next = self.at(0, 1);
        // SAFETY: either branch reads 4 samples of 2 rows, which the caller keeps within the checked extent.
        unsafe {
            if S::WIDE {
                vcombine_s16(self.read(), next.read())
            } else {
                let both = vset_lane_u32::<1>(next.read(), vdup_n_u32(self.read()));
                cast(vmovl_u8(cast(both)))
            }
        }
    }

    /// An 8x8 block, as 16-bit lanes.
    #[inline]
    #[target_feature(enable = "neon")]
    pub unsafe fn block8(self) -> [int16x8_t; 8] {
        // SAFETY: the caller keeps the block within the checked extent.
        array::from_fn(|y| unsafe { self.at(0, y).row8() })
    }
}

impl<S: Sample> Writer<'_, S> {
    /// Clips the first `W` (4 or 8) lanes and writes them as a row.
    #[inline]
    #[target_feature(enable = "neon")]
    pub unsafe fn row<const W: usize>(self, lanes: int16x8_t) {
        // SAFETY: each arm writes `W` samples, which the caller keeps within the checked extent.
        unsafe {
            match (W, S::WIDE) {
                (4, true) => self.write(vget_low_s16(clip::<S>(lanes))),
                (4, false) => self.write(vget_lane_u32::<0>(cast(vqmovun_s16(lanes)))),
                (_, true) => self.write(clip::<S>(lanes)),
                (_, false) => self.write(vqmovun_s16(lanes)),
            }
        }
    }

    /// Clips 8 lanes and writes them as two rows of 4.
    #[inline]
    #[target_feature(enable = "neon")]
    pub unsafe fn rows4(self, lanes: int16x8_t) {
        // SAFETY: both write 4 samples of a row, which the caller keeps within the checked extent.
        unsafe {
            self.row::<4>(lanes);
            if S::WIDE {
                self.at(0, 1).write(vget_high_s16(clip::<S>(lanes)));
            } else {
                (self.at(0, 1)).write(vget_lane_u32::<1>(cast(vqmovun_s16(lanes))));
            }
        }
    }
}

/// The first 8 values.
#[inline(always)]
pub fn load(values: &[i16]) -> int16x8_t {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..8]))
}

#[inline]
#[target_feature(enable = "neon")]
fn clip<S: Sample>(lanes: int16x8_t) -> int16x8_t {
    vminq_s16(
        vmaxq_s16(lanes, vdupq_n_s16(0)),
        vdupq_n_s16(S::PEAK as i16),
    )
}

/// `lanes`, limited to `-limit..=limit`.
#[inline]
#[target_feature(enable = "neon")]
pub fn clamp(lanes: int16x8_t, limit: int16x8_t) -> int16x8_t {
    vminq_s16(vmaxq_s16(lanes, vnegq_s16(limit)), limit)
}

/// Eight 32-bit lanes.
#[derive(Clone, Copy)]
pub struct Sums(pub int32x4_t, pub int32x4_t);

impl Sums {
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn splat(value: i32) -> Self {
        Self(vdupq_n_s32(value), vdupq_n_s32(value))
    }

    /// Adds `row` times a lane of `weights`.
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn plus<const LANE: i32>(self, row: int16x8_t, weights: int16x8_t) -> Self {
        Self(
            vmlal_laneq_s16::<LANE>(self.0, vget_low_s16(row), weights),
            vmlal_high_laneq_s16::<LANE>(self.1, row, weights),
        )
    }

    /// Adds each of up to eight `rows` times its own lane of `weights`.
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn plus_each(mut self, rows: &[int16x8_t], weights: int16x8_t) -> Self {
        // A lane is part of the instruction, so this cannot be a loop.
        macro_rules! lanes {
            ($($lane:literal)*) => {$(
                if let Some(&row) = rows.get($lane) {
                    self = self.plus::<$lane>(row, weights);
                }
            )*};
        }
        lanes!(0 1 2 3 4 5 6 7);
        self
    }

    /// The low 16 bits of `self >> SHIFT`.
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn truncated<const SHIFT: i32>(self) -> int16x8_t {
        vshrn_high_n_s32::<SHIFT>(vshrn_n_s32::<SHIFT>(self.0), self.1)
    }

    /// `self >> shift`, rounded to nearest and saturated to 16 bits.
    #[inline]
    #[target_feature(enable = "neon")]
    pub fn rounded(self, shift: u32) -> int16x8_t {
        let shift = vdupq_n_s32(-(shift as i32));
        let [low, high] = [self.0, self.1].map(|lanes| vrshlq_s32(lanes, shift));
        vqmovn_high_s32(vqmovn_s32(low), high)
    }
}

/// The even lanes of `a` and `b` in turn, and then their odd lanes, for lanes of `BITS` bits.
#[inline]
#[target_feature(enable = "neon")]
pub fn exchange<const BITS: usize>(a: int16x8_t, b: int16x8_t) -> (int16x8_t, int16x8_t) {
    match BITS {
        16 => (vtrn1q_s16(a, b), vtrn2q_s16(a, b)),
        32 => (
            cast(vtrn1q_s32(cast(a), cast(b))),
            cast(vtrn2q_s32(cast(a), cast(b))),
        ),
        _ => (
            cast(vtrn1q_s64(cast(a), cast(b))),
            cast(vtrn2q_s64(cast(a), cast(b))),
        ),
    }
}

/// Replaces each two rows that are `distance` (1, 2 or 4) apart by what `combine` makes of them.
#[inline(always)]
pub fn in_pairs(
    rows: [int16x8_t; 8],
    distance: usize,
    combine: impl Fn(int16x8_t, int16x8_t) -> (int16x8_t, int16x8_t),
) -> [int16x8_t; 8] {
    let mut result = rows;
    for pair in 0..4 {
        let first = pair / distance * 2 * distance + pair % distance;
        (result[first], result[first + distance]) = combine(rows[first], rows[first + distance]);
    }
    result
}

#[inline]
#[target_feature(enable = "neon")]
pub fn transpose8(rows: [int16x8_t; 8]) -> [int16x8_t; 8] {
    let rows = in_pairs(rows, 1, |a, b| exchange::<16>(a, b));
    let rows = in_pairs(rows, 2, |a, b| exchange::<32>(a, b));
    in_pairs(rows, 4, |a, b| exchange::<64>(a, b))
}
