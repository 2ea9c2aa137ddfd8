//! The measures of distortion that model the eye: errors at several scales, and changes of texture.

use std::{arch::aarch64::*, array};

use super::vector::{Reader, cast, exchange};
use crate::picture::{Sample, Size, Strided};

#[target_feature(enable = "neon")]
pub fn energies<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> [u32; 3] {
    let [a, b] = [a, b].map(|block| Reader::new(block, Size::square(side)));
    let squares = |total, lanes| {
        let low = vget_low_s16(lanes);
        vmlal_high_s16(vmlal_s16(total, low, low), lanes, lanes)
    };
    if side == 4 {
        // SAFETY: both blocks hold 4x4 samples.
        let [top, bottom] =
            [0, 2].map(|y| unsafe { vsubq_s16(a.at(0, y).rows4(), b.at(0, y).rows4()) });
        let (even, odd) = exchange::<64>(top, bottom);
        let twos = vpaddlq_s16(vaddq_s16(even, odd));
        let ones = squares(squares(vdupq_n_s32(0), top), bottom);
        return [
            vaddvq_s32(ones) as u32,
            vaddvq_s32(vmulq_s32(twos, twos)) as u32,
            vaddvq_s32(twos).pow(2) as u32,
        ];
    }
    let (mut ones, mut twos, mut fours) = (vdupq_n_s32(0), vdupq_n_s32(0), vdup_n_s32(0));
    for y in (0..side / 4).map(|quad| 4 * quad) {
        for x in (0..side / 8).map(|strip| 8 * strip) {
            // SAFETY: these 8x4 samples lie within both blocks.
            let rows: [int16x8_t; 4] = array::from_fn(|row| unsafe {
                vsubq_s16(a.at(x, y + row).row8(), b.at(x, y + row).row8())
            });
            ones = rows.into_iter().fold(ones, squares);
            let small = vpaddq_s16(vaddq_s16(rows[0], rows[1]), vaddq_s16(rows[2], rows[3]));
            twos = squares(twos, small);
            let large = vpaddl_s16(vadd_s16(vget_low_s16(small), vget_high_s16(small)));
            fours = vmla_s32(fours, large, large);
        }
    }
    cast([vaddvq_s32(ones), vaddvq_s32(twos), vaddv_s32(fours)])
}

#[target_feature(enable = "neon")]
pub fn texture_change<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> u64 {
    let [a, b] = [a, b].map(|block| Reader::new(block, Size::square(side)));
    let steps = |total, (upper, lower)| {
        let (left, right) = exchange::<16>(upper, lower);
        vabaq_s16(vabaq_s16(total, upper, lower), left, right)
    };
    let squared =
        |[a, b]: [int16x8_t; 2]| u64::from(vaddlvq_s16(vsubq_s16(a, b)).unsigned_abs()).pow(2);
    if side == 4 {
        // SAFETY: both blocks hold 4x4 samples.
        let rows =
            |block: Reader<'_, S>| unsafe { exchange::<64>(block.rows4(), block.at(0, 2).rows4()) };
        return squared([a, b].map(|block| steps(vdupq_n_s16(0), rows(block))));
    }
    let mut total = 0;
    for y in 0..side / 8 {
        for x in 0..side / 8 {
            total += squared([a, b].map(|block| {
                // SAFETY: the cell lies within both blocks.
                let rows = unsafe { block.at(8 * x, 8 * y).block8() };
                let pairs = [0, 2, 4, 6].map(|y| (rows[y], rows[y + 1]));
                pairs.into_iter().fold(vdupq_n_s16(0), steps)
            }));
        }
    }
    total
}
