//! Fractional-sample interpolation (8.5.3.3.3) and weighted prediction (8.5.3.3.4).

use std::array;

use crate::{
    dsp::{
        Blend, Filter, SubpelBlock,
        tables::{CHROMA_TAPS, INTERMEDIATE_BIAS, LUMA_TAPS},
    },
    picture::{Sample, Size, Strided, StridedMut},
};

pub fn predict_uni<S: Sample>(source: SubpelBlock<'_, S>, size: Size, target: StridedMut<'_, S>) {
    match size.w {
        4 => uni::<S, 4>(source, size, target),
        8 => uni::<S, 8>(source, size, target),
        _ => uni::<S, 16>(source, size, target),
    }
}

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

fn weighted<S: Sample, const W: usize>(
    sources: [Option<SubpelBlock<'_, S>>; 2],
    blend: Blend,
    size: Size,
    mut target: StridedMut<'_, S>,
) {
    let mut strips = [[[0; W]; 64]; 2];
    for x in (0..size.w).step_by(W) {
        for (source, strip) in sources.into_iter().flatten().zip(&mut strips) {
            interpolate(source, x, &mut strip[..size.h]);
        }
        for (y, (first, second)) in strips[0].iter().zip(&strips[1]).take(size.h).enumerate() {
            for (column, sample) in target.row(y, x + W)[x..].iter_mut().enumerate() {
                let terms = [first[column], second[column]].into_iter().zip(blend.gains);
                let sum: i32 = terms
                    .map(|(value, gain)| i32::from(value) * i32::from(gain))
                    .sum();
                *sample = S::clip((sum + blend.biased_offset()) >> blend.shift);
            }
        }
    }
}

fn uni<S: Sample, const W: usize>(
    source: SubpelBlock<'_, S>,
    size: Size,
    mut target: StridedMut<'_, S>,
) {
    let shift = 14 - S::BIT_DEPTH;
    let mut strip = [[0; W]; 64];
    for x in (0..size.w).step_by(W) {
        interpolate(source, x, &mut strip[..size.h]);
        for (y, row) in strip[..size.h].iter().enumerate() {
            for (sample, &value) in target.row(y, x + W)[x..].iter_mut().zip(row) {
                *sample =
                    S::clip((i32::from(value) + INTERMEDIATE_BIAS + (1 << (shift - 1))) >> shift);
            }
        }
    }
}

fn bi<S: Sample, const W: usize>(
    sources: [SubpelBlock<'_, S>; 2],
    size: Size,
    mut target: StridedMut<'_, S>,
) {
    let shift = 15 - S::BIT_DEPTH;
    let (mut first, mut second) = ([[0; W]; 64], [[0; W]; 64]);
    for x in (0..size.w).step_by(W) {
        interpolate(sources[0], x, &mut first[..size.h]);
        interpolate(sources[1], x, &mut second[..size.h]);
        for y in 0..size.h {
            for (column, sample) in target.row(y, x + W)[x..].iter_mut().enumerate() {
                let sum = i32::from(first[y][column]) + i32::from(second[y][column]);
                *sample = S::clip((sum + 2 * INTERMEDIATE_BIAS + (1 << (shift - 1))) >> shift);
            }
        }
    }
}

/// Writes the 14-bit prediction, minus `INTERMEDIATE_BIAS`, of the `W` columns that start at `x`.
fn interpolate<S: Sample, const W: usize>(
    source: SubpelBlock<'_, S>,
    x: usize,
    strip: &mut [[i16; W]],
) {
    let (view, fx, fy) = (
        source.view.at(x, 0),
        usize::from(source.fraction_x),
        usize::from(source.fraction_y),
    );
    match source.filter {
        Filter::Luma => filter(
            view,
            (fx != 0).then(|| LUMA_TAPS[fx]),
            (fy != 0).then(|| LUMA_TAPS[fy]),
            strip,
        ),
        Filter::Chroma => filter(
            view,
            (fx != 0).then(|| CHROMA_TAPS[fx]),
            (fy != 0).then(|| CHROMA_TAPS[fy]),
            strip,
        ),
    }
}

fn filter<S: Sample, const W: usize, const T: usize>(
    view: Strided<'_, S>,
    across: Option<[i8; T]>,
    down: Option<[i8; T]>,
    strip: &mut [[i16; W]],
) {
    let reach = T / 2 - 1;
    let filter_row = |y: usize| -> [i16; W] {
        let row = view.row(y, W + T - 1);
        let Some(taps) = across else {
            return array::from_fn(|x| {
                ((row[x + reach].get() << (14 - S::BIT_DEPTH)) - INTERMEDIATE_BIAS) as i16
            });
        };
        let sums = weighted_sum::<W, T>(taps, |tap, x| row[x + tap].get() as i16);
        sums.map(|sum| ((sum >> (S::BIT_DEPTH - 8)) - INTERMEDIATE_BIAS) as i16)
    };
    let Some(taps) = down else {
        return strip
            .iter_mut()
            .enumerate()
            .for_each(|(y, out)| *out = filter_row(y + reach));
    };
    let mut rows = [[0; W]; 64 + 7];
    rows[..strip.len() + T - 1]
        .iter_mut()
        .enumerate()
        .for_each(|(y, out)| *out = filter_row(y));
    for (out, window) in strip.iter_mut().zip(rows.array_windows::<T>()) {
        *out = weighted_sum::<W, T>(taps, |tap, x| window[tap][x]).map(|sum| (sum >> 6) as i16);
    }
}

#[inline(always)]
fn weighted_sum<const W: usize, const T: usize>(
    taps: [i8; T],
    input: impl Fn(usize, usize) -> i16,
) -> [i32; W] {
    let mut sums = [0; W];
    for (tap, weight) in taps.into_iter().enumerate() {
        for (x, sum) in sums.iter_mut().enumerate() {
            *sum += i32::from(weight) * i32::from(input(tap, x));
        }
    }
    sums
}
