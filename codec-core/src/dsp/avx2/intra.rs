//! Intra sample prediction (8.4.4.2).

use std::arch::x86_64::*;

use super::vector::{INTERLEAVE, Reader, Writer, load, transpose8, vector, vectors};
use crate::{
    dsp::{IntraNeighbours, tables::INTRA_ANGLES},
    picture::{Sample, Size, Strided, StridedMut},
};

#[target_feature(enable = "avx2")]
pub fn smooth_edge(edge: &IntraNeighbours, log2: usize, smoothed: &mut IntraNeighbours) {
    let last = 2 << log2;
    let corner = (edge.left[1] + 2 * edge.above[0] + edge.above[1] + 2) >> 2;
    for (from, to) in [
        (&edge.above, &mut smoothed.above),
        (&edge.left, &mut smoothed.left),
    ] {
        for x in (0..last).step_by(16) {
            // (a + 2b + c + 2) >> 2 is the rounded mean of b and the truncated mean of a and c.
            let outer =
                _mm256_srli_epi16::<1>(_mm256_add_epi16(load(&from[x..]), load(&from[x + 2..])));
            let lanes: [i16; 16] =
                bytemuck::must_cast(_mm256_avg_epu16(outer, load(&from[x + 1..])));
            to[x + 1..x + 17].copy_from_slice(&lanes);
        }
        (to[0], to[last]) = (corner, from[last]);
    }
}

#[target_feature(enable = "avx2")]
pub fn predict_planar<S: Sample>(edge: &IntraNeighbours, log2: usize, target: StridedMut<'_, S>) {
    const COLUMNS: [i16; 16] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16];
    let side = 1 << log2;
    assert!((4..=32).contains(&side));
    let target = Writer::new(target, Size::square(side));
    let splat = |value: i16| _mm256_set1_epi16(value);
    let (right, below) = (splat(edge.above[side + 1]), splat(edge.left[side + 1]));
    for x in (0..side).step_by(16) {
        // The final sums fit in 16 unsigned bits, so intermediate values may wrap.
        let (above, columns) = (
            load(&edge.above[x + 1..]),
            _mm256_add_epi16(vector(COLUMNS), splat(x as i16)),
        );
        let (left_weights, step) = (
            _mm256_sub_epi16(splat(side as i16), columns),
            _mm256_sub_epi16(below, above),
        );
        let vertical = _mm256_mullo_epi16(_mm256_add_epi16(above, splat(1)), splat(side as i16));
        let mut base = _mm256_add_epi16(vertical, _mm256_mullo_epi16(columns, right));
        let mut row = |y: usize| {
            base = _mm256_add_epi16(base, step);
            let total = _mm256_add_epi16(
                base,
                _mm256_mullo_epi16(left_weights, splat(edge.left[y + 1])),
            );
            _mm256_srl_epi16(total, _mm_cvtsi32_si128(log2 as i32 + 1))
        };
        for y in (0..side).step_by(2) {
            let (upper, lower) = (row(y), row(y + 1));
            let (first, second) = (target.at(x, y), target.at(x, y + 1));
            // SAFETY: each arm writes two rows of the block, no wider than what is left of it.
            unsafe {
                match side {
                    4 => first.rows::<4>(second, _mm256_permute2x128_si256::<0x20>(upper, lower)),
                    8 => first.rows::<8>(second, _mm256_permute2x128_si256::<0x20>(upper, lower)),
                    _ => {
                        first.row16(upper);
                        second.row16(lower);
                    }
                }
            }
        }
    }
}

