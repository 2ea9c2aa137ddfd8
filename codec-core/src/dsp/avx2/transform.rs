//! The forward DCT and DST, and their inverses (8.6.4), as matrix products on pairs of 16-bit
//! values.

use std::{arch::x86_64::*, mem::MaybeUninit};

use super::vector::{INTERLEAVE, Reader, Writer, round_shift, transpose8, vector, vectors};
use crate::{
    dsp::{Coefficients, Transform, forward_shifts, tables::basis},
    picture::{Sample, Size, Strided, StridedMut},
};

/// A matrix in which each pair of adjacent entries of a row is packed into one `i32`, as `vpmaddwd`
/// takes them.
type Pairs<const N: usize, const H: usize> = [[i32; H]; N];

/// The transform matrix as [`Pairs`]: a row for each frequency, or for each position if
/// `transposed`.
const fn pairs<const N: usize, const H: usize>(sine: bool, transposed: bool) -> Pairs<N, H> {
    let (matrix, mut packed) = (basis::<N>(sine), [[0; H]; N]);
    let mut index = 0;
    while index < N * H {
        let (row, pair) = (index / H, index % H);
        let (first, second) = if transposed {
            (matrix[2 * pair][row], matrix[2 * pair + 1][row])
        } else {
            (matrix[row][2 * pair], matrix[row][2 * pair + 1])
        };
        packed[row][pair] = (first as u16 as i32) | (second as i32) << 16;
        index += 1;
    }
    packed
}

/// Regroups pairs so that a vector holds the same pair of several rows.
const fn by_pair<const N: usize, const H: usize>(rows: Pairs<N, H>) -> [[i32; N]; H] {
    let mut result = [[0; N]; H];
    let mut index = 0;
    while index < N * H {
        result[index % H][index / H] = rows[index / H][index % H];
        index += 1;
    }
    result
}

#[target_feature(enable = "avx2")]
pub fn forward<S: Sample>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    kind: Transform,
    out: &mut Coefficients,
) {
    match kind {
        Transform::Dst4 => forward4(
            source,
            prediction,
            const { &by_pair(pairs(true, false)) },
            out,
        ),
        Transform::Dct4 => forward4(
            source,
            prediction,
            const { &by_pair(pairs(false, false)) },
            out,
        ),
        Transform::Dct8 => forward8(source, prediction, out),
        Transform::Dct16 => forward_large::<S, 16, 8>(source, prediction, out),
        Transform::Dct32 => forward_large::<S, 32, 16>(source, prediction, out),
    }
}

#[target_feature(enable = "avx2")]
pub fn inverse_add<S: Sample>(
    coefficients: &Coefficients,
    extent: Size,
    kind: Transform,
    target: StridedMut<'_, S>,
) {
    match kind {
        Transform::Dst4 => inverse4(
            coefficients,
            extent,
            const { &by_pair(pairs(true, true)) },
            target,
        ),
        Transform::Dct4 => inverse4(
            coefficients,
            extent,
            const { &by_pair(pairs(false, true)) },
            target,
        ),
        Transform::Dct8 => inverse_large::<S, 8, 4, 1>(coefficients, extent, target),
        Transform::Dct16 => inverse_large::<S, 16, 8, 2>(coefficients, extent, target),
        Transform::Dct32 => inverse_large::<S, 32, 16, 4>(coefficients, extent, target),
    }
}

/// `matrix * block * transpose(matrix)` for a 4x4 block, rounding after each product.
#[inline]
#[target_feature(enable = "avx2")]
fn product4(block: __m256i, matrix: &[[i32; 4]; 2], shifts: (u32, u32)) -> __m256i {
    let weights = (vector([matrix[0]; 2]), vector([matrix[1]; 2]));
    let dot = |a, b, c, d, shift| {
        round_shift(
            _mm256_add_epi32(_mm256_madd_epi16(a, b), _mm256_madd_epi16(c, d)),
            shift,
        )
    };
    let paired = _mm256_shuffle_epi8(block, vector(INTERLEAVE));
    let (upper, lower) = (
        _mm256_permute4x64_epi64::<0b01_00_01_00>(paired),
        _mm256_permute4x64_epi64::<0b11_10_11_10>(paired),
    );
    let columns = |row: i32| {
        let pick = |weights| _mm256_permutevar8x32_epi32(weights, vector([[row; 4], [row + 2; 4]]));
        dot(upper, pick(weights.0), lower, pick(weights.1), shifts.0)
    };
    let middle = _mm256_packs_epi32(columns(0), columns(1));
    let even = dot(
        _mm256_shuffle_epi32::<0x00>(middle),
        weights.0,
        _mm256_shuffle_epi32::<0x55>(middle),
        weights.1,
        shifts.1,
    );
    let odd = dot(
        _mm256_shuffle_epi32::<0xaa>(middle),
        weights.0,
        _mm256_shuffle_epi32::<0xff>(middle),
        weights.1,
        shifts.1,
    );
    _mm256_packs_epi32(even, odd)
}

