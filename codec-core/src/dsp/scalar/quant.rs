//! Quantisation, and dequantisation (the scaling process of 8.6.3).

use std::array;

use super::transform::saturate;
use crate::{
    dsp::{Coefficients, DequantParams, QuantParams, QuantizedGroup, Scan},
    picture::{Size, Strided, StridedMut},
};

pub fn weigh(coefficients: &mut Coefficients, log2: usize, factors: &Coefficients) {
    for (value, &factor) in coefficients.0[..1 << (2 * log2)].iter_mut().zip(&factors.0) {
        *value = ((i32::from(*value) * i32::from(factor) + (1 << 14)) >> 15) as i16;
    }
}

pub fn quantize(
    coefficients: &Coefficients,
    log2: usize,
    scan: Scan,
    rule: &QuantParams,
    groups: &mut [QuantizedGroup; 64],
) -> u64 {
    let passes = |coefficient: i16| coefficient.saturating_abs() >= rule.dead_zone;
    let places = &scan.order(2).places;
    let mut steps = 0;
    for (x, y) in Size::square(1 << (log2 - 2)).positions() {
        let block = Strided::new(&coefficients.0, 1 << log2).at(x * 4, y * 4);
        if !block
            .rows(Size::square(4))
            .flatten()
            .fold(false, |any, &value| {
                any | (value.saturating_abs() >= rule.group_dead_zone)
            })
        {
            continue;
        }
        let step = scan.order(log2 - 2).steps[y * 8 + x];
        steps |= 1 << step;
        let coefficients: [i16; 16] = array::from_fn(|i| {
            block.row(usize::from(places[i] / 8), 4)[usize::from(places[i] % 8)]
        });
        let magnitudes = coefficients.map(|value| {
            let scaled =
                i32::from(value.saturating_abs()) * i32::from(rule.scale) + (1 << (rule.shift - 1));
            if passes(value) {
                saturate(scaled >> rule.shift)
            } else {
                0
            }
        });
        let significant = coefficients
            .iter()
            .rev()
            .fold(0, |mask, &value| mask << 1 | u16::from(passes(value)));
        groups[usize::from(step)] = QuantizedGroup {
            coefficients,
            magnitudes,
            significant,
        };
    }
    steps
}

pub fn dequantize(
    levels: &[i16; 16],
    scan: Scan,
    rule: DequantParams,
    mut target: StridedMut<'_, i16>,
) {
    for (&level, &place) in levels.iter().zip(&scan.order(2).places) {
        let scaled = i32::from(level) * i32::from(rule.scale) + (1 << (rule.shift - 1));
        target.row(usize::from(place / 8), 4)[usize::from(place % 8)] =
            saturate(scaled >> rule.shift);
    }
}
