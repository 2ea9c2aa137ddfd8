//! Intra sample prediction (8.4.4.2).

use std::{arch::aarch64::*, array};

use super::vector::{Writer, cast, exchange, load, transpose8};
use crate::{
    dsp::{IntraNeighbours, tables::INTRA_ANGLES},
    picture::{Sample, Size, StridedMut},
};

#[target_feature(enable = "neon")]
pub fn smooth_edge(edge: &IntraNeighbours, log2: usize, smoothed: &mut IntraNeighbours) {
    let last = 2 << log2;
    let corner = (edge.left[1] + 2 * edge.above[0] + edge.above[1] + 2) >> 2;
    for (from, to) in [
        (&edge.above, &mut smoothed.above),
        (&edge.left, &mut smoothed.left),
    ] {
        for (index, out) in to[1..=last].as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let [before, middle, after] = [0, 1, 2].map(|tap| load(&from[8 * index + tap..]));
            // The bit that the first mean drops cannot change the rounding of the second.
            *out = cast(vrhaddq_s16(vhaddq_s16(before, after), middle));
        }
        (to[0], to[last]) = (corner, from[last]);
    }
}

#[target_feature(enable = "neon")]
pub fn predict_planar<S: Sample>(edge: &IntraNeighbours, log2: usize, target: StridedMut<'_, S>) {
    let side = 1 << log2;
    let target = Writer::new(target, Size::square(side));
    let (right, below) = (edge.above[side + 1], vdupq_n_s16(edge.left[side + 1]));
    let shift = vdupq_n_s16(-1 - log2 as i16);
    for x in (0..side).step_by(8) {
        let above = load(&edge.above[x + 1..]);
        let from_left = vaddq_s16(vdupq_n_s16(x as i16), cast([1_i16, 2, 3, 4, 5, 6, 7, 8]));
        let from_right = vsubq_s16(vdupq_n_s16(side as i16), from_left);
        // All terms but that of the left sample. The sums fit 16 bits only without a sign.
        let mut rest = vmlaq_n_s16(vmulq_n_s16(above, side as i16), from_left, right);
        for (y, &left) in edge.left[1..=side].iter().enumerate() {
            rest = vaddq_s16(rest, vsubq_s16(below, above));
            let row = cast(vrshlq_u16(cast(vmlaq_n_s16(rest, from_right, left)), shift));
            // SAFETY: this is a row of the strip, at the block's width or less.
            unsafe {
                if side == 4 {
                    target.at(x, y).row::<4>(row)
                } else {
                    target.at(x, y).row::<8>(row)
                }
            }
        }
    }
}

#[target_feature(enable = "neon")]
pub fn predict_angular<S: Sample>(
    edge: &IntraNeighbours,
    log2: usize,
    mode: usize,
    target: StridedMut<'_, S>,
) {
    match log2 {
        2 => angular::<S, 4>(edge, mode, target),
        3 => angular::<S, 8>(edge, mode, target),
        4 => angular::<S, 16>(edge, mode, target),
        _ => angular::<S, 32>(edge, mode, target),
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn angular<S: Sample, const N: usize>(
    edge: &IntraNeighbours,
    mode: usize,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, Size::square(N));
    let mut line = [0; 112];
    edge.project::<N>(mode, &mut line);
    let (angle, is_vertical) = (INTRA_ANGLES[mode].clamp(-32, 32), mode >= 18);
    // Eight samples at `distance` from the main edge, from `along` on.
    let predict = |distance: usize, along: usize| {
        let position = (distance as i32 + 1) * angle;
        let start = (N as i32 + 1 + (position >> 5)) as usize + along;
        // SAFETY: with `distance` and `along` below `N`, `start` is from 1 to 89.
        let samples = unsafe { line.get_unchecked(start..start + 9) };
        let (near, far) = (load(samples), load(&samples[1..]));
        let fraction = (position & 31) as i16;
        vaddq_s16(near, vqrdmulhq_n_s16(vsubq_s16(far, near), fraction << 10))
    };
    if N == 4 {
        let two = |first, second| exchange::<64>(predict(first, 0), predict(second, 0)).0;
        let (top, bottom) = if is_vertical {
            (two(0, 1), two(2, 3))
        } else {
            let (even, odd) = (
                vzip1q_s16(predict(0, 0), predict(2, 0)),
                vzip1q_s16(predict(1, 0), predict(3, 0)),
            );
            (vzip1q_s16(even, odd), vzip2q_s16(even, odd))
        };
        // SAFETY: the target holds 4x4 samples.
        return unsafe {
            target.rows4(top);
            target.at(0, 2).rows4(bottom);
        };
    }
    for distance in (0..N).step_by(8) {
        for along in (0..N).step_by(8) {
            let lines = array::from_fn(|step| predict(distance + step, along));
            let (cell, rows) = if is_vertical {
                (target.at(along, distance), lines)
            } else {
                (target.at(distance, along), transpose8(lines))
            };
            for (y, row) in rows.into_iter().enumerate() {
                // SAFETY: the 8x8 cell lies within the target.
                unsafe { cell.at(0, y).row::<8>(row) };
            }
        }
    }
}
