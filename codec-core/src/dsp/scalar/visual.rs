//! The measures of distortion that model the eye: errors at several scales, and changes of texture.

use std::array;

use crate::picture::{Sample, Size, Strided};

pub fn energies<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> [u32; 3] {
    let square = |sum: i32| (sum * sum) as u32;
    let mut totals = [0; 3];
    for (x, y) in Size::square(side / 4).positions() {
        let [a, b] = [a, b].map(|block| cell4(block.at(4 * x, 4 * y)));
        let ones: [i32; 16] = array::from_fn(|at| a[at] - b[at]);
        let twos = [0, 2, 8, 10].map(|at| ones[at] + ones[at + 1] + ones[at + 4] + ones[at + 5]);
        totals[0] += ones.map(square).iter().sum::<u32>();
        totals[1] += twos.map(square).iter().sum::<u32>();
        totals[2] += square(twos.iter().sum());
    }
    totals
}

pub fn texture_change<S: Sample>(a: Strided<'_, S>, b: Strided<'_, S>, side: usize) -> u64 {
    let cell = side.min(8);
    let texture = |block: Strided<'_, S>| -> i32 {
        let of_part = |(x, y): (usize, usize)| -> i32 {
            let samples = cell4(block.at(4 * x, 4 * y));
            let step = |at: usize, to: usize| (samples[at] - samples[at + to]).abs();
            [0, 2, 8, 10]
                .map(|at| step(at, 1) + step(at + 4, 1) + step(at, 4) + step(at + 1, 4))
                .iter()
                .sum()
        };
        Size::square(cell / 4).positions().map(of_part).sum()
    };
    let change = |(x, y): (usize, usize)| {
        texture(a.at(x * cell, y * cell)).abs_diff(texture(b.at(x * cell, y * cell)))
    };
    Size::square(side / cell)
        .positions()
        .map(|place| u64::from(change(place)).pow(2))
        .sum()
}

/// The first 4x4 samples, row by row.
#[inline(always)]
fn cell4<S: Sample>(block: Strided<'_, S>) -> [i32; 16] {
    let rows = [0, 1, 2, 3].map(|y| block.row(y, 4));
    array::from_fn(|at| rows[at / 4][at % 4].get())
}
