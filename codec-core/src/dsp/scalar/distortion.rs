//! Distortion metrics (SAD, SSE and SATD), and an exhaustive block search by SAD.

use std::array;

use crate::{
    dsp::CellScores,
    picture::{Sample, Size, Strided},
};

pub fn sad<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    sum_over(a, b, size, i32::unsigned_abs)
}

pub fn sad_around(block: Strided<'_, u8>, window: Strided<'_, u8>) -> [u32; 4] {
    [(0, 1), (2, 1), (1, 0), (1, 2)].map(|(x, y)| sad(block, window.at(x, y), Size::square(8)))
}

pub fn sse<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    sum_over(a, b, size, |difference| (difference * difference) as u32)
}

#[inline(always)]
fn sum_over<S: Sample>(
    a: Strided<'_, S>,
    b: Strided<'_, S>,
    size: Size,
    measure: impl Fn(i32) -> u32,
) -> u32 {
    // Constant widths let the compiler unroll and vectorise a row.
    let sum = |width| {
        let size = Size::new(width, size.h);
        let row = |(a, b): (&[S], &[S])| {
            a.iter()
                .zip(b)
                .map(|(a, b)| measure(a.get() - b.get()))
                .sum::<u32>()
        };
        a.rows(size).zip(b.rows(size)).map(row).sum()
    };
    match size.w {
        8 => sum(8),
        16 => sum(16),
        32 => sum(32),
        width => sum(width),
    }
}

pub fn satd<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, size: Size) -> u32 {
    if size.w == 4 {
        return hadamard::<S, 4>(a, b);
    }
    let cell = |(x, y)| hadamard::<S, 8>(a.at(x * 8, y * 8), b.at(x * 8, y * 8));
    size.in_blocks(8).positions().map(cell).sum::<u32>() / 2
}

pub fn satd_cells<S: Sample>(
    a: Strided<'_, S>,
    b: Strided<'_, S>,
    size: Size,
    mut scores: CellScores<'_>,
) -> u32 {
    let cell = |(x, y)| {
        scores.set(
            x,
            y,
            hadamard::<S, 8>(a.at(x * 8, y * 8), b.at(x * 8, y * 8)) / 2,
        )
    };
    size.in_blocks(8).positions().map(cell).sum()
}

/// Half the sum of the magnitudes of the Hadamard transform of `a - b`.
#[inline(always)]
fn hadamard<S: Sample, const N: usize>(a: Strided<'_, S>, b: Strided<'_, S>) -> u32 {
    let mut rows: [[i16; N]; N] = array::from_fn(|y| {
        let (a, b) = (a.row(y, N), b.row(y, N));
        array::from_fn(|x| (a[x].get() - b[x].get()) as i16)
    });
    butterflies(&mut rows, N);
    let mut columns: [[i16; N]; N] = array::from_fn(|x| array::from_fn(|y| rows[y][x]));
    butterflies(&mut columns, N / 2);
    // The last butterfly stage is not computed, since |p + q| + |p - q| = 2 max(|p|, |q|).
    let (first, second) = columns.as_flattened().split_at(N * N / 2);
    first
        .iter()
        .zip(second)
        .map(|(p, q)| p.abs().max(q.abs()) as u32)
        .sum()
}

/// Applies the Hadamard butterflies down the columns, within each run of `length` rows.
#[inline(always)]
fn butterflies<const N: usize>(rows: &mut [[i16; N]; N], length: usize) {
    for stage in 0..length.ilog2() {
        for first in (0..N).filter(|row| row >> stage & 1 == 0) {
            let (p, q) = (rows[first], rows[first | 1 << stage]);
            rows[first] = array::from_fn(|x| p[x] + q[x]);
            rows[first | 1 << stage] = array::from_fn(|x| p[x] - q[x]);
        }
    }
}

pub fn full_search(block: Strided<'_, u8>, window: Strided<'_, u8>, range: Size) -> (usize, usize) {
    let cost = |&(x, y): &(usize, usize)| {
        sad(block, window.at(x, y), Size::square(8)) as usize
            + x.abs_diff(range.w / 2)
            + y.abs_diff(range.h / 2)
    };
    range.positions().min_by_key(cost).unwrap_or_default()
}
