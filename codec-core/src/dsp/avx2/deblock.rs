//! The sample filters of deblocking (8.7.2.5). Each lane is one line across the edge.

use std::arch::x86_64::*;

use super::vector::{Writer, transpose8, vector, vectors};
use crate::{
    dsp::{DeblockThresholds, Direction},
    picture::{Sample, Size, StridedMut},
};

/// p3 to p0, then q0 to q3.
type Lines = [__m256i; 8];

#[target_feature(enable = "avx2")]
pub fn deblock_luma<S: Sample>(
    samples: StridedMut<'_, S>,
    direction: Direction,
    thresholds: &DeblockThresholds,
) {
    if direction == Direction::Horizontal {
        let block = Writer::new(samples, Size::new(16, 8));
        // SAFETY: rows 0 to 7 of the 16x8 block just checked.
        unsafe {
            if let Some(lines) =
                filter_luma(vectors(|y| block.reader().at(0, y).row16()), thresholds)
            {
                for (y, &line) in lines.iter().enumerate().take(7).skip(1) {
                    block.at(0, y).row16(line);
                }
            }
        }
    } else {
        let block = Writer::new(samples, Size::new(8, 16));
        // SAFETY: rows 0 to 15 of the 8x16 block just checked.
        unsafe {
            let rows = vectors(|y| block.reader().at(0, y).rows8(block.reader().at(0, y + 8)));
            if let Some(lines) = filter_luma(transpose8(rows), thresholds) {
                for (y, rows) in transpose8(lines).into_iter().enumerate() {
                    block.at(0, y).rows::<8>(block.at(0, y + 8), rows);
                }
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn clamp(value: __m256i, limit: __m256i) -> __m256i {
    _mm256_max_epi16(
        _mm256_min_epi16(value, limit),
        _mm256_sub_epi16(_mm256_setzero_si256(), limit),
    )
}

/// The filtered lines, or `None` if no segment is to be filtered.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_luma(lines: Lines, thresholds: &DeblockThresholds) -> Option<Lines> {
    let (add, sub) = (|a, b| _mm256_add_epi16(a, b), |a, b| _mm256_sub_epi16(a, b));
    let (and, below) = (
        |a, b| _mm256_and_si256(a, b),
        |a, b| _mm256_cmpgt_epi16(b, a),
    );
    let (splat, distance) = (
        |value| _mm256_set1_epi16(value),
        |a, b| _mm256_abs_epi16(sub(a, b)),
    );
    // Broadcasts the value of a segment's first or last line to all four of its lines.
    let first = |v| _mm256_shufflehi_epi16::<0>(_mm256_shufflelo_epi16::<0>(v));
    let last = |v| _mm256_shufflehi_epi16::<0xff>(_mm256_shufflelo_epi16::<0xff>(v));
    let spread =
        |values: [i16; 4]| first(_mm256_cvtepu16_epi64(bytemuck::must_cast([values, [0; 4]])));

    let [p3, p2, p1, p0, q0, q1, q2, q3] = lines;
    let (tc, beta) = (spread(thresholds.tc), spread(thresholds.beta));
    let (dp, dq) = (
        distance(add(p2, p0), add(p1, p1)),
        distance(add(q2, q0), add(q1, q1)),
    );
    let (side_p, side_q) = (add(first(dp), last(dp)), add(first(dq), last(dq)));
    let active = and(below(add(side_p, side_q), beta), below(splat(0), tc));
    if _mm256_testz_si256(active, active) != 0 {
        return None;
    }
    let flat = and(
        and(
            below(
                _mm256_slli_epi16::<1>(add(dp, dq)),
                _mm256_srai_epi16::<2>(beta),
            ),
            below(
                add(distance(p3, p0), distance(q0, q3)),
                _mm256_srai_epi16::<3>(beta),
            ),
        ),
        below(
            distance(p0, q0),
            _mm256_avg_epu16(_mm256_slli_epi16::<2>(tc), tc),
        ),
    );
    let strong = and(active, and(first(flat), last(flat)));

    let slope = sub(
        _mm256_mullo_epi16(sub(q0, p0), splat(9)),
        _mm256_mullo_epi16(sub(q1, p1), splat(3)),
    );
    let delta = _mm256_srai_epi16::<4>(add(slope, splat(8)));
    let weak = and(
        _mm256_andnot_si256(strong, active),
        below(_mm256_abs_epi16(delta), _mm256_mullo_epi16(tc, splat(10))),
    );
    let delta = and(clamp(delta, tc), weak);
    let side_limit = _mm256_srai_epi16::<3>(add(beta, _mm256_srai_epi16::<1>(beta)));
    let second = |far, middle, near, delta, side| {
        let change = _mm256_srai_epi16::<1>(add(sub(_mm256_avg_epu16(far, near), middle), delta));
        add(
            middle,
            and(
                clamp(change, _mm256_srai_epi16::<1>(tc)),
                and(weak, below(side, side_limit)),
            ),
        )
    };
    let (new_p1, new_q1) = (
        second(p2, p1, p0, delta, side_p),
        second(q2, q1, q0, sub(splat(0), delta), side_q),
    );
    let mut out = [
        p3,
        p2,
        new_p1,
        add(p0, delta),
        sub(q0, delta),
        new_q1,
        q2,
        q3,
    ];

    if _mm256_testz_si256(strong, strong) == 0 {
        let limit = and(add(tc, tc), strong);
        // The strong filter's changes to one side. It takes that side's samples from the outside
        // in, then the other side's nearest two.
        let smooth = |[s3, s2, s1, s0, t0, t1]: [__m256i; 6]| {
            let inner = add(add(s1, s0), add(t0, splat(2)));
            let four = add(inner, s2);
            let outer = _mm256_srai_epi16::<3>(add(
                add(four, splat(2)),
                _mm256_slli_epi16::<1>(add(s3, s2)),
            ));
            let near = _mm256_srai_epi16::<3>(add(add(four, inner), t1));
            [
                clamp(sub(outer, s2), limit),
                clamp(sub(_mm256_srai_epi16::<2>(four), s1), limit),
                clamp(sub(near, s0), limit),
            ]
        };
        let (p, q) = (
            smooth([p3, p2, p1, p0, q0, q1]),
            smooth([q3, q2, q1, q0, p0, p1]),
        );
        for i in 0..3 {
            out[1 + i] = add(out[1 + i], p[i]);
            out[6 - i] = add(out[6 - i], q[i]);
        }
    }
    Some(out)
}

#[target_feature(enable = "avx2")]
pub fn deblock_chroma<S: Sample>(samples: StridedMut<'_, S>, direction: Direction, tc: [i16; 4]) {
    let block = Writer::new(samples, Size::square(8));
    let tc = vector([[tc[0], tc[0], tc[1], tc[1], tc[2], tc[2], tc[3], tc[3]]; 2]);
    let filter = |p1, p0, q0, q1| {
        let slope = _mm256_add_epi16(
            _mm256_slli_epi16::<2>(_mm256_sub_epi16(q0, p0)),
            _mm256_sub_epi16(p1, q1),
        );
        let delta = clamp(
            _mm256_srai_epi16::<3>(_mm256_add_epi16(slope, _mm256_set1_epi16(4))),
            tc,
        );
        (_mm256_add_epi16(p0, delta), _mm256_sub_epi16(q0, delta))
    };
    // SAFETY: rows 0 to 7 of the 8x8 block just checked. Both halves of a vector hold the same row.
    unsafe {
        let row = |y| block.reader().at(0, y).rows8(block.reader().at(0, y));
        let write = |y, upper, lower| {
            block
                .at(0, y)
                .rows::<8>(block.at(0, y + 1), _mm256_blend_epi32::<0xf0>(upper, lower))
        };
        if direction == Direction::Horizontal {
            let (p0, q0) = filter(row(2), row(3), row(4), row(5));
            write(3, p0, q0);
        } else {
            let mut lines = transpose8(vectors(row));
            (lines[3], lines[4]) = filter(lines[2], lines[3], lines[4], lines[5]);
            let rows = transpose8(lines);
            for y in [0, 2, 4, 6] {
                write(y, rows[y], rows[y + 1]);
            }
        }
    }
}
