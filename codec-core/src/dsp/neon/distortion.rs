//! Distortion metrics (SAD, SSE and SATD), and an exhaustive block search by SAD.

use std::{arch::aarch64::*, array};

use super::vector::{Reader, cast, exchange, in_pairs};
use crate::{
    dsp::CellScores,
    picture::{Sample, Size, Strided},
};

#[target_feature(enable = "neon")]
pub fn sad<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    assert!(size.h.is_multiple_of(4) && size.h <= 64);
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    // SAFETY: each arm reads its own width, and four rows at a time of a multiple of four.
    unsafe {
        match size.w {
            8 => sad_rows::<S, 1>(a, b, size.h),
            16 => sad_rows::<S, 2>(a, b, size.h),
            32 => sad_rows::<S, 4>(a, b, size.h),
            64 => sad_rows::<S, 8>(a, b, size.h),
            width => unreachable!("no block is {width} wide"),
        }
    }
}

/// # Safety
/// Both blocks hold `STRIPS` times 8 by `height` samples, and `height` is a multiple of 4.
#[inline]
#[target_feature(enable = "neon")]
unsafe fn sad_rows<S: Sample, const STRIPS: usize>(
    mut a: Reader<'_, S>,
    mut b: Reader<'_, S>,
    height: usize,
) -> u32 {
    // A strip's 64 differences of 10 bits just fit a lane.
    let mut totals = [vdupq_n_u16(0); STRIPS];
    for _ in 0..height / 4 {
        for _ in 0..4 {
            for (strip, total) in totals.iter_mut().enumerate() {
                let (a, b) = (a.at(8 * strip, 0), b.at(8 * strip, 0));
                // SAFETY: each arm reads its own strip, or also the next one, which exists.
                *total = unsafe {
                    match (S::WIDE, STRIPS, strip % 2) {
                        (true, ..) => vabaq_u16(*total, a.read(), b.read()),
                        (_, 1, _) => vabal_u8(*total, a.read(), b.read()),
                        (.., 0) => vpadalq_u8(*total, vabdq_u8(a.read(), b.read())),
                        _ => *total,
                    }
                };
            }
            (a, b) = (a.at(0, 1), b.at(0, 1));
        }
    }
    let used = totals.into_iter().step_by(if S::WIDE { 1 } else { 2 });
    vaddvq_u32(used.fold(vdupq_n_u32(0), |sum, total| vpadalq_u16(sum, total)))
}

#[target_feature(enable = "neon")]
pub fn sad_around(block: Strided<'_, u8>, window: Strided<'_, u8>) -> [u32; 4] {
    let (block, window) = (
        Reader::new(block, Size::square(8)),
        Reader::new(window, Size::square(10)),
    );
    let mut totals = [vdupq_n_u16(0); 4];
    for y in 0..8 {
        for (total, (dx, dy)) in totals.iter_mut().zip([(0, 1), (2, 1), (1, 0), (1, 2)]) {
            // SAFETY: these are eight columns of a row of the block, and of the window moved by at most 2.
            *total =
                unsafe { vabal_u8(*total, block.at(0, y).read(), window.at(dx, y + dy).read()) };
        }
    }
    cast(vpaddlq_u16(sum_halves(totals)))
}

/// The sums of the first vector's low half and of its high half, then those of the second's, and so
/// on.
#[inline]
#[target_feature(enable = "neon")]
fn sum_halves([a, b, c, d]: [uint16x8_t; 4]) -> uint16x8_t {
    vpaddq_u16(vpaddq_u16(a, b), vpaddq_u16(c, d))
}

#[target_feature(enable = "neon")]
pub fn sse<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    assert!(size.h.is_multiple_of(4) && size.w.is_power_of_two() && size.w >= 4);
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    let (mut low, mut high) = (vdupq_n_s32(0), vdupq_n_s32(0));
    let mut add = |a, b| {
        let difference = vsubq_s16(a, b);
        low = vmlal_s16(low, vget_low_s16(difference), vget_low_s16(difference));
        high = vmlal_high_s16(high, difference, difference);
    };
    for quad in 0..size.h / 4 {
        let (a, b) = (a.at(0, 4 * quad), b.at(0, 4 * quad));
        // SAFETY: both branches read four rows of the block's width.
        unsafe {
            if size.w == 4 {
                add(a.rows4(), b.rows4());
                add(a.at(0, 2).rows4(), b.at(0, 2).rows4());
            }
            for strip in 0..size.w / 8 {
                for y in 0..4 {
                    add(a.at(8 * strip, y).row8(), b.at(8 * strip, y).row8());
                }
            }
        }
    }
    vaddvq_s32(vaddq_s32(low, high)) as u32
}

#[target_feature(enable = "neon")]
pub fn satd<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    if size.w == 4 {
        return hadamard4(a, b);
    }
    let mut total = vdupq_n_u32(0);
    each_cell(a, b, size, |_, _, lanes| total = vaddq_u32(total, lanes));
    vaddvq_u32(total) / 2
}

