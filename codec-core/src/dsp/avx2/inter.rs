//! Fractional-sample interpolation (8.5.3.3.3) and weighted prediction (8.5.3.3.4).
//!
//! A block is processed in vertical strips, with one vector for each row. Each 128-bit half holds
//! eight columns. In a strip 16 wide, the halves are side by side. In a narrower strip, one holds a
//! row of the block's upper half and the other a row of its lower half.

use std::{arch::x86_64::*, mem::MaybeUninit};

use super::vector::{Reader, Writer, vector, vectors};
use crate::{
    dsp::{
        Blend, Filter, SubpelBlock,
        tables::{CHROMA_TAPS, INTERMEDIATE_BIAS, LUMA_TAPS},
    },
    picture::{Sample, Size, StridedMut},
};

const MAX_ROWS: usize = 64;

#[target_feature(enable = "avx2")]
pub fn predict_uni<S: Sample>(
    source: SubpelBlock<'_, S>,
    size: Size,
    mut target: StridedMut<'_, S>,
) {
    if source.fraction_x | source.fraction_y == 0 {
        let reach = source.filter.reach();
        return target.copy_from(source.view.at(reach, reach), size);
    }
    match size.w {
        4 => uni::<S, 4>(source, size, target),
        8 => uni::<S, 8>(source, size, target),
        _ => uni::<S, 16>(source, size, target),
    }
}

