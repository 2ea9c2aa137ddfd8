//! Distortion metrics (SAD, SSE and SATD), and an exhaustive block search by SAD.

use std::arch::x86_64::*;

use super::vector::{Reader, high, low, sum, sum_halves, vector, vectors, widen_sum};
use crate::{
    dsp::CellScores,
    picture::{Sample, Size, Strided},
};

#[target_feature(enable = "avx2")]
pub fn sad<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    assert!(size.h.is_multiple_of(4));
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    // SAFETY: each arm reads its own width, and four rows at a time of a multiple of four.
    unsafe {
        match size.w {
            8 => sad_rows::<S, 8>(a, b, size.h),
            16 => sad_rows::<S, 16>(a, b, size.h),
            32 => sad_rows::<S, 32>(a, b, size.h),
            64 => sad_rows::<S, 64>(a, b, size.h),
            width => unreachable!("no block is {width} wide"),
        }
    }
}

/// # Safety
/// Both blocks hold `W` by `height` samples, and `height` is a multiple of 4.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn sad_rows<S: Sample, const W: usize>(
    mut a: Reader<'_, S>,
    mut b: Reader<'_, S>,
    height: usize,
) -> u32 {
    let row_bytes = W * size_of::<S>();
    // The `index`th 32 bytes of four rows.
    // SAFETY: `index` stays below `row_bytes / 8`, so these are bytes of the block's next four rows.
    let piece = |block: Reader<'_, S>, index: usize| unsafe {
        match row_bytes {
            8 => {
                let two = |y| {
                    _mm_unpacklo_epi64(block.at(0, y).bytes::<8>(), block.at(0, y + 1).bytes::<8>())
                };
                _mm256_set_m128i(two(2), two(0))
            }
            16 => block.at(0, 2 * index).halves(block.at(0, 2 * index + 1)),
            _ => block
                .at(index / 4 * 32 / size_of::<S>(), index % 4)
                .vector(),
        }
    };
    let mut total = _mm256_setzero_si256();
    for _ in 0..height / 4 {
        let mut part = _mm256_setzero_si256();
        for index in 0..row_bytes / 8 {
            let (a, b) = (piece(a, index), piece(b, index));
            let distance = if S::WIDE {
                _mm256_abs_epi16(_mm256_sub_epi16(a, b))
            } else {
                _mm256_sad_epu8(a, b)
            };
            part = _mm256_add_epi16(part, distance);
        }
        total = _mm256_add_epi32(total, if S::WIDE { widen_sum(part) } else { part });
        (a, b) = (a.at(0, 4), b.at(0, 4));
    }
    sum(total)
}

#[target_feature(enable = "avx2")]
pub fn sad_around(block: Strided<'_, u8>, window: Strided<'_, u8>) -> [u32; 4] {
    const SIDEWAYS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4, 5, 6, 7, 8, 9];
    let (block, window) = (
        Reader::new(block, Size::square(8)),
        Reader::new(window, Size::new(16, 10)),
    );
    let mut totals = _mm256_setzero_si256();
    for y in 0..8 {
        // SAFETY: eight columns of the block's row `y`, and up to sixteen of the window's rows to `y + 2`.
        let (own, beside, above, below) = unsafe {
            (
                block.at(0, y).bytes::<8>(),
                window.at(0, y + 1).bytes::<16>(),
                window.at(1, y).bytes::<8>(),
                window.at(1, y + 2).bytes::<8>(),
            )
        };
        let moved = _mm256_set_m128i(
            _mm_unpacklo_epi64(above, below),
            _mm_shuffle_epi8(beside, bytemuck::must_cast(SIDEWAYS)),
        );
        totals = _mm256_add_epi64(totals, _mm256_sad_epu8(moved, _mm256_broadcastq_epi64(own)));
    }
    let [left, _, right, _, up, _, down, _]: [u32; 8] = bytemuck::must_cast(totals);
    [left, right, up, down]
}

