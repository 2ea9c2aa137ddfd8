//! The forward DCT and DST, and their inverses (8.6.4).
//!
//! A 4x4 block takes two plain matrix products. A larger one takes two passes down strips of eight
//! columns, each of which transposes its result.

use std::{arch::aarch64::*, array, mem::MaybeUninit};

use super::vector::{Reader, Sums, Writer, cast, load, transpose8};
use crate::{
    dsp::{Coefficients, Transform, forward_shifts, tables::basis},
    picture::{Sample, Size, Strided, StridedMut},
};

/// The right shift after the inverse transform's first pass.
const INVERSE_SHIFT: u32 = 7;

#[target_feature(enable = "neon")]
pub fn forward<S: Sample>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    kind: Transform,
    out: &mut Coefficients,
) {
    match kind {
        Transform::Dst4 => forward4(source, prediction, &SINE4, out),
        Transform::Dct4 => forward4(source, prediction, &COSINE4, out),
        Transform::Dct8 => forward_2d::<S, 8>(source, prediction, out),
        Transform::Dct16 => forward_2d::<S, 16>(source, prediction, out),
        Transform::Dct32 => forward_2d::<S, 32>(source, prediction, out),
    }
}

#[target_feature(enable = "neon")]
pub fn inverse_add<S: Sample>(
    coefficients: &Coefficients,
    extent: Size,
    kind: Transform,
    target: StridedMut<'_, S>,
) {
    match kind {
        Transform::Dst4 => inverse4(coefficients, extent, &SINE4, target),
        Transform::Dct4 => inverse4(coefficients, extent, &COSINE4, target),
        Transform::Dct8 => inverse_2d::<S, 8>(coefficients, extent, target),
        Transform::Dct16 => inverse_2d::<S, 16>(coefficients, extent, target),
        Transform::Dct32 => inverse_2d::<S, 32>(coefficients, extent, target),
    }
}

/// A 4x4 matrix, with two rows in each vector.
type Matrix4 = [int16x8_t; 2];

struct Basis4 {
    matrix: Matrix4,
    transposed: Matrix4,
}

static SINE4: Basis4 = Basis4::new(true);
static COSINE4: Basis4 = Basis4::new(false);

impl Basis4 {
    const fn new(sine: bool) -> Self {
        let (matrix, mut transposed) = (basis::<4>(sine), [[0; 4]; 4]);
        let mut index = 0;
        while index < 16 {
            transposed[index % 4][index / 4] = matrix[index / 4][index % 4];
            index += 1;
        }
        Self {
            matrix: cast(matrix),
            transposed: cast(transposed),
        }
    }
}

/// `left` times `right`, shifted right with rounding and saturated.
#[inline]
#[target_feature(enable = "neon")]
fn product4(left: Matrix4, [top, bottom]: Matrix4, shift: u32) -> Matrix4 {
    let (first, third) = (vget_low_s16(top), vget_low_s16(bottom));
    left.map(|weights| {
        let upper = vmlal_high_laneq_s16::<1>(vmull_laneq_s16::<0>(first, weights), top, weights);
        let lower = vmlal_high_laneq_s16::<5>(vmull_laneq_s16::<4>(first, weights), top, weights);
        let upper =
            vmlal_high_laneq_s16::<3>(vmlal_laneq_s16::<2>(upper, third, weights), bottom, weights);
        let lower =
            vmlal_high_laneq_s16::<7>(vmlal_laneq_s16::<6>(lower, third, weights), bottom, weights);
        Sums(upper, lower).rounded(shift)
    })
}

#[inline]
#[target_feature(enable = "neon")]
fn forward4<S: Sample>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    basis: &Basis4,
    out: &mut Coefficients,
) {
    let [a, b] = [source, prediction].map(|block| Reader::new(block, Size::square(4)));
    // SAFETY: both blocks hold 4x4 samples.
    let residual = [0, 2].map(|y| unsafe { vsubq_s16(a.at(0, y).rows4(), b.at(0, y).rows4()) });
    let (first, second) = forward_shifts(4, S::BIT_DEPTH);
    let block = product4(
        product4(basis.matrix, residual, first),
        basis.transposed,
        second,
    );
    bytemuck::cast_slice_mut(&mut out.0)[..2].copy_from_slice(&block);
}