#[inline]
#[target_feature(enable = "avx2")]
fn forward4<S: Sample>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    matrix: &[[i32; 4]; 2],
    out: &mut Coefficients,
) {
    let (source, prediction) = (
        Reader::new(source, Size::square(4)),
        Reader::new(prediction, Size::square(4)),
    );
    // SAFETY: both blocks were just checked to hold 4x4 samples.
    let residual = unsafe { _mm256_sub_epi16(source.block4(), prediction.block4()) };
    as_vectors(out)[0] = product4(residual, matrix, forward_shifts(4, S::BIT_DEPTH));
}

#[inline]
#[target_feature(enable = "avx2")]
fn inverse4<S: Sample>(
    coefficients: &Coefficients,
    extent: Size,
    matrix: &[[i32; 4]; 2],
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, Size::square(4));
    let block = bytemuck::cast_slice::<_, __m256i>(&coefficients.0)[0];
    let block = if extent.h < 4 {
        _mm256_permute2x128_si256::<0x80>(block, block)
    } else {
        block
    };
    let residual = product4(block, matrix, (7, 20 - S::BIT_DEPTH));
    // SAFETY: the target was just checked to hold 4x4 samples.
    unsafe { target.block4(_mm256_adds_epi16(target.reader().block4(), residual)) };
}

fn as_vectors(coefficients: &mut Coefficients) -> &mut [__m256i] {
    bytemuck::cast_slice_mut(&mut coefficients.0)
}

#[inline]
#[target_feature(enable = "avx2")]
fn forward8<S: Sample>(source: Strided<'_, S>, prediction: Strided<'_, S>, out: &mut Coefficients) {
    const ROWS: Pairs<8, 4> = pairs(false, false);
    const COLUMNS: [[i32; 8]; 4] = by_pair(ROWS);
    let (source, prediction) = (
        Reader::new(source, Size::square(8)),
        Reader::new(prediction, Size::square(8)),
    );
    let shifts = forward_shifts(8, S::BIT_DEPTH);
    let paired: [_; 4] = vectors(|pair| {
        // SAFETY: rows `2 * pair` and the next are among the eight checked.
        let rows = |block: Reader<'_, S>| unsafe {
            block.at(0, 2 * pair).rows8(block.at(0, 2 * pair + 1))
        };
        interleave_halves(_mm256_sub_epi16(rows(source), rows(prediction)))
    });
    let dot = |terms: [__m256i; 4], shift| {
        round_shift(
            _mm256_add_epi32(
                _mm256_add_epi32(terms[0], terms[1]),
                _mm256_add_epi32(terms[2], terms[3]),
            ),
            shift,
        )
    };
    for (two, out) in as_vectors(out)[..4].iter_mut().enumerate() {
        let column = |k: usize| {
            dot(
                vectors(|p| _mm256_madd_epi16(paired[p], _mm256_set1_epi32(ROWS[k][p]))),
                shifts.0,
            )
        };
        let middle = _mm256_packs_epi32(column(2 * two), column(2 * two + 1));
        let row = |second: i32| {
            let pair = |p: usize| {
                _mm256_permutevar8x32_epi32(middle, _mm256_set1_epi32([0, 1, 4, 5][p] + 2 * second))
            };
            dot(
                vectors(|p| _mm256_madd_epi16(pair(p), vector(COLUMNS[p]))),
                shifts.1,
            )
        };
        *out = pack_in_order(row(0), row(1));
    }
}

