//! The forward DCT and DST, and their inverses (8.6.4).

use std::array;

use crate::{
    dsp::{Coefficients, Transform, forward_shifts, tables::basis},
    picture::{Sample, Size, Strided, StridedMut},
};

pub fn forward<S: Sample>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    kind: Transform,
    out: &mut Coefficients,
) {
    match kind {
        Transform::Dst4 => forward_2d::<S, 4, true>(source, prediction, out),
        Transform::Dct4 => forward_2d::<S, 4, false>(source, prediction, out),
        Transform::Dct8 => forward_2d::<S, 8, false>(source, prediction, out),
        Transform::Dct16 => forward_2d::<S, 16, false>(source, prediction, out),
        Transform::Dct32 => forward_2d::<S, 32, false>(source, prediction, out),
    }
}

pub fn inverse_add<S: Sample>(
    coefficients: &Coefficients,
    extent: Size,
    kind: Transform,
    target: StridedMut<'_, S>,
) {
    match kind {
        Transform::Dst4 => inverse_2d::<S, 4, true>(coefficients, extent, target),
        Transform::Dct4 => inverse_2d::<S, 4, false>(coefficients, extent, target),
        Transform::Dct8 => inverse_2d::<S, 8, false>(coefficients, extent, target),
        Transform::Dct16 => inverse_2d::<S, 16, false>(coefficients, extent, target),
        Transform::Dct32 => inverse_2d::<S, 32, false>(coefficients, extent, target),
    }
}

fn forward_2d<S: Sample, const N: usize, const SINE: bool>(
    source: Strided<'_, S>,
    prediction: Strided<'_, S>,
    out: &mut Coefficients,
) {
    let residual = array::from_fn(|y| {
        let (source, prediction) = (source.row(y, N), prediction.row(y, N));
        array::from_fn(|x| (source[x].get() - prediction[x].get()) as i16)
    });
    let (first, second) = forward_shifts(N, S::BIT_DEPTH);
    let block = forward_columns::<N, SINE>(forward_columns::<N, SINE>(residual, first), second);
    out.0[..N * N].copy_from_slice(block.as_flattened());
}

/// Transforms each column, and returns the result transposed.
fn forward_columns<const N: usize, const SINE: bool>(
    mut rows: [[i16; N]; N],
    shift: u32,
) -> [[i16; N]; N] {
    let matrix = const { &basis::<N>(SINE) };
    // Partial butterflies: even basis functions are symmetric and odd ones antisymmetric, so each
    // of two stages of sums and differences halves the work.
    if !SINE {
        for length in [N, N / 2] {
            for near in 0..length / 2 {
                let (p, q) = (rows[near], rows[length - 1 - near]);
                rows[near] = array::from_fn(|x| p[x] + q[x]);
                rows[length - 1 - near] = array::from_fn(|x| q[x] - p[x]);
            }
        }
    }
    let mut out = [[0; N]; N];
    for (frequency, weights) in matrix.iter().enumerate() {
        let inputs = match frequency % 4 {
            _ if SINE => 0..N,
            0 => 0..N / 4,
            2 => N / 4..N / 2,
            _ => N / 2..N,
        };
        let mut sums = [1 << (shift - 1); N];
        inputs.for_each(|y| accumulate(&mut sums, weights[y], &rows[y]));
        sums.into_iter()
            .enumerate()
            .for_each(|(x, sum)| out[x][frequency] = saturate(sum >> shift));
    }
    out
}

fn inverse_2d<S: Sample, const N: usize, const SINE: bool>(
    coefficients: &Coefficients,
    extent: Size,
    mut target: StridedMut<'_, S>,
) {
    let matrix = const { &basis::<N>(SINE) };
    let shift = 20 - S::BIT_DEPTH;
    for y in 0..N {
        let mut middle = [64; N];
        for (weights, row) in matrix
            .iter()
            .zip(Strided::new(&coefficients.0, N).rows(extent))
        {
            accumulate(&mut middle, weights[y], row);
        }
        let mut sums = [1 << (shift - 1); N];
        for (weights, value) in matrix.iter().zip(&middle[..extent.w]) {
            accumulate(&mut sums, saturate(value >> 7), weights);
        }
        for (sample, sum) in target.row(y, N).iter_mut().zip(sums) {
            *sample = S::clip(sample.get() + (sum >> shift));
        }
    }
}

#[inline(always)]
fn accumulate(sums: &mut [i32], weight: i16, values: &[i16]) {
    for (sum, &value) in sums.iter_mut().zip(values) {
        *sum += i32::from(weight) * i32::from(value);
    }
}

pub fn saturate(value: i32) -> i16 {
    value.clamp(i16::MIN.into(), i16::MAX.into()) as i16
}