#[target_feature(enable = "neon")]
pub fn satd_cells<S: Sample>(
    a: Strided<'_, S>,
    b: Strided<'_, S>,
    size: Size,
    mut scores: CellScores<'_>,
) -> u32 {
    let mut total = 0;
    each_cell(a, b, size, |x, y, lanes| {
        total += scores.set(x, y, vaddvq_u32(lanes) / 2)
    });
    total
}

#[inline]
#[target_feature(enable = "neon")]
fn butterfly((p, q): (int16x8_t, int16x8_t)) -> (int16x8_t, int16x8_t) {
    (vaddq_s16(p, q), vsubq_s16(p, q))
}

/// Half the sum of the magnitudes after one more butterfly, since |p + q| + |p - q| = 2 max(|p|, |q|).
#[inline]
#[target_feature(enable = "neon")]
fn larger((p, q): (int16x8_t, int16x8_t)) -> uint16x8_t {
    cast(vmaxq_s16(vabsq_s16(p), vabsq_s16(q)))
}

#[inline]
#[target_feature(enable = "neon")]
fn hadamard4<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>) -> u32 {
    let [a, b] = [a, b].map(|block| Reader::new(block, Size::square(4)));
    // SAFETY: both blocks were just checked to hold 4x4 samples.
    let rows = |y| unsafe { vsubq_s16(a.at(0, y).rows4(), b.at(0, y).rows4()) };
    let (p, q) = butterfly((rows(0), rows(2)));
    let (p, q) = butterfly(exchange::<64>(p, q));
    let (p, q) = butterfly(exchange::<16>(p, q));
    vaddlvq_u16(larger(exchange::<32>(p, q)))
}

/// Calls `take` with the column and row of each 8x8 cell, and with lanes that add up to half the
/// sum of the magnitudes of its Hadamard transform.
#[inline]
#[target_feature(enable = "neon")]
fn each_cell<S: Sample>(
    a: Strided<'_, S>,
    b: Strided<'_, S>,
    size: Size,
    mut take: impl FnMut(usize, usize, uint32x4_t),
) {
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    for y in 0..size.h / 8 {
        for x in 0..size.w / 8 {
            // SAFETY: the cell lies within both blocks.
            let [a, b] = [a, b].map(|block| unsafe { block.at(8 * x, 8 * y).block8() });
            let mut rows = array::from_fn(|y| vsubq_s16(a[y], b[y]));
            for distance in [1, 2, 4] {
                rows = in_pairs(rows, distance, |p, q| butterfly((p, q)));
            }
            // Each step of a transposition brings together the columns of one stage.
            rows = in_pairs(rows, 1, |p, q| butterfly(exchange::<16>(p, q)));
            rows = in_pairs(rows, 2, |p, q| butterfly(exchange::<32>(p, q)));
            let last = |y: usize| larger(exchange::<64>(rows[y], rows[y + 4]));
            let two = |y| vaddq_u16(last(y), last(y + 1));
            take(x, y, vpadalq_u16(vpaddlq_u16(two(0)), two(2)));
        }
    }
}

#[target_feature(enable = "neon")]
pub fn full_search(block: Strided<'_, u8>, window: Strided<'_, u8>, range: Size) -> (usize, usize) {
    assert!(range.w.is_multiple_of(16) && range.w + range.h < 1 << 15);
    let (block, window) = (
        Reader::new(block, Size::square(8)),
        Reader::new(window, Size::new(range.w + 7, range.h + 7)),
    );
    // SAFETY: these are the block's rows.
    let doubled: [uint8x16_t; 8] =
        array::from_fn(|y| cast(vdupq_n_u64(unsafe { block.at(0, y).read() })));
    // The SADs at two positions that are 8 apart, each spread over half of the lanes.
    let pair = |x, y| {
        let add = |total, row| {
            // SAFETY: `x + 8` is a position of the range, so the 16 columns are in the window.
            let moved = unsafe { window.at(x, y + row).read() };
            vpadalq_u8(total, vabdq_u8(moved, doubled[row]))
        };
        (0..8).fold(vdupq_n_u16(0), add)
    };
    let middle = vdupq_n_u16(range.w as u16 / 2);
    let (mut least, mut best) = (u16::MAX, (0, 0));
    for y in 0..range.h {
        let down = vdupq_n_u16(y.abs_diff(range.h / 2) as u16);
        for x in (0..range.w).step_by(16) {
            let [a, b] = [x, x + 4].map(|x| sum_halves(array::from_fn(|step| pair(x + step, y))));
            for (x, sads) in [(x, vuzp1q_u16(a, b)), (x + 8, vuzp2q_u16(a, b))] {
                let columns = vaddq_u16(vdupq_n_u16(x as u16), cast([0_u16, 1, 2, 3, 4, 5, 6, 7]));
                let costs = vabaq_u16(vaddq_u16(sads, down), columns, middle);
                if vminvq_u16(costs) < least {
                    least = vminvq_u16(costs);
                    let others = vcgtq_u16(costs, vdupq_n_u16(least));
                    best = (vminvq_u16(vorrq_u16(columns, others)).into(), y);
                }
            }
        }
    }
    best
}