#[inline]
#[target_feature(enable = "neon")]
fn inverse4<S: Sample>(
    coefficients: &Coefficients,
    extent: Size,
    basis: &Basis4,
    target: StridedMut<'_, S>,
) {
    let target = Writer::new(target, Size::square(4));
    let bottom = if extent.h > 2 {
        load(&coefficients.0[8..])
    } else {
        vdupq_n_s16(0)
    };
    let middle = product4(
        basis.transposed,
        [load(&coefficients.0), bottom],
        INVERSE_SHIFT,
    );
    let residual = product4(middle, basis.matrix, 20 - S::BIT_DEPTH);
    for (rows, residual) in [target, target.at(0, 2)].into_iter().zip(residual) {
        // SAFETY: these are two rows of the 4x4 target.
        unsafe { rows.rows4(vqaddq_s16(rows.reader().rows4(), residual)) };
    }
}

/// An `N` by `N` block as strips of eight columns, of which there are at most four.
type Strips<const N: usize> = [[MaybeUninit<int16x8_t>; N]; 4];

#[inline]
#[target_feature(enable = "neon")]
fn forward_2d<S: Sample, const N: usize>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    out: &mut Coefficients,
) {
    let [a, b] = [source, prediction].map(|block| Reader::new(block, Size::square(N)));
    let (first, second) = forward_shifts(N, S::BIT_DEPTH);
    let mut middle: Strips<N> = [[MaybeUninit::uninit(); N]; 4];
    for x in (0..N).step_by(8) {
        // SAFETY: the strip lies within both blocks.
        let input = |y| unsafe { vsubq_s16(a.at(x, y).row8(), b.at(x, y).row8()) };
        forward_strip::<N>(input, first, |strip, y, row| {
            middle[strip][x + y].write(row);
        });
    }
    let out: &mut [int16x8_t] = bytemuck::cast_slice_mut(&mut out.0);
    for (index, rows) in middle[..N / 8].iter().enumerate() {
        // SAFETY: the first pass wrote every row of these strips.
        let input = |y: usize| unsafe { rows[y].assume_init() };
        forward_strip::<N>(input, second, |strip, y, row| {
            out[(8 * index + y) * (N / 8) + strip] = row
        });
    }
}

/// Transforms eight columns, and emits the transposed result as `(strip, row, samples)`.
#[inline]
#[target_feature(enable = "neon")]
fn forward_strip<const N: usize>(
    input: impl Fn(usize) -> int16x8_t,
    shift: u32,
    mut emit: impl FnMut(usize, usize, int16x8_t),
) {
    // The partial butterflies of the scalar kernel.
    let mut rows = [vdupq_n_s16(0); N];
    for near in 0..N / 4 {
        let [outer, inner] = [near, N / 2 - 1 - near].map(|y| {
            let (p, q) = (input(y), input(N - 1 - y));
            rows[N - 1 - y] = vsubq_s16(q, p);
            vaddq_s16(p, q)
        });
        (rows[near], rows[N / 2 - 1 - near]) = (vaddq_s16(outer, inner), vsubq_s16(inner, outer));
    }
    let matrix = const { &padded_basis::<N>() };
    for strip in 0..N / 8 {
        let frequency = |index: usize, start: usize, count: usize| {
            let weights = &matrix[8 * strip + index][start..];
            let mut sums = Sums::splat(0).plus_each(&rows[start..start + count], load(weights));
            if count > 8 {
                sums = sums.plus_each(&rows[start + 8..], load(&weights[8..]));
            }
            sums.rounded(shift)
        };
        let mut cell = [vdupq_n_s16(0); 8];
        for first in [0, 4] {
            cell[first] = frequency(first, 0, N / 4);
            cell[first + 1] = frequency(first + 1, N / 2, N / 2);
            cell[first + 2] = frequency(first + 2, N / 4, N / 4);
            cell[first + 3] = frequency(first + 3, N / 2, N / 2);
        }
        for (y, row) in transpose8(cell).into_iter().enumerate() {
            emit(strip, y, row);
        }
    }
}