/// Pairs each 16-bit lane of the low half with its counterpart in the high half.
#[inline]
#[target_feature(enable = "avx2")]
fn interleave_halves(rows: __m256i) -> __m256i {
    _mm256_shuffle_epi8(
        _mm256_permute4x64_epi64::<0b11_01_10_00>(rows),
        vector(INTERLEAVE),
    )
}

/// The 32-bit lanes of `first` and then those of `second`, saturated to 16 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn pack_in_order(first: __m256i, second: __m256i) -> __m256i {
    _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi32(first, second))
}

#[inline]
#[target_feature(enable = "avx2")]
fn forward_large<S: Sample, const N: usize, const H: usize>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    out: &mut Coefficients,
) {
    let (source, prediction) = (
        Reader::new(source, Size::square(N)),
        Reader::new(prediction, Size::square(N)),
    );
    let shifts = forward_shifts(N, S::BIT_DEPTH);
    let mut middle = [[MaybeUninit::<__m256i>::uninit(); 2]; N];
    for strip in 0..N / 16 {
        // SAFETY: `transform_strip` asks only for rows below `N`, and the strip lies within the width.
        let residual = |y| unsafe {
            _mm256_sub_epi16(
                source.at(strip * 16, y).row16(),
                prediction.at(strip * 16, y).row16(),
            )
        };
        transform_strip::<N, H>(residual, shifts.0, |x, part, row| {
            middle[strip * 16 + x][part] = MaybeUninit::new(row)
        });
    }
    let out = as_vectors(out);
    for strip in 0..N / 16 {
        // SAFETY: the first pass emitted all `N / 16` parts of all `N` rows.
        let input = |y: usize| unsafe { middle[y][strip].assume_init() };
        transform_strip::<N, H>(input, shifts.1, |x, part, row| {
            out[(strip * 16 + x) * (N / 16) + part] = row
        });
    }
}

/// Transforms 16 columns. Each column's coefficients are emitted transposed, 16 to a vector, as
/// `emit(column, part, vector)`.
#[inline]
#[target_feature(enable = "avx2")]
fn transform_strip<const N: usize, const H: usize>(
    input: impl Fn(usize) -> __m256i,
    shift: u32,
    mut emit: impl FnMut(usize, usize, __m256i),
) {
    let matrix = const { &pairs::<N, H>(false, false) };
    let butterfly = |p, q| (_mm256_add_epi16(p, q), _mm256_sub_epi16(p, q));
    let interleave = |p, q| [_mm256_unpacklo_epi16(p, q), _mm256_unpackhi_epi16(p, q)];
    // Partial butterflies: even basis functions are symmetric and odd ones antisymmetric, so each
    // of two stages of sums and differences halves the work. In `folded`, the first `N / 8` entries
    // serve frequencies 0 mod 4, the next `N / 8` serve 2 mod 4, and the rest the odd ones.
    let mut folded = [[_mm256_setzero_si256(); 2]; H];
    for pair in 0..N / 8 {
        let fold = |y: usize| butterfly(input(y), input(N - 1 - y));
        let (a, b, c, d) = (
            fold(2 * pair),
            fold(2 * pair + 1),
            fold(H - 2 - 2 * pair),
            fold(H - 1 - 2 * pair),
        );
        let (first, second) = (butterfly(a.0, d.0), butterfly(b.0, c.0));
        folded[pair] = interleave(first.0, second.0);
        folded[N / 8 + pair] = interleave(first.1, second.1);
        folded[N / 4 + pair] = interleave(a.1, b.1);
        folded[H - 1 - pair] = interleave(c.1, d.1);
    }
    let frequency = |k: usize, inputs: &[[__m256i; 2]]| {
        let (mut left, mut right) = (_mm256_setzero_si256(), _mm256_setzero_si256());
        for (pair, values) in inputs.iter().enumerate() {
            let weights = _mm256_set1_epi32(matrix[k][pair]);
            left = _mm256_add_epi32(left, _mm256_madd_epi16(values[0], weights));
            right = _mm256_add_epi32(right, _mm256_madd_epi16(values[1], weights));
        }
        _mm256_packs_epi32(round_shift(left, shift), round_shift(right, shift))
    };
    for part in 0..N / 16 {
        let mut rows = [[_mm256_setzero_si256(); 8]; 2];
        for (quad, out) in rows
            .as_flattened_mut()
            .as_chunks_mut::<4>()
            .0
            .iter_mut()
            .enumerate()
        {
            let (k, odd) = (part * 16 + quad * 4, &folded[N / 4..]);
            out[0] = frequency(k, &folded[..N / 8]);
            out[1] = frequency(k + 1, odd);
            out[2] = frequency(k + 2, &folded[N / 8..N / 4]);
            out[3] = frequency(k + 3, odd);
        }
        let (lower, higher) = (transpose8(rows[0]), transpose8(rows[1]));
        for x in 0..8 {
            emit(
                x,
                part,
                _mm256_permute2x128_si256::<0x20>(lower[x], higher[x]),
            );
            emit(
                x + 8,
                part,
                _mm256_permute2x128_si256::<0x31>(lower[x], higher[x]),
            );
        }
    }
}

