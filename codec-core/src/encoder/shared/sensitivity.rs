//! Scaling lists that follow from a tune's contrast sensitivity.
//!
//! The tune weighs the error of a block at three scales (see `search/distortion.rs`). An error in one
//! DCT coefficient shows at each scale with the share of its basis function's energy that survives
//! averaging over that scale's cells. Bits are spent best where every coefficient's step costs the
//! same, so the step grows as that weighted sum falls.

use std::{array, f32::consts::PI};

use crate::{
    picture::Size,
    syntax::scaling_list::{FLAT, ScalingList, ScalingLists},
    tune::Tuning,
};

/// The step is the weight to the power of minus this. In theory it is 0.5, but a coarser step also
/// widens the dead zone, and high frequencies gain most from that.
const STEEPNESS: f32 = 0.6;

/// `None` if all frequencies weigh the same.
pub fn scaling_lists(tuning: &Tuning) -> Option<ScalingLists> {
    let weights = tuning.scale_weights?;
    // libde265 1.0.11 takes the list of 8x8 for inter blocks of 32x32, so those two must be equal.
    let (small, large) = (list(weights, 4), list(weights, 16));
    Some(ScalingLists::from_fn(
        |log2, _| if log2 == 2 { small } else { large },
    ))
}

fn list(weights: [f32; 3], side: usize) -> ScalingList {
    let shares: Vec<_> = (0..side)
        .map(|frequency| [1, 2, 4].map(|cell| surviving_share(frequency, side, cell)))
        .collect();
    let weight = |x: usize, y: usize| -> f32 {
        (0..3)
            .map(|scale| weights[scale] * shares[x][scale] * shares[y][scale])
            .sum()
    };
    // One factor stands for a square of coefficients.
    let span = (side / 8).max(1);
    let factor = |place: usize| {
        let (left, top) = (place % 8 * span % side, place / 8 * span % side);
        let square = Size::square(span);
        let total: f32 = square
            .positions()
            .map(|(x, y)| weight(left + x, top + y))
            .sum();
        (f32::from(FLAT) * libm::powf(total / square.area() as f32, -STEEPNESS)).round() as u8
    };
    ScalingList {
        factors: array::from_fn(|place| if place == 0 { FLAT } else { factor(place) }),
        dc: FLAT,
    }
}

/// The share of the energy of a one-dimensional basis function that is left once each `cell`
/// samples have been replaced by their mean.
fn surviving_share(frequency: usize, side: usize, cell: usize) -> f32 {
    let basis = |at: usize| libm::cosf(PI * (at as f32 + 0.5) * frequency as f32 / side as f32);
    let energy = |cell: usize| -> f32 {
        let sums = (0..side)
            .step_by(cell)
            .map(|first| (first..first + cell).map(basis).sum::<f32>());
        sums.map(|sum| sum * sum / cell as f32).sum()
    };
    energy(cell) / energy(1)
}
