//! Quantisation, and dequantisation (the scaling process of 8.6.3).

use std::arch::x86_64::*;

use super::vector::{Reader, Writer, high, low, round_shift, vector};
use crate::{
    dsp::{Coefficients, DequantParams, QuantParams, QuantizedGroup, Scan},
    picture::{Size, Strided, StridedMut},
};

/// A permutation of 16 words, as two byte shuffles: one of the vector, and one of the vector with
/// its halves swapped.
type Permutation = [[u8; 32]; 2];

/// For each scan, the permutation from raster order to scan order, or back if `inverse`.
const fn permutations(inverse: bool) -> [Permutation; 3] {
    let mut result = [[[0x80; 32]; 2]; 3];
    let mut index = 0;
    while index < 3 * 16 {
        let (scan, step) = (index / 16, index % 16);
        let place = Scan::ALL[scan].order(2).places[step] as usize;
        let raster = place / 8 * 4 + place % 8;
        let (to, from) = if inverse {
            (raster, step)
        } else {
            (step, raster)
        };
        let shuffle = &mut result[scan][(to ^ from) / 8];
        (shuffle[2 * to], shuffle[2 * to + 1]) = (from as u8 % 8 * 2, from as u8 % 8 * 2 + 1);
        index += 1;
    }
    result
}

static TO_SCAN: [Permutation; 3] = permutations(false);
static FROM_SCAN: [Permutation; 3] = permutations(true);

#[inline]
#[target_feature(enable = "avx2")]
fn permute(words: __m256i, permutation: &Permutation) -> __m256i {
    let swapped = _mm256_permute4x64_epi64::<0b01_00_11_10>(words);
    _mm256_or_si256(
        _mm256_shuffle_epi8(words, vector(permutation[0])),
        _mm256_shuffle_epi8(swapped, vector(permutation[1])),
    )
}

/// `(words * scale + half) >> shift`, saturated.
#[inline]
#[target_feature(enable = "avx2")]
fn rescale(words: __m256i, scale: i16, shift: u32) -> __m256i {
    let scale = _mm256_set1_epi16(scale);
    let (bottom, top) = (
        _mm256_mullo_epi16(words, scale),
        _mm256_mulhi_epi16(words, scale),
    );
    _mm256_packs_epi32(
        round_shift(_mm256_unpacklo_epi16(bottom, top), shift),
        round_shift(_mm256_unpackhi_epi16(bottom, top), shift),
    )
}

#[inline]
#[target_feature(enable = "avx2")]
fn magnitude(words: __m256i) -> __m256i {
    _mm256_max_epi16(words, _mm256_subs_epi16(_mm256_setzero_si256(), words))
}

#[target_feature(enable = "avx2")]
pub fn weigh(coefficients: &mut Coefficients, log2: usize, factors: &Coefficients) {
    let values: &mut [__m256i] = bytemuck::cast_slice_mut(&mut coefficients.0[..1 << (2 * log2)]);
    for (value, &factor) in values.iter_mut().zip(bytemuck::cast_slice(&factors.0)) {
        *value = _mm256_mulhrs_epi16(*value, factor);
    }
}

#[target_feature(enable = "avx2")]
pub fn quantize(
    coefficients: &Coefficients,
    log2: usize,
    scan: Scan,
    rule: &QuantParams,
    groups: &mut [QuantizedGroup; 64],
) -> u64 {
    let (limit, group_limit) = (
        _mm256_set1_epi16(rule.dead_zone - 1),
        _mm256_set1_epi16(rule.group_dead_zone - 1),
    );
    let mut places = match log2 {
        2 => passing_groups::<4>(coefficients, group_limit),
        3 => passing_groups::<8>(coefficients, group_limit),
        4 => passing_groups::<16>(coefficients, group_limit),
        5 => passing_groups::<32>(coefficients, group_limit),
        _ => unreachable!("no transform has a side of 2^{log2}"),
    };
    let block = Reader::<u16>::new(
        Strided::new(bytemuck::cast_slice(&coefficients.0), 1 << log2),
        Size::square(1 << log2),
    );
    let order = scan.order(log2 - 2);
    let mut steps = 0;
    while places != 0 {
        let place = places.trailing_zeros() as usize;
        places &= places - 1;
        // SAFETY: `passing_groups` names only groups of the block.
        let scanned = permute(
            unsafe { block.at(place % 8 * 4, place / 8 * 4).block4() },
            &TO_SCAN[scan as usize],
        );
        let magnitudes = magnitude(scanned);
        let passes = _mm256_cmpgt_epi16(magnitudes, limit);
        let step = usize::from(order.steps[place]) % 64;
        steps |= 1 << step;
        groups[step] = QuantizedGroup {
            coefficients: bytemuck::must_cast(scanned),
            magnitudes: bytemuck::must_cast(_mm256_and_si256(
                rescale(magnitudes, rule.scale, rule.shift),
                passes,
            )),
            significant: _mm_movemask_epi8(_mm_packs_epi16(low(passes), high(passes))) as u16,
        };
    }
    steps
}

/// A bit mask of the groups that have a magnitude above `limit`. A group's bit is `y * 8 + x`.
#[inline]
#[target_feature(enable = "avx2")]
fn passing_groups<const N: usize>(coefficients: &Coefficients, limit: __m256i) -> u64 {
    let rows: &[__m256i] = bytemuck::cast_slice(&coefficients.0);
    let larger = |a, b| _mm256_max_epu16(a, b);
    let size = |index: usize| _mm256_abs_epi16(rows[index]);
    // One bit for each four lanes.
    let passing = |magnitudes| {
        let clear =
            _mm256_cmpeq_epi64(_mm256_subs_epu16(magnitudes, limit), _mm256_setzero_si256());
        !_mm256_movemask_pd(_mm256_castsi256_pd(clear)) as u64 & 15
    };
    let mut places = 0;
    for y in 0..N / 4 {
        match N {
            4 => places = u64::from(passing(size(0)) != 0),
            8 => {
                let bits = passing(larger(size(2 * y), size(2 * y + 1)));
                places |= ((bits | bits >> 2) & 3) << (y * 8);
            }
            _ => {
                for strip in 0..N / 16 {
                    let row = |r: usize| size((y * 4 + r) * (N / 16) + strip);
                    places |= passing(larger(larger(row(0), row(1)), larger(row(2), row(3))))
                        << (y * 8 + strip * 4);
                }
            }
        }
    }
    places
}

#[target_feature(enable = "avx2")]
pub fn dequantize(
    levels: &[i16; 16],
    scan: Scan,
    rule: DequantParams,
    target: StridedMut<'_, i16>,
) {
    let block = permute(
        rescale(vector(*levels), rule.scale, rule.shift),
        &FROM_SCAN[scan as usize],
    );
    // SAFETY: the writer checks that the target holds 4x4 words.
    unsafe { Writer::new(target, Size::square(4)).words4(block) };
}