#[target_feature(enable = "avx2")]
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
#[target_feature(enable = "avx2")]
fn angular<S: Sample, const N: usize>(
    edge: &IntraNeighbours,
    mode: usize,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, Size::square(N));
    let (angle, vertical) = (INTRA_ANGLES[mode], mode >= 18);
    let mut projected;
    let (line, corner) = if angle >= 0 {
        (
            if vertical {
                &edge.above[..]
            } else {
                &edge.left[..]
            },
            0,
        )
    } else {
        projected = [0; 112];
        edge.project::<N>(mode, &mut projected);
        (&projected[..], N)
    };
    let line = Reader::new(Strided::new(line, 0), Size::new(corner + 2 * N + 8, 1));
    // For the row or column at `distance` from the reference samples: where its samples start in
    // `line`, and its interpolation fraction (in 32nds) times 1024.
    let locate = |distance: usize| {
        let position = (distance as i32 + 1) * angle;
        (
            line.at((corner as i32 + 1 + (position >> 5)) as usize, 0),
            ((position & 31) << 10) as i16,
        )
    };
    let blend = |near, far, fraction| {
        _mm256_add_epi16(
            near,
            _mm256_mulhrs_epi16(_mm256_sub_epi16(far, near), fraction),
        )
    };
    // Predicts eight samples, starting at `along`, of each of the rows or columns `first` and
    // `second`.
    let two = |along: usize, first: usize, second: usize| {
        let ((a, a_fraction), (b, b_fraction)) = (locate(first), locate(second));
        let fractions = _mm256_set_m128i(_mm_set1_epi16(b_fraction), _mm_set1_epi16(a_fraction));
        // SAFETY: angles are within 32 either way, so reads start at most `N - 1` before the corner
        // (only if it is at `N`), and end at most `N + 1 + along + 8` after it, where `along + 4 <= N`.
        let read = |offset| unsafe { a.at(offset, 0).halves(b.at(offset, 0)) };
        blend(read(along), read(along + 1), fractions)
    };
    // SAFETY: every write is at a row and column range within the N by N block. Reads are as in `two`.
    unsafe {
        if N == 4 {
            let block = _mm256_unpacklo_epi64(two(0, 0, 2), two(0, 1, 3));
            target.block4(if vertical { block } else { transpose4(block) });
        } else if N == 8 && vertical {
            for y in 0..4 {
                target
                    .at(0, y)
                    .rows::<8>(target.at(0, y + 4), two(0, y, y + 4));
            }
        } else if N == 8 {
            for (pair, rows) in transpose_halves(vectors(|x| two(0, x, x + 4)))
                .into_iter()
                .enumerate()
            {
                target
                    .at(0, 2 * pair)
                    .rows::<8>(target.at(0, 2 * pair + 1), rows);
            }
        } else {
            let sixteen = |along: usize, distance: usize| {
                let (start, fraction) = locate(distance);
                blend(
                    start.at(along, 0).vector(),
                    start.at(along + 1, 0).vector(),
                    _mm256_set1_epi16(fraction),
                )
            };
            for along in (0..N).step_by(16) {
                for distance in (0..N).step_by(8) {
                    let lines: [_; 8] = vectors(|i| sixteen(along, distance + i));
                    if vertical {
                        for (i, row) in lines.into_iter().enumerate() {
                            target.at(along, distance + i).row16(row);
                        }
                    } else {
                        for (i, rows) in transpose8(lines).into_iter().enumerate() {
                            target
                                .at(distance, along + i)
                                .rows::<8>(target.at(distance, along + i + 8), rows);
                        }
                    }
                }
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn transpose4(block: __m256i) -> __m256i {
    _mm256_permutevar8x32_epi32(
        _mm256_shuffle_epi8(block, vector(INTERLEAVE)),
        vector([0, 4, 1, 5, 2, 6, 3, 7]),
    )
}

/// Turns an 8x8 block held as columns `x` and `x + 4` into one held as rows `2y` and `2y + 1`.
#[inline]
#[target_feature(enable = "avx2")]
fn transpose_halves(c: [__m256i; 4]) -> [__m256i; 4] {
    let upper = (
        _mm256_unpacklo_epi16(c[0], c[1]),
        _mm256_unpacklo_epi16(c[2], c[3]),
    );
    let lower = (
        _mm256_unpackhi_epi16(c[0], c[1]),
        _mm256_unpackhi_epi16(c[2], c[3]),
    );
    let join = |quarters| _mm256_permute4x64_epi64::<0b11_01_10_00>(quarters);
    [
        join(_mm256_unpacklo_epi32(upper.0, upper.1)),
        join(_mm256_unpackhi_epi32(upper.0, upper.1)),
        join(_mm256_unpacklo_epi32(lower.0, lower.1)),
        join(_mm256_unpackhi_epi32(lower.0, lower.1)),
    ]
}
