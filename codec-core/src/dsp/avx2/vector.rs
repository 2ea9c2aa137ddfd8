//! Loads, stores and shuffles that the kernels share.

use std::arch::x86_64::*;

pub use crate::dsp::extent::{Reader, Writer};
use crate::picture::Sample;

/// The byte shuffle that pairs the first four words of each half with its last four.
pub const INTERLEAVE: [[u8; 16]; 2] = [[0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15]; 2];

impl<S: Copy> Reader<'_, S> {
    /// The first `BYTES` (4, 8 or 16) bytes.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn bytes<const BYTES: usize>(self) -> __m128i {
        // SAFETY: the caller keeps the read within the checked extent.
        unsafe {
            match BYTES {
                4 => _mm_cvtsi32_si128(self.read()),
                8 => _mm_cvtsi64_si128(self.read()),
                _ => self.read(),
            }
        }
    }

    /// The first 32 bytes.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn vector(self) -> __m256i {
        // SAFETY: the caller keeps the read within the checked extent.
        unsafe { self.read() }
    }

    /// The first 16 bytes of `self` in the low half, and of `other` in the high half.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn halves(self, other: Self) -> __m256i {
        // SAFETY: the caller keeps both reads within the checked extent.
        unsafe { _mm256_set_m128i(other.bytes::<16>(), self.bytes::<16>()) }
    }
}

impl<S: Sample> Reader<'_, S> {
    /// 16 samples, as 16-bit lanes.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn row16(self) -> __m256i {
        // SAFETY: either branch reads 16 samples, which the caller keeps within the checked extent.
        unsafe {
            if S::WIDE {
                self.vector()
            } else {
                _mm256_cvtepu8_epi16(self.bytes::<16>())
            }
        }
    }

    /// 8 samples of `self` and 8 of `other`, as 16-bit lanes.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn rows8(self, other: Self) -> __m256i {
        // SAFETY: either branch reads 8 samples of each, which the caller keeps within the checked extent.
        unsafe {
            if S::WIDE {
                self.halves(other)
            } else {
                _mm256_cvtepu8_epi16(_mm_unpacklo_epi64(self.bytes::<8>(), other.bytes::<8>()))
            }
        }
    }

    /// A 4x4 block, as 16-bit lanes.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn block4(self) -> __m256i {
        let [a, b, c, d] = [self, self.at(0, 1), self.at(0, 2), self.at(0, 3)];
        // SAFETY: either branch reads 4 samples of 4 rows, which the caller keeps within the checked extent.
        unsafe {
            if S::WIDE {
                let upper = _mm_unpacklo_epi64(a.bytes::<8>(), b.bytes::<8>());
                _mm256_set_m128i(_mm_unpacklo_epi64(c.bytes::<8>(), d.bytes::<8>()), upper)
            } else {
                let upper = _mm_unpacklo_epi32(a.bytes::<4>(), b.bytes::<4>());
                _mm256_cvtepu8_epi16(_mm_unpacklo_epi64(
                    upper,
                    _mm_unpacklo_epi32(c.bytes::<4>(), d.bytes::<4>()),
                ))
            }
        }
    }
}

impl<S: Copy> Writer<'_, S> {
    /// Writes the first `BYTES` (4, 8 or 16) bytes of `value`.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn bytes<const BYTES: usize>(self, value: __m128i) {
        // SAFETY: the caller keeps the write within the checked extent.
        unsafe {
            match BYTES {
                4 => self.write(_mm_cvtsi128_si32(value)),
                8 => self.write(_mm_cvtsi128_si64(value)),
                _ => self.write(value),
            }
        }
    }

    /// Writes 32 bytes.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn vector(self, value: __m256i) {
        // SAFETY: the caller keeps the write within the checked extent.
        unsafe { self.write(value) }
    }

    /// Writes sixteen 16-bit lanes as a 4x4 block of 16-bit elements.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn words4(self, lanes: __m256i) {
        for (y, half) in [(0, low(lanes)), (2, high(lanes))] {
            // SAFETY: the caller keeps the 4x4 block within the checked extent.
            unsafe {
                self.at(0, y).bytes::<8>(half);
                self.at(0, y + 1).bytes::<8>(_mm_unpackhi_epi64(half, half));
            }
        }
    }
}