#[target_feature(enable = "avx2")]
pub fn sse<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    assert!(size.h.is_multiple_of(4) && size.w.is_power_of_two() && size.w >= 4);
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    let mut total = _mm256_setzero_si256();
    let mut add = |a, b| {
        let difference = _mm256_sub_epi16(a, b);
        total = _mm256_add_epi32(total, _mm256_madd_epi16(difference, difference));
    };
    for quad in 0..size.h / 4 {
        let (a, b) = (a.at(0, quad * 4), b.at(0, quad * 4));
        // SAFETY: each arm reads four rows of the block's width.
        unsafe {
            match size.w {
                4 => add(a.block4(), b.block4()),
                8 => {
                    add(a.rows8(a.at(0, 1)), b.rows8(b.at(0, 1)));
                    add(a.at(0, 2).rows8(a.at(0, 3)), b.at(0, 2).rows8(b.at(0, 3)));
                }
                _ => {
                    for strip in 0..size.w / 16 {
                        for y in 0..4 {
                            add(a.at(strip * 16, y).row16(), b.at(strip * 16, y).row16());
                        }
                    }
                }
            }
        }
    }
    sum(total)
}

#[target_feature(enable = "avx2")]
pub fn satd<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    if size.w == 4 {
        let (a, b) = (
            Reader::new(a, Size::square(4)),
            Reader::new(b, Size::square(4)),
        );
        // SAFETY: both blocks were just checked to hold 4x4 samples.
        return hadamard4(unsafe { _mm256_sub_epi16(a.block4(), b.block4()) });
    }
    let mut total = _mm256_setzero_si256();
    each_cell(a, b, size, |_, _, lanes| {
        total = _mm256_add_epi32(total, lanes)
    });
    sum(total) / 2
}

#[target_feature(enable = "avx2")]
pub fn satd_cells<S: Sample>(
    a: Strided<'_, S>,
    b: Strided<'_, S>,
    size: Size,
    mut scores: CellScores<'_>,
) -> u32 {
    let mut total = 0;
    each_cell(a, b, size, |x, y, lanes| {
        if size.w == 8 {
            total += scores.set(0, y, sum(lanes) / 2);
        } else {
            let sums = _mm256_srli_epi32::<1>(sum_halves(lanes));
            total += scores.set(x + 1, y, _mm_cvtsi128_si32(high(sums)) as u32);
            total += scores.set(x, y, _mm_cvtsi128_si32(low(sums)) as u32);
        }
    });
    total
}

/// Calls `visit` with vectors whose lanes sum to twice the SATD of 8x8 cells. If the block is 8
/// wide, a vector covers one cell; otherwise it covers two adjacent cells, one in each 128-bit
/// half.
#[inline]
#[target_feature(enable = "avx2")]
fn each_cell<S: Sample>(
    a: Strided<'_, S>,
    b: Strided<'_, S>,
    size: Size,
    mut visit: impl FnMut(usize, usize, __m256i),
) {
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    for y in 0..size.h / 8 {
        let (a, b) = (a.at(0, y * 8), b.at(0, y * 8));
        if size.w == 8 {
            // SAFETY: rows `r` and `r + 4` are among the cell's eight, which are 8 wide.
            let rows = vectors(|r| unsafe {
                _mm256_sub_epi16(
                    a.at(0, r).rows8(a.at(0, r + 4)),
                    b.at(0, r).rows8(b.at(0, r + 4)),
                )
            });
            let m = magnitudes(rows);
            let fold = |p, q| {
                _mm256_max_epi16(
                    _mm256_permute2x128_si256::<0x20>(p, q),
                    _mm256_permute2x128_si256::<0x31>(p, q),
                )
            };
            visit(
                0,
                y,
                _mm256_add_epi32(widen_sum(fold(m[0], m[1])), widen_sum(fold(m[2], m[3]))),
            );
        }
        for pair in 0..size.w / 16 {
            // SAFETY: `r` is one of the cells' eight rows, and the pair lies within the width.
            let row = |r| unsafe {
                _mm256_sub_epi16(a.at(pair * 16, r).row16(), b.at(pair * 16, r).row16())
            };
            let (upper, lower) = (
                magnitudes(vectors(row)),
                magnitudes(vectors(|r| row(r + 4))),
            );
            let m: [_; 4] = vectors(|i| _mm256_max_epi16(upper[i], lower[i]));
            let lanes = if S::WIDE {
                let two = |p, q| _mm256_add_epi32(widen_sum(p), widen_sum(q));
                _mm256_add_epi32(two(m[0], m[1]), two(m[2], m[3]))
            } else {
                widen_sum(_mm256_add_epi16(
                    _mm256_add_epi16(m[0], m[1]),
                    _mm256_add_epi16(m[2], m[3]),
                ))
            };
            visit(pair * 2, y, lanes);
        }
    }
}

