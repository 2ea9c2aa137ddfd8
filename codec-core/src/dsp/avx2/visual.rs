//! The measures of distortion that model the eye: errors at several scales, and changes of texture.

use std::arch::x86_64::*;

use super::vector::{Reader, high, low, sum, sum_halves, vector, vectors, widen_sum};
use crate::picture::{Sample, Size, Strided};

/// The shuffle of 32-bit lanes that swaps the two rows in each half of a 4x4 block.
const SWAP_ROWS: i32 = 0b01_00_11_10;

#[inline]
#[target_feature(enable = "avx2")]
pub fn energies<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> [u32; 3] {
    assert!(matches!(side, 4 | 8 | 16));
    let size = Size::square(side);
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    let square = |words| _mm256_madd_epi16(words, words);
    if side == 4 {
        // SAFETY: both blocks were just checked to hold 4x4 samples.
        let rows = unsafe { _mm256_sub_epi16(a.block4(), b.block4()) };
        // This has every sum of 2x2 twice.
        let twos = widen_sum(_mm256_add_epi16(
            rows,
            _mm256_shuffle_epi32::<SWAP_ROWS>(rows),
        ));
        let four = sum(twos) as i32 / 2;
        return [
            sum(square(rows)),
            sum(_mm256_mullo_epi32(twos, twos)) / 2,
            (four * four) as u32,
        ];
    }
    let zero = _mm256_setzero_si256();
    let (mut ones, mut twos, mut fours) = (zero, zero, zero);
    for quad in 0..side * side / 64 {
        // SAFETY: a block of this side has that many quads.
        let [a, b] = unsafe { [load_quad(a, side, quad), load_quad(b, side, quad)] };
        let rows: [_; 4] = vectors(|y| _mm256_sub_epi16(a[y], b[y]));
        for row in rows {
            ones = _mm256_add_epi32(ones, square(row));
        }
        let upper = widen_sum(_mm256_add_epi16(rows[0], rows[1]));
        let lower = widen_sum(_mm256_add_epi16(rows[2], rows[3]));
        twos = _mm256_add_epi32(twos, square(_mm256_packs_epi32(upper, lower)));
        // The low word of each second lane gets a sum of 4x4, and all other words get 0.
        let columns = _mm256_add_epi32(upper, lower);
        let cells = _mm256_add_epi32(columns, _mm256_srli_epi64::<32>(columns));
        fours = _mm256_add_epi32(
            fours,
            square(_mm256_and_si256(cells, _mm256_set1_epi64x(0xffff))),
        );
    }
    let totals = _mm256_hadd_epi32(
        _mm256_hadd_epi32(ones, twos),
        _mm256_hadd_epi32(fours, zero),
    );
    let [ones, twos, fours, _]: [u32; 4] =
        bytemuck::must_cast(_mm_add_epi32(low(totals), high(totals)));
    [ones, twos, fours]
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn texture_change<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> u64 {
    const SWAP_COLUMNS: [[u8; 16]; 2] = [[2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13]; 2];
    assert!(matches!(side, 4 | 8 | 16));
    let size = Size::square(side);
    let (a, b) = (Reader::new(a, size), Reader::new(b, size));
    if !S::WIDE && side > 4 {
        // SAFETY: both blocks were just checked to be squares of that side.
        return unsafe { byte_texture_change(a, b, side) };
    }
    let step = |p, q| _mm256_abs_epi16(_mm256_sub_epi16(p, q));
    // Every step is counted twice, once from each side.
    let across = |row| step(row, _mm256_shuffle_epi8(row, vector(SWAP_COLUMNS)));
    let squared = |doubled: i32| u64::from(doubled.unsigned_abs() / 2).pow(2);
    if side == 4 {
        let texture = |rows| {
            _mm256_add_epi16(
                across(rows),
                step(rows, _mm256_shuffle_epi32::<SWAP_ROWS>(rows)),
            )
        };
        // SAFETY: both blocks were just checked to hold 4x4 samples.
        let change = unsafe { _mm256_sub_epi16(texture(a.block4()), texture(b.block4())) };
        return squared(sum(widen_sum(change)) as i32);
    }
    let of_pair = |upper, lower| {
        let down = _mm256_slli_epi16::<1>(step(upper, lower));
        _mm256_add_epi16(_mm256_add_epi16(across(upper), across(lower)), down)
    };
    let texture =
        |rows: [__m256i; 4]| _mm256_add_epi16(of_pair(rows[0], rows[1]), of_pair(rows[2], rows[3]));
    // SAFETY: it is called only with the quads that a block of this side has.
    let change = |quad| unsafe {
        _mm256_sub_epi16(
            texture(load_quad(a, side, quad)),
            texture(load_quad(b, side, quad)),
        )
    };
    if side == 8 {
        return squared(sum(widen_sum(change(0))) as i32);
    }
    let mut total = 0;
    for quad in [0, 2] {
        let cells = sum_halves(widen_sum(_mm256_add_epi16(change(quad), change(quad + 1))));
        total += squared(_mm_cvtsi128_si32(low(cells))) + squared(_mm_cvtsi128_si32(high(cells)));
    }
    total
}

/// [`texture_change`] of 8-bit samples, whose steps can be summed as SADs.
///
/// # Safety
/// Both blocks are squares of `side`, which is 8 or 16.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn byte_texture_change<S: Sample>(a: Reader<'_, S>, b: Reader<'_, S>, side: usize) -> u64 {
    const SWAP_COLUMNS: [[u8; 16]; 2] = [[1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14]; 2];
    // SAFETY: `y` is at most 1 if the side is 8, and else at most 11.
    let rows = |block: Reader<'_, S>, y: usize| unsafe {
        let two =
            |y| _mm_unpacklo_epi64(block.at(0, y).bytes::<8>(), block.at(0, y + 2).bytes::<8>());
        match side {
            8 => _mm256_set_m128i(two(y + 4), two(y)),
            _ => block.at(0, y).halves(block.at(0, y + 4)),
        }
    };
    // The four steps within 2x2 samples are those from each end of one diagonal to each end of the
    // other.
    let texture = |block, y| {
        let (upper, lower, odd) = (rows(block, y), rows(block, y + 1), _mm256_set1_epi16(-256));
        let swapped = _mm256_and_si256(_mm256_xor_si256(upper, lower), odd);
        let (falling, rising) = (
            _mm256_xor_si256(upper, swapped),
            _mm256_xor_si256(lower, swapped),
        );
        let across = _mm256_sad_epu8(falling, _mm256_shuffle_epi8(rising, vector(SWAP_COLUMNS)));
        _mm256_add_epi64(across, _mm256_sad_epu8(falling, rising))
    };
    let change = |y| _mm256_sub_epi64(texture(a, y), texture(b, y));
    let add_halves = |lanes| _mm_add_epi64(low(lanes), high(lanes));
    let total = |pair| _mm_cvtsi128_si64(_mm_add_epi64(pair, _mm_unpackhi_epi64(pair, pair)));
    if side == 8 {
        return total(add_halves(change(0))).pow(2) as u64;
    }
    let squares = |y| {
        let cells = add_halves(_mm256_add_epi64(change(y), change(y + 2)));
        _mm_mul_epi32(cells, cells)
    };
    total(_mm_add_epi64(squares(0), squares(8))) as u64
}

/// A *quad* is four rows of a block 16 wide, or all of one that is 8 wide: its upper rows in the
/// low halves, and its lower rows in the high halves.
///
/// # Safety
/// The block is a square of `side`, which is 8 or 16, and `quad` is below `side * side / 64`.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn load_quad<S: Sample>(block: Reader<'_, S>, side: usize, quad: usize) -> [__m256i; 4] {
    // SAFETY: by the caller's promise, these rows are in the block.
    vectors(|y| unsafe {
        match side {
            8 => block.at(0, y).rows8(block.at(0, y + 4)),
            _ => block.at(0, 4 * quad + y).row16(),
        }
    })
}