impl<S: Sample> Writer<'_, S> {
    /// Clips 16 lanes and writes them as a row.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn row16(self, lanes: __m256i) {
        // SAFETY: either branch writes 16 samples, which the caller keeps within the checked extent.
        unsafe {
            if S::WIDE {
                self.vector(clip::<S>(lanes))
            } else {
                self.bytes::<16>(narrow(lanes))
            }
        }
    }

    /// Clips 16 lanes, and writes the first `W` (4 or 8) of each half to `self` and `other`.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn rows<const W: usize>(self, other: Self, lanes: __m256i) {
        let packed = if S::WIDE {
            clip::<S>(lanes)
        } else {
            _mm256_packus_epi16(lanes, lanes)
        };
        for (row, half) in [(self, low(packed)), (other, high(packed))] {
            // SAFETY: each arm writes `W` samples, which the caller keeps within the checked extent.
            unsafe {
                match W * size_of::<S>() {
                    4 => row.bytes::<4>(half),
                    8 => row.bytes::<8>(half),
                    _ => row.bytes::<16>(half),
                }
            }
        }
    }

    /// Clips 16 lanes and writes them as a 4x4 block.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub unsafe fn block4(self, lanes: __m256i) {
        // SAFETY: 4 samples of 4 rows, which the caller keeps within the checked extent.
        unsafe {
            self.rows::<4>(self.at(0, 2), lanes);
            self.at(0, 1)
                .rows::<4>(self.at(0, 3), _mm256_unpackhi_epi64(lanes, lanes));
        }
    }
}

/// Reinterprets a 32-byte array of integers as a vector.
#[inline(always)]
pub fn vector<T: bytemuck::Pod>(values: T) -> __m256i {
    bytemuck::must_cast(values)
}

/// The first 16 values.
#[inline(always)]
pub fn load(values: &[i16]) -> __m256i {
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..16]))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn low(value: __m256i) -> __m128i {
    _mm256_castsi256_si128(value)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn high(value: __m256i) -> __m128i {
    _mm256_extracti128_si256::<1>(value)
}

#[inline]
#[target_feature(enable = "avx2")]
fn clip<S: Sample>(lanes: __m256i) -> __m256i {
    _mm256_min_epi16(
        _mm256_max_epi16(lanes, _mm256_setzero_si256()),
        _mm256_set1_epi16(S::PEAK as i16),
    )
}

/// Sixteen 16-bit lanes, saturated to bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn narrow(lanes: __m256i) -> __m128i {
    _mm_packus_epi16(low(lanes), high(lanes))
}

/// `lanes >> shift` on 32-bit lanes, rounded to nearest.
#[inline]
#[target_feature(enable = "avx2")]
pub fn round_shift(lanes: __m256i, shift: u32) -> __m256i {
    let rounded = _mm256_add_epi32(lanes, _mm256_set1_epi32(1 << (shift - 1)));
    _mm256_sra_epi32(rounded, _mm_cvtsi32_si128(shift as i32))
}

/// The sum of the 32-bit lanes of each half, in all lanes of that half.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sum_halves(lanes: __m256i) -> __m256i {
    let pairs = _mm256_add_epi32(lanes, _mm256_shuffle_epi32::<0b01_00_11_10>(lanes));
    _mm256_add_epi32(pairs, _mm256_shuffle_epi32::<0b10_11_00_01>(pairs))
}

/// The sum of all 32-bit lanes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn sum(lanes: __m256i) -> u32 {
    let halves = sum_halves(lanes);
    _mm_cvtsi128_si32(_mm_add_epi32(low(halves), high(halves))) as u32
}

/// Adds neighbouring signed 16-bit lanes into 32-bit ones.
#[inline]
#[target_feature(enable = "avx2")]
pub fn widen_sum(lanes: __m256i) -> __m256i {
    _mm256_madd_epi16(lanes, _mm256_set1_epi16(1))
}

/// Transposes two 8x8 blocks of 16-bit lanes, one in each half.
#[inline]
#[target_feature(enable = "avx2")]
pub fn transpose8(r: [__m256i; 8]) -> [__m256i; 8] {
    let words = |a, b| (_mm256_unpacklo_epi16(a, b), _mm256_unpackhi_epi16(a, b));
    let pairs = |a, b| (_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let quads = |a, b| (_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
    let (a, b, c, d) = (
        words(r[0], r[1]),
        words(r[2], r[3]),
        words(r[4], r[5]),
        words(r[6], r[7]),
    );
    let (e, f, g, h) = (
        pairs(a.0, b.0),
        pairs(c.0, d.0),
        pairs(a.1, b.1),
        pairs(c.1, d.1),
    );
    let (i, j, k, l) = (
        quads(e.0, f.0),
        quads(e.1, f.1),
        quads(g.0, h.0),
        quads(g.1, h.1),
    );
    [i.0, i.1, j.0, j.1, k.0, k.1, l.0, l.1]
}

/// `array::from_fn` for vectors. The standard library's version is not compiled for AVX2, so it
/// would call `make` instead of inlining it. The same holds for `array::map`.
#[inline]
#[target_feature(enable = "avx2")]
pub fn vectors<const N: usize>(mut make: impl FnMut(usize) -> __m256i) -> [__m256i; N] {
    let mut result = [_mm256_setzero_si256(); N];
    for (index, value) in result.iter_mut().enumerate() {
        *value = make(index);
    }
    result
}
