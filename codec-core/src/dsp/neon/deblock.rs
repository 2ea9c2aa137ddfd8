//! The sample filters of deblocking (8.7.2.5). A vector holds one sample of each of eight lines
//! that cross the edge.

use std::{arch::aarch64::*, ops::Range};

use super::vector::{Writer, cast, clamp, transpose8};
use crate::{
    dsp::{DeblockThresholds, Direction},
    picture::{Sample, Size, StridedMut},
};

/// The eight samples across an edge: p3 to p0, then q0 to q3.
type Lines = [int16x8_t; 8];

/// Passes the first eight lines through `filter`, which may change the samples `changed`.
#[inline]
#[target_feature(enable = "neon")]
fn filter_lines<S: Sample>(
    samples: StridedMut<'_, S>,
    direction: Direction,
    changed: Range<usize>,
    filter: impl FnOnce(Lines) -> Option<Lines>,
) {
    let block = Writer::new(samples, Size::square(8));
    // SAFETY: the block holds 8x8 samples.
    let rows = unsafe { block.reader().block8() };
    let is_vertical = direction == Direction::Vertical;
    let Some(lines) = filter(if is_vertical { transpose8(rows) } else { rows }) else {
        return;
    };
    // SAFETY: `y` is an index of eight rows, so this is a row of the block.
    let store = |rows: &Lines, y: usize| unsafe { block.at(0, y).row::<8>(rows[y]) };
    if is_vertical {
        let rows = transpose8(lines);
        (0..8).for_each(|y| store(&rows, y));
    } else {
        changed.for_each(|y| store(&lines, y));
    }
}

#[target_feature(enable = "neon")]
pub fn deblock_luma<S: Sample>(
    mut samples: StridedMut<'_, S>,
    direction: Direction,
    thresholds: &DeblockThresholds,
) {
    for half in (0..2).filter(|half| thresholds.tc[2 * half] | thresholds.tc[2 * half + 1] != 0) {
        let spread = |values: [i16; 4]| {
            vcombine_s16(
                vdup_n_s16(values[2 * half]),
                vdup_n_s16(values[2 * half + 1]),
            )
        };
        let (tc, beta) = (spread(thresholds.tc), spread(thresholds.beta));
        let lines = match direction {
            Direction::Vertical => samples.reborrow().at(0, 8 * half),
            Direction::Horizontal => samples.reborrow().at(8 * half, 0),
        };
        filter_lines(lines, direction, 1..7, |lines| filter_luma(lines, tc, beta));
    }
}

/// The sum of each segment's first and last lane, in all four of its lanes.
#[inline]
#[target_feature(enable = "neon")]
fn outer_sum(lanes: int16x8_t) -> int16x8_t {
    const FIRST: [u8; 16] = [0, 1, 0, 1, 0, 1, 0, 1, 8, 9, 8, 9, 8, 9, 8, 9];
    cast(vqtbl1q_u8(
        cast(vaddq_s16(lanes, vrev64q_s16(lanes))),
        cast(FIRST),
    ))
}