/// The DCT matrix, with room to load a vector from any place that the kernels start at.
const fn padded_basis<const N: usize>() -> [[i16; 32]; N] {
    let (matrix, mut padded) = (basis::<N>(false), [[0; 32]; N]);
    let mut index = 0;
    while index < N * N {
        padded[index / N][index % N] = matrix[index / N][index % N];
        index += 1;
    }
    padded
}

#[inline]
#[target_feature(enable = "neon")]
fn inverse_2d<S: Sample, const N: usize>(
    coefficients: &Coefficients,
    extent: Size,
    target: StridedMut<'_, S>,
) {
    assert!(extent.w.is_multiple_of(8) && extent.w.max(extent.h) <= N);
    let target = Writer::new(target, Size::square(N));
    let coefficients: &[int16x8_t] = bytemuck::cast_slice(&coefficients.0);
    let mut middle: Strips<N> = [[MaybeUninit::uninit(); N]; 4];
    for index in 0..extent.w / 8 {
        let input = |y: usize| coefficients[y * (N / 8) + index];
        inverse_strip::<N>(input, extent.h, INVERSE_SHIFT, |strip, y, row| {
            middle[strip][8 * index + y].write(row);
        });
    }
    for (index, rows) in middle[..N / 8].iter().enumerate() {
        // SAFETY: the first pass wrote `extent.w` rows of these strips.
        let input = |y: usize| unsafe { rows[y].assume_init() };
        inverse_strip::<N>(input, extent.w, 20 - S::BIT_DEPTH, |strip, y, residual| {
            let row = target.at(8 * strip, 8 * index + y);
            // SAFETY: these are eight samples of the target.
            unsafe { row.row::<8>(vqaddq_s16(row.reader().row8(), residual)) };
        });
    }
}

/// Transforms eight columns, of which only the first `height` rows are read, and emits the
/// transposed result as `(strip, row, samples)`.
#[inline]
#[target_feature(enable = "neon")]
fn inverse_strip<const N: usize>(
    input: impl Fn(usize) -> int16x8_t,
    height: usize,
    shift: u32,
    mut emit: impl FnMut(usize, usize, int16x8_t),
) {
    let matrix = const { &padded_basis::<N>() };
    let add = |[a, b, c, d]: [Sums; 4], frequency: usize, first: usize| {
        let (row, weights) = (input(frequency), load(&matrix[frequency][first..]));
        [
            a.plus::<0>(row, weights),
            b.plus::<1>(row, weights),
            c.plus::<2>(row, weights),
            d.plus::<3>(row, weights),
        ]
    };
    let mut rows = [vdupq_n_s16(0); N];
    // Even basis functions are symmetric and odd ones antisymmetric, so the sums of four positions
    // also give their mirror images.
    for first in (0..N / 2).step_by(4) {
        let (mut even, mut odd) = ([Sums::splat(0); 4], [Sums::splat(0); 4]);
        for pair in 0..height.min(N) / 2 {
            (even, odd) = (add(even, 2 * pair, first), add(odd, 2 * pair + 1, first));
        }
        for (step, (even, odd)) in even.into_iter().zip(odd).enumerate() {
            rows[first + step] =
                Sums(vaddq_s32(even.0, odd.0), vaddq_s32(even.1, odd.1)).rounded(shift);
            rows[N - 1 - first - step] =
                Sums(vsubq_s32(even.0, odd.0), vsubq_s32(even.1, odd.1)).rounded(shift);
        }
    }
    for strip in 0..N / 8 {
        for (y, row) in transpose8(array::from_fn(|x| rows[8 * strip + x]))
            .into_iter()
            .enumerate()
        {
            emit(strip, y, row);
        }
    }
}
