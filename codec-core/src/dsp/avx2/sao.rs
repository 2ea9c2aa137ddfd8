//! Sample adaptive offset (SAO, 8.7.3), and the statistics from which the encoder chooses offsets.

use std::arch::x86_64::*;

use super::vector::{Reader, Writer, sum, vector};
use crate::{
    dsp::{EDGE_NEIGHBOURS, SaoStats},
    picture::{Sample, Size, Strided, StridedMut},
};

/// `a - b` of 32 samples, saturated to signed bytes. For `u16`, packing swaps the second and third
/// groups of eight.
///
/// # Safety
/// Both rows hold 32 samples.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn differences<S: Sample>(a: Reader<'_, S>, b: Reader<'_, S>) -> __m256i {
    // SAFETY: either branch reads 32 samples.
    unsafe {
        if S::WIDE {
            let half = |x| _mm256_sub_epi16(a.at(x, 0).vector(), b.at(x, 0).vector());
            _mm256_packs_epi16(half(0), half(16))
        } else {
            let signed =
                |row: Reader<'_, S>| _mm256_xor_si256(row.vector(), _mm256_set1_epi8(i8::MIN));
            _mm256_subs_epi8(signed(a), signed(b))
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn edge_statistics<S: Sample>(
    source: Strided<'_, S>,
    decoded: Strided<'_, S>,
    size: Size,
    class: usize,
) -> [SaoStats; 4] {
    const EIGHT: i64 = 0x0808_0808_0808_0808;
    const FIRST: i64 = 0x0706_0504_0302_0100;
    assert!(size.w <= 64 && size.h <= 64, "the counts must fit in bytes");
    let width = size.w.next_multiple_of(32);
    let source = Reader::new(source, Size::new(width, size.h));
    let decoded = Reader::new(decoded, Size::new(width + 2, size.h + 2));
    let [a, b] = EDGE_NEIGHBOURS[class].map(|(x, y)| decoded.at(x, y));
    let quarters = if S::WIDE { [0, 2, 1, 3] } else { [0, 1, 2, 3] };
    let columns = vector(quarters.map(|quarter| FIRST + quarter * EIGHT));
    let zero = _mm256_setzero_si256();
    let (mut counts, mut errors) = ([zero; 4], [zero; 4]);
    for x in (0..width).step_by(32) {
        // `unit` is 1 within the width and 0 past it. Columns past it thus get an `edge_idx` of 0,
        // which here means no edge and is not counted.
        let unit = _mm256_abs_epi8(_mm256_cmpgt_epi8(
            _mm256_set1_epi8((size.w - x) as i8),
            columns,
        ));
        for y in 0..size.h {
            let centre = decoded.at(x + 1, y + 1);
            // SAFETY: 32 samples from `x`, moved by at most two rows and columns in `decoded`.
            let (error, to_a, to_b) = unsafe {
                (
                    differences(source.at(x, y), centre),
                    differences(centre, a.at(x, y)),
                    differences(centre, b.at(x, y)),
                )
            };
            let edge_idx =
                _mm256_add_epi8(_mm256_sign_epi8(unit, to_a), _mm256_sign_epi8(unit, to_b));
            let biased = _mm256_xor_si256(error, _mm256_set1_epi8(i8::MIN));
            for (category, value) in [-2, -1, 1, 2].into_iter().enumerate() {
                let members = _mm256_cmpeq_epi8(edge_idx, _mm256_set1_epi8(value));
                counts[category] = _mm256_sub_epi8(counts[category], members);
                errors[category] = _mm256_add_epi32(
                    errors[category],
                    _mm256_sad_epu8(_mm256_and_si256(biased, members), zero),
                );
            }
        }
    }
    let mut tallies = [SaoStats::default(); 4];
    for (category, tally) in tallies.iter_mut().enumerate() {
        let count = sum(_mm256_sad_epu8(counts[category], zero)) as i32;
        *tally = SaoStats {
            count,
            error: sum(errors[category]) as i32 - 128 * count,
        };
    }
    tallies
}

/// `table[index]` in each 16-bit lane, for indices below 8.
#[inline]
#[target_feature(enable = "avx2")]
fn look_up(table: [i8; 8], indices: __m256i) -> __m256i {
    _mm256_srai_epi16::<8>(_mm256_shuffle_epi8(
        vector([table; 4]),
        _mm256_slli_epi16::<8>(indices),
    ))
}

#[target_feature(enable = "avx2")]
pub fn offset_edges<S: Sample>(
    decoded: Strided<'_, S>,
    size: Size,
    class: usize,
    offsets: [i8; 4],
    target: StridedMut<'_, S>,
) {
    let (decoded, target) = (
        Reader::new(decoded, Size::new(size.w + 2, size.h + 2)),
        Writer::new(target, size),
    );
    let [a, b] = EDGE_NEIGHBOURS[class].map(|(x, y)| decoded.at(x, y));
    let by_edge_idx = [offsets[0], offsets[1], 0, offsets[2], offsets[3], 0, 0, 0];
    for y in 0..size.h {
        for x in (0..size.w / 16).map(|strip| strip * 16) {
            // SAFETY: 16 samples within the width, moved by at most two rows and columns in `decoded`.
            unsafe {
                let centre = decoded.at(x + 1, y + 1).row16();
                let sign = |other: Reader<'_, S>| {
                    _mm256_sign_epi16(
                        _mm256_set1_epi16(1),
                        _mm256_sub_epi16(centre, other.at(x, y).row16()),
                    )
                };
                let edge_idx =
                    _mm256_add_epi16(_mm256_add_epi16(sign(a), sign(b)), _mm256_set1_epi16(2));
                target
                    .at(x, y)
                    .row16(_mm256_add_epi16(centre, look_up(by_edge_idx, edge_idx)));
            }
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn offset_bands<S: Sample>(
    samples: StridedMut<'_, S>,
    size: Size,
    first_band: usize,
    offsets: [i8; 4],
) {
    let block = Writer::new(samples, size);
    let by_band = [offsets[0], offsets[1], offsets[2], offsets[3], 0, 0, 0, 0];
    for y in 0..size.h {
        for place in (0..size.w / 16).map(|strip| block.at(strip * 16, y)) {
            // SAFETY: 16 samples within the block.
            unsafe {
                let row = place.reader().row16();
                let band = _mm256_srl_epi16(row, _mm_cvtsi32_si128(S::BIT_DEPTH as i32 - 5));
                let index = _mm256_and_si256(
                    _mm256_sub_epi16(band, _mm256_set1_epi16(first_band as i16)),
                    _mm256_set1_epi16(31),
                );
                place.row16(_mm256_add_epi16(
                    row,
                    look_up(by_band, _mm256_min_epi16(index, _mm256_set1_epi16(4))),
                ));
            }
        }
    }
}