/// Filters two segments, unless both are to be left alone.
#[inline]
#[target_feature(enable = "neon")]
fn filter_luma(lines: Lines, tc: int16x8_t, beta: int16x8_t) -> Option<Lines> {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = lines;
    let curvature = |far, middle, near| vabdq_s16(vaddq_s16(far, near), vaddq_s16(middle, middle));
    let (dp, dq) = (curvature(p2, p1, p0), curvature(q2, q1, q0));
    let activities = [outer_sum(dp), outer_sum(dq)];
    let is_filtered = vcltq_s16(vaddq_s16(activities[0], activities[1]), beta);
    // With a `tc` of 0, neither filter changes anything.
    let tc = vandq_s16(tc, cast(is_filtered));
    if vmaxvq_s16(tc) == 0 {
        return None;
    }
    let side_limit = vshrq_n_s16::<3>(vsraq_n_s16::<1>(beta, beta));
    let weak = weak_filter(
        lines,
        tc,
        activities.map(|activity| vcltq_s16(activity, side_limit)),
    );

    let is_straight = vcltq_s16(vshlq_n_s16::<1>(vaddq_s16(dp, dq)), vshrq_n_s16::<2>(beta));
    let is_flat = vcltq_s16(vabaq_s16(vabdq_s16(p3, p0), q0, q3), vshrq_n_s16::<3>(beta));
    let is_small = vcltq_s16(vabdq_s16(p0, q0), vrshrq_n_s16::<1>(vmulq_n_s16(tc, 5)));
    let votes = outer_sum(cast(vandq_u16(vandq_u16(is_straight, is_flat), is_small)));
    let is_strong = vceqq_s16(votes, vdupq_n_s16(-2));
    if vmaxvq_u16(is_strong) == 0 {
        return Some(weak);
    }
    let ([p2, p1, p0], [q2, q1, q0]) = (
        strong_side([p3, p2, p1, p0], [q0, q1], tc),
        strong_side([q3, q2, q1, q0], [p0, p1], tc),
    );
    let strong = [p3, p2, p1, p0, q0, q1, q2, q3];
    Some(std::array::from_fn(|at| {
        vbslq_s16(is_strong, strong[at], weak[at])
    }))
}

/// The new p2, p1 and p0. The other side is the mirror image.
#[inline]
#[target_feature(enable = "neon")]
fn strong_side(
    [p3, p2, p1, p0]: [int16x8_t; 4],
    [q0, q1]: [int16x8_t; 2],
    tc: int16x8_t,
) -> [int16x8_t; 3] {
    let inner = vaddq_s16(vaddq_s16(p1, p0), q0);
    let four = vaddq_s16(inner, p2);
    let limited = |old, new| vaddq_s16(old, clamp(vsubq_s16(new, old), vshlq_n_s16::<1>(tc)));
    [
        limited(
            p2,
            vrshrq_n_s16::<3>(vmlaq_n_s16(four, vaddq_s16(p3, p2), 2)),
        ),
        limited(p1, vrshrq_n_s16::<2>(four)),
        limited(p0, vrshrq_n_s16::<3>(vaddq_s16(vaddq_s16(four, inner), q1))),
    ]
}

#[inline]
#[target_feature(enable = "neon")]
fn weak_filter(lines: Lines, tc: int16x8_t, smooth_sides: [uint16x8_t; 2]) -> Lines {
    let [p3, p2, p1, p0, q0, q1, q2, q3] = lines;
    let step = vmlsq_n_s16(vmulq_n_s16(vsubq_s16(q0, p0), 9), vsubq_s16(q1, p1), 3);
    let delta = vrshrq_n_s16::<4>(step);
    let tc = vandq_s16(tc, cast(vcltq_s16(vabsq_s16(delta), vmulq_n_s16(tc, 10))));
    let delta = clamp(delta, tc);
    let second = |side: usize, [far, middle, near]: [int16x8_t; 3], delta| {
        let change = vhaddq_s16(vsubq_s16(vrhaddq_s16(far, near), middle), delta);
        let limit = vandq_s16(vshrq_n_s16::<1>(tc), cast(smooth_sides[side]));
        vaddq_s16(middle, clamp(change, limit))
    };
    [
        p3,
        p2,
        second(0, [p2, p1, p0], delta),
        vaddq_s16(p0, delta),
        vsubq_s16(q0, delta),
        second(1, [q2, q1, q0], vnegq_s16(delta)),
        q2,
        q3,
    ]
}

#[target_feature(enable = "neon")]
pub fn deblock_chroma<S: Sample>(samples: StridedMut<'_, S>, direction: Direction, tc: [i16; 4]) {
    let tc = cast([tc; 2]);
    filter_lines(samples, direction, 3..5, |mut lines| {
        let [_, _, p1, p0, q0, q1, _, _] = lines;
        let step = vmlaq_n_s16(vsubq_s16(p1, q1), vsubq_s16(q0, p0), 4);
        let delta = clamp(vrshrq_n_s16::<3>(step), vzip1q_s16(tc, tc));
        (lines[3], lines[4]) = (vaddq_s16(p0, delta), vsubq_s16(q0, delta));
        Some(lines)
    });
}