/// The magnitudes of the Hadamard transform of the 8x4 block in each half, in a fixed but permuted
/// order. These five butterfly stages keep 10-bit differences within 16 bits. The caller replaces
/// the sixth by a maximum, since |p + q| + |p - q| = 2 max(|p|, |q|).
#[inline]
#[target_feature(enable = "avx2")]
fn magnitudes(r: [__m256i; 4]) -> [__m256i; 4] {
    let butterfly = |p, q| (_mm256_add_epi16(p, q), _mm256_sub_epi16(p, q));
    let (a, b) = (butterfly(r[0], r[1]), butterfly(r[2], r[3]));
    let (a, b) = (butterfly(a.0, b.0), butterfly(a.1, b.1));
    let across = |(p, q)| {
        let (p, q) = butterfly(_mm256_unpacklo_epi16(p, q), _mm256_unpackhi_epi16(p, q));
        let (p, q) = butterfly(_mm256_unpacklo_epi32(p, q), _mm256_unpackhi_epi32(p, q));
        butterfly(_mm256_unpacklo_epi64(p, q), _mm256_unpackhi_epi64(p, q))
    };
    let (a, b) = (across(a), across(b));
    [
        _mm256_abs_epi16(a.0),
        _mm256_abs_epi16(a.1),
        _mm256_abs_epi16(b.0),
        _mm256_abs_epi16(b.1),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn hadamard4(block: __m256i) -> u32 {
    let butterfly = |p, q| (_mm_add_epi16(p, q), _mm_sub_epi16(p, q));
    let (mut p, mut q) = (low(block), high(block));
    // Each interleave moves the next bit of the sample index into the choice of register, so every
    // butterfly is between `p` and `q`.
    for _ in 0..3 {
        let (s, d) = butterfly(p, q);
        (p, q) = (_mm_unpacklo_epi16(s, d), _mm_unpackhi_epi16(s, d));
    }
    sum(_mm256_cvtepu16_epi32(_mm_max_epi16(
        _mm_abs_epi16(p),
        _mm_abs_epi16(q),
    )))
}

#[target_feature(enable = "avx2")]
pub fn full_search(block: Strided<'_, u8>, window: Strided<'_, u8>, range: Size) -> (usize, usize) {
    const STEPS: [i16; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
    let block = Reader::new(block, Size::square(8));
    let window = Reader::new(window, Size::new(range.w + 8, range.h + 7));
    // SAFETY: the block holds eight rows of eight.
    let rows: [_; 8] = vectors(|y| _mm256_broadcastq_epi64(unsafe { block.at(0, y).bytes::<8>() }));
    let mut best = (u32::MAX, 0, 0);
    for y in 0..range.h {
        for x in (0..range.w / 16).map(|strip| strip * 16) {
            let across = _mm256_add_epi16(
                vector(STEPS),
                _mm256_set1_epi16(x as i16 - (range.w / 2) as i16),
            );
            let mut costs = _mm256_add_epi16(
                _mm256_abs_epi16(across),
                _mm256_set1_epi16(y.abs_diff(range.h / 2) as i16),
            );
            for (r, &row) in rows.iter().enumerate() {
                // SAFETY: the last byte is at column `x + 23 <= range.w + 7` of row `y + r <= range.h + 6`.
                let samples = unsafe { window.at(x, y + r).halves(window.at(x + 8, y + r)) };
                let (left, right) = (
                    _mm256_mpsadbw_epu8::<0>(samples, row),
                    _mm256_mpsadbw_epu8::<0b101_101>(samples, row),
                );
                costs = _mm256_add_epi16(costs, _mm256_add_epi16(left, right));
            }
            for (offset, half) in [(0, low(costs)), (8, high(costs))] {
                let least = _mm_cvtsi128_si32(_mm_minpos_epu16(half)) as u32;
                if least & 0xffff < best.0 {
                    best = (least & 0xffff, x + offset + (least >> 16) as usize, y);
                }
            }
        }
    }
    (best.1, best.2)
}