#[target_feature(enable = "avx2")]
pub fn predict_bi<S: Sample>(
    sources: [SubpelBlock<'_, S>; 2],
    size: Size,
    target: StridedMut<'_, S>,
) {
    match size.w {
        4 => bi::<S, 4>(sources, size, target),
        8 => bi::<S, 8>(sources, size, target),
        _ => bi::<S, 16>(sources, size, target),
    }
}

#[target_feature(enable = "avx2")]
pub fn predict_weighted<S: Sample>(
    first: SubpelBlock<'_, S>,
    second: Option<SubpelBlock<'_, S>>,
    blend: Blend,
    size: Size,
    target: StridedMut<'_, S>,
) {
    match size.w {
        4 => weighted::<S, 4>([Some(first), second], blend, size, target),
        _ => weighted::<S, 8>([Some(first), second], blend, size, target),
    }
}

/// Only for narrow strips: few pictures have weights, so one width less keeps the code small.
#[inline]
#[target_feature(enable = "avx2")]
fn weighted<S: Sample, const W: usize>(
    sources: [Option<SubpelBlock<'_, S>>; 2],
    blend: Blend,
    size: Size,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, size);
    let (gains, offset) = (
        vector([blend.gains; 8]),
        _mm256_set1_epi32(blend.biased_offset()),
    );
    let mix = |pairs| {
        let sums = _mm256_add_epi32(_mm256_madd_epi16(pairs, gains), offset);
        _mm256_sra_epi32(sums, _mm_cvtsi32_si128(blend.shift as i32))
    };
    let mut strips = [[_mm256_setzero_si256(); MAX_ROWS / 2]; 2];
    for x in (0..size.w / W).map(|strip| strip * W) {
        for (source, strip) in sources.into_iter().flatten().zip(&mut strips) {
            interpolate::<S, W>(source, x, size.h, |y, row| strip[y] = row);
        }
        for (y, (&a, &b)) in strips[0]
            .iter()
            .zip(&strips[1])
            .take(size.h / 2)
            .enumerate()
        {
            let samples = _mm256_packs_epi32(
                mix(_mm256_unpacklo_epi16(a, b)),
                mix(_mm256_unpackhi_epi16(a, b)),
            );
            // SAFETY: these are `W` columns of a row in each half of the target.
            unsafe {
                target
                    .at(x, y)
                    .rows::<W>(target.at(x, y + size.h / 2), samples)
            };
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn uni<S: Sample, const W: usize>(
    source: SubpelBlock<'_, S>,
    size: Size,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, size);
    for x in (0..size.w / W).map(|strip| strip * W) {
        // SAFETY: the strip lies within the target, and `interpolate` emits only its rows.
        interpolate::<S, W>(source, x, size.h, |y, row| unsafe {
            write::<S, W>(target.at(x, y), size.h, row, 14 - S::BIT_DEPTH);
        });
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn bi<S: Sample, const W: usize>(
    sources: [SubpelBlock<'_, S>; 2],
    size: Size,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, size);
    let mut first = [MaybeUninit::uninit(); MAX_ROWS];
    for x in (0..size.w / W).map(|strip| strip * W) {
        interpolate::<S, W>(sources[0], x, size.h, |y, row| {
            first[y % MAX_ROWS] = MaybeUninit::new(row)
        });
        // SAFETY: as in `uni`; and the call above emitted, and so wrote, the same rows.
        interpolate::<S, W>(sources[1], x, size.h, |y, row| unsafe {
            // Only sums that will be clipped anyway can saturate.
            let sum = _mm256_adds_epi16(first[y % MAX_ROWS].assume_init(), row);
            write::<S, W>(target.at(x, y), size.h, sum, 15 - S::BIT_DEPTH);
        });
    }
}

/// Rounds a row of intermediate values to samples, adds `INTERMEDIATE_BIAS` back, and writes it.
///
/// # Safety
/// `target` is at a row that [`interpolate`] emits, in a strip of `W` by `height` samples.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn write<S: Sample, const W: usize>(
    target: Writer<'_, S>,
    height: usize,
    row: __m256i,
    shift: u32,
) {
    let rounded = _mm256_mulhrs_epi16(row, _mm256_set1_epi16(1 << (15 - shift)));
    let samples = _mm256_add_epi16(rounded, _mm256_set1_epi16(1 << (S::BIT_DEPTH - 1)));
    // SAFETY: a narrow strip emits only rows of its upper half.
    unsafe {
        if W == 16 {
            target.row16(samples)
        } else {
            target.rows::<W>(target.at(0, height / 2), samples)
        }
    }
}

/// Emits each row of the 14-bit prediction, minus `INTERMEDIATE_BIAS`, of the strip at column `x`.
#[inline]
#[target_feature(enable = "avx2")]
fn interpolate<S: Sample, const W: usize>(
    source: SubpelBlock<'_, S>,
    x: usize,
    height: usize,
    emit: impl FnMut(usize, __m256i),
) {
    match source.filter {
        Filter::Luma => filter::<S, W, 8, 4>(source, x, height, &LUMA_TAPS, emit),
        Filter::Chroma => filter::<S, W, 4, 2>(source, x, height, &CHROMA_TAPS, emit),
    }
}

/// [`interpolate`] for a filter of `T` taps, which are applied as `P` pairs.
#[inline]
#[target_feature(enable = "avx2")]
fn filter<S: Sample, const W: usize, const T: usize, const P: usize>(
    source: SubpelBlock<'_, S>,
    x: usize,
    height: usize,
    table: &[[i8; T]],
    mut emit: impl FnMut(usize, __m256i),
) {
    assert!(height <= MAX_ROWS);
    let block = Reader::new(source.view, Size::new(x + W.max(8) + 8, height + T - 1)).at(x, 0);
    let (rows, other) = if W == 16 {
        (height, block.at(8, 0))
    } else {
        (height / 2, block.at(0, height / 2))
    };
    let (across, down) = (
        &table[usize::from(source.fraction_x)],
        &table[usize::from(source.fraction_y)],
    );
    let (reach, bias) = (P - 1, _mm256_set1_epi16(INTERMEDIATE_BIAS as i16));
    // Below, `y` is always less than `rows + T - 1`, and each half reads at most 16 columns.
    // SAFETY: that is the extent checked above.
    let plain = |y| unsafe {
        if W == 16 {
            block.at(reach, y).row16()
        } else {
            block.at(reach, y).rows8(other.at(reach, y))
        }
    };
    let taps = if S::WIDE {
        word_pairs::<T, P>(across)
    } else {
        byte_pairs::<T, P>(across)
    };
    let filtered = |y| {
        // SAFETY: as for `plain`.
        let row = unsafe { filter_row(block.at(0, y), other.at(0, y), &taps) };
        _mm256_sub_epi16(row, bias)
    };
    match (source.fraction_x, source.fraction_y) {
        (0, 0) => {
            for y in 0..rows {
                let scaled = _mm256_sll_epi16(
                    plain(y + reach),
                    _mm_cvtsi32_si128(14 - S::BIT_DEPTH as i32),
                );
                emit(y, _mm256_sub_epi16(scaled, bias));
            }
        }
        (_, 0) => {
            for y in 0..rows {
                emit(y, filtered(y + reach));
            }
        }
        (0, _) if S::WIDE => {
            let scaled = |y| _mm256_sub_epi16(_mm256_slli_epi16::<4>(plain(y)), bias);
            filter_words_down(rows, word_pairs::<T, P>(down), scaled, emit);
        }
        (0, _) => filter_bytes_down(rows, byte_pairs::<T, P>(down), plain, |y, row| {
            emit(y, _mm256_sub_epi16(row, bias))
        }),
        _ => filter_words_down(rows, word_pairs::<T, P>(down), filtered, emit),
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn byte_pairs<const T: usize, const P: usize>(taps: &[i8; T]) -> [__m256i; P] {
    vectors(|pair| {
        _mm256_set1_epi16(i16::from_le_bytes([
            taps[2 * pair] as u8,
            taps[2 * pair + 1] as u8,
        ]))
    })
}

#[inline]
#[target_feature(enable = "avx2")]
fn word_pairs<const T: usize, const P: usize>(taps: &[i8; T]) -> [__m256i; P] {
    let bytes = byte_pairs::<T, P>(taps);
    vectors(|pair| _mm256_srai_epi16::<8>(_mm256_unpacklo_epi8(bytes[pair], bytes[pair])))
}

/// Filters eight positions of each of two rows horizontally.
///
/// # Safety
/// Both rows hold 16 samples.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn filter_row<S: Sample, const P: usize>(
    first: Reader<'_, S>,
    second: Reader<'_, S>,
    taps: &[__m256i; P],
) -> __m256i {
    const NEIGHBOURS: [[u8; 16]; 2] = [[0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8]; 2];
    // SAFETY: 16 bytes are at most 16 samples.
    let near = unsafe { first.halves(second) };
    let mut total = _mm256_setzero_si256();
    if !S::WIDE {
        for (pair, &weights) in taps.iter().enumerate() {
            let order = _mm256_add_epi8(vector(NEIGHBOURS), _mm256_set1_epi8(2 * pair as i8));
            total = _mm256_add_epi16(
                total,
                _mm256_maddubs_epi16(_mm256_shuffle_epi8(near, order), weights),
            );
        }
        return total;
    }
    // SAFETY: these are samples 8 to 15.
    let far = unsafe { first.at(8, 0).halves(second.at(8, 0)) };
    let shifted = [
        near,
        _mm256_alignr_epi8::<2>(far, near),
        _mm256_alignr_epi8::<4>(far, near),
        _mm256_alignr_epi8::<6>(far, near),
        _mm256_alignr_epi8::<8>(far, near),
        _mm256_alignr_epi8::<10>(far, near),
        _mm256_alignr_epi8::<12>(far, near),
        _mm256_alignr_epi8::<14>(far, near),
    ];
    let mut odd = total;
    for (pair, &weights) in taps.iter().enumerate() {
        total = _mm256_add_epi32(total, _mm256_madd_epi16(shifted[2 * pair], weights));
        odd = _mm256_add_epi32(odd, _mm256_madd_epi16(shifted[2 * pair + 1], weights));
    }
    _mm256_blend_epi16::<0b1010_1010>(_mm256_srai_epi32::<2>(total), _mm256_slli_epi32::<14>(odd))
}

/// Filters 14-bit rows vertically. Each row is interleaved with the next only once, and all taps
/// reuse the result.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_words_down<const P: usize>(
    rows: usize,
    taps: [__m256i; P],
    input: impl Fn(usize) -> __m256i,
    mut emit: impl FnMut(usize, __m256i),
) {
    let mut pairs = [MaybeUninit::uninit(); MAX_ROWS + 6];
    let pairs = &mut pairs[..rows + 2 * P - 2];
    let mut previous = input(0);
    for (y, pair) in pairs.iter_mut().enumerate() {
        let next = input(y + 1);
        pair.write((
            _mm256_unpacklo_epi16(previous, next),
            _mm256_unpackhi_epi16(previous, next),
        ));
        previous = next;
    }
    for y in 0..rows {
        let (mut left, mut right) = (_mm256_setzero_si256(), _mm256_setzero_si256());
        for (index, &weights) in taps.iter().enumerate() {
            // SAFETY: the index is at most `rows - 1 + 2 * (P - 1)`, and the loop above wrote every pair.
            let pair = unsafe { pairs.get_unchecked(y + 2 * index).assume_init() };
            left = _mm256_add_epi32(left, _mm256_madd_epi16(pair.0, weights));
            right = _mm256_add_epi32(right, _mm256_madd_epi16(pair.1, weights));
        }
        emit(
            y,
            _mm256_packs_epi32(_mm256_srai_epi32::<6>(left), _mm256_srai_epi32::<6>(right)),
        );
    }
}

/// Filters rows of 8-bit samples, held in 16-bit lanes, vertically.
#[inline]
#[target_feature(enable = "avx2")]
fn filter_bytes_down<const P: usize>(
    rows: usize,
    taps: [__m256i; P],
    input: impl Fn(usize) -> __m256i,
    mut emit: impl FnMut(usize, __m256i),
) {
    let pair = |upper, lower| _mm256_or_si256(upper, _mm256_slli_epi16::<8>(lower));
    let mut window = [_mm256_setzero_si256(); 7];
    let mut previous = input(0);
    for (y, slot) in window[..2 * P - 2].iter_mut().enumerate() {
        let next = input(y + 1);
        (*slot, previous) = (pair(previous, next), next);
    }
    for y in 0..rows {
        let next = input(y + 2 * P - 1);
        (window[2 * P - 2], previous) = (pair(previous, next), next);
        let mut total = _mm256_setzero_si256();
        for (index, &weights) in taps.iter().enumerate() {
            total = _mm256_add_epi16(total, _mm256_maddubs_epi16(window[2 * index], weights));
        }
        emit(y, total);
        window = vectors(|index| window[(index + 1) % 7]);
    }
}
