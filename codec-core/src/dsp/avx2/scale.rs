//! Downscaling of pictures by 2, for the lookahead.

use std::arch::x86_64::*;

use super::vector::{Reader, Writer};
use crate::{
    dsp::scalar,
    picture::{Sample, Size, Strided, StridedMut},
};

#[target_feature(enable = "avx2")]
pub fn halve<S: Sample>(source: Strided<'_, S>, size: Size, target: StridedMut<'_, u8>) {
    if size.w < 16 {
        return scalar::scale::halve(source, size, target);
    }
    let (source, target) = (
        Reader::new(source, Size::new(2 * size.w, 2 * size.h)),
        Writer::new(target, size),
    );
    for y in 0..size.h {
        // The last strip overlaps the one before it.
        for x in (0..size.w).step_by(16).map(|x| x.min(size.w - 16)) {
            let (upper, lower) = (source.at(2 * x, 2 * y), source.at(2 * x, 2 * y + 1));
            // SAFETY: 16 samples within the target's width, and the 32x2 that they come from.
            unsafe {
                let sums = if S::WIDE {
                    let half =
                        |x| _mm256_add_epi16(upper.at(x, 0).vector(), lower.at(x, 0).vector());
                    _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_hadd_epi16(half(0), half(16)))
                } else {
                    let pairs = |row: Reader<'_, S>| {
                        _mm256_maddubs_epi16(row.vector(), _mm256_set1_epi8(1))
                    };
                    _mm256_add_epi16(pairs(upper), pairs(lower))
                };
                target.at(x, y).row16(_mm256_mulhrs_epi16(
                    sums,
                    _mm256_set1_epi16(1 << (21 - S::BIT_DEPTH)),
                ));
            }
        }
    }
}