/// The `N`-point inverse transform, with `V` vectors for each row. Its work is proportional to
/// `extent`.
#[inline]
#[target_feature(enable = "avx2")]
fn inverse_large<S: Sample, const N: usize, const H: usize, const V: usize>(
    coefficients: &Coefficients,
    extent: Size,
    target: StridedMut<'_, S>,
) {
    let by_position = const { &pairs::<N, H>(false, true) };
    let by_frequency = const { &by_pair::<N, H>(pairs(false, true)) };
    assert!(extent.w <= N && extent.h <= N);
    let coefficients = Reader::new(Strided::new(&coefficients.0, N), Size::square(N));
    let target = Writer::new(target, Size::square(N));
    // The result of the column pass. For each strip of 8 columns and each two rows, it holds the
    // four pairs of both rows.
    let mut middle = [[[0_i32; 8]; H]; V];
    let strips = &mut middle[..extent.w / 8];
    let mut paired = [_mm256_setzero_si256(); H];
    let paired = &mut paired[..extent.h / 2];
    for (strip, rows) in strips.iter_mut().enumerate() {
        for (pair, out) in paired.iter_mut().enumerate() {
            let start = coefficients.at(strip * 8, 2 * pair);
            // SAFETY: eight columns of two rows within the extent, and so within the block.
            *out = interleave_halves(unsafe { start.halves(start.at(0, 1)) });
        }
        for (two, out) in rows.iter_mut().enumerate() {
            let mut sums = [_mm256_setzero_si256(); 2];
            for (pair, &values) in paired.iter().enumerate() {
                let term = |row: usize| {
                    _mm256_madd_epi16(values, _mm256_set1_epi32(by_position[2 * two + row][pair]))
                };
                sums = vectors(|row| _mm256_add_epi32(sums[row], term(row)));
            }
            *out = bytemuck::must_cast(pack_in_order(
                round_shift(sums[0], 7),
                round_shift(sums[1], 7),
            ));
        }
    }
    for two in 0..H {
        let mut sums = [[_mm256_setzero_si256(); V]; 2];
        for (rows, weights) in strips.iter().zip(by_frequency.as_chunks::<4>().0) {
            for (pair, weights) in weights.iter().enumerate() {
                for (row, sums) in sums.iter_mut().enumerate() {
                    let values = _mm256_set1_epi32(rows[two][row * 4 + pair]);
                    for (sum, &weights) in sums.iter_mut().zip(weights.as_chunks::<8>().0) {
                        *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(values, vector(weights)));
                    }
                }
            }
        }
        let residual = |first, second| {
            pack_in_order(
                round_shift(first, 20 - S::BIT_DEPTH),
                round_shift(second, 20 - S::BIT_DEPTH),
            )
        };
        let rows = [target.at(0, 2 * two), target.at(0, 2 * two + 1)];
        // SAFETY: two of the target's `N` rows, and `8 * V = N` of its columns.
        unsafe {
            if N == 8 {
                let prediction = rows[0].reader().rows8(rows[1].reader());
                rows[0].rows::<8>(
                    rows[1],
                    _mm256_adds_epi16(prediction, residual(sums[0][0], sums[1][0])),
                );
            }
            for (row, sums) in rows.into_iter().zip(sums) {
                for (strip, &[first, second]) in sums.as_chunks::<2>().0.iter().enumerate() {
                    let place = row.at(strip * 16, 0);
                    place.row16(_mm256_adds_epi16(
                        place.reader().row16(),
                        residual(first, second),
                    ));
                }
            }
        }
    }
}
