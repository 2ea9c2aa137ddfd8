//! Adaptive quantisation (AQ): weighs each block by how much an error in it shows.
//!
//! Contrast masks errors, so the weight falls with the variance of the 32x32 samples around the
//! block. That is taken at a quarter of the size: noise and the finest texture hide little. In SDR, errors also show
//! more in the dark, and in PQ they show more in highlights. Cutree starts from these weights.

use super::lowres::{Lowres, SIDE, SQUARE};
use crate::{
    Color,
    dsp::Dsp,
    encoder::shared::Moments,
    picture::{Grid, Strided},
    tune::Tuning,
};

/// Variances far below this all count as flat.
const FLAT_VARIANCE: f32 = 30.0;
/// A block of this variance and this brightness weighs 1.
const TYPICAL: Moments = Moments {
    mean: 110.0,
    variance: 100.0,
};
/// In SDR, the weight is the brightness to the power of minus this, for an `aq_strength` of 1.
const DARK_BOOST: f32 = 0.6;
/// Black, in the limited range. It is added to the brightness, for the light in the room.
const BLACK: f32 = 16.0;
/// In PQ, the weight doubles for every so many 8-bit values, between these two. That is the slope
/// of the luma-dependent QP of ITU-T H.Sup15.
const PQ_OCTAVE: f32 = 50.0;
const PQ_RANGE: (f32, f32) = (75.0, 225.0);

/// The weight of each block of the lookahead.
pub fn weights(dsp: Dsp, picture: &Lowres, tuning: &Tuning, color: Color) -> Grid<f32> {
    let [half, quarter, _] = &picture.scales;
    let blocks = half.size().in_blocks(SIDE);
    if tuning.aq_strength == 0.0 {
        return Grid::new(blocks, 1.0);
    }
    let masking = |block: Moments| {
        libm::log2f((block.variance + FLAT_VARIANCE) / (TYPICAL.variance + FLAT_VARIANCE))
    };
    Grid::from_fn(blocks, |x, y| {
        let [left, top] = [x, y].map(|at| (at * SIDE / 2) as i32 - SIDE as i32 / 4);
        let around = moments(dsp, quarter.view_signed(left, top));
        let masked = masking(around);
        let by_brightness = if color.is_pq() {
            (around.mean.clamp(PQ_RANGE.0, PQ_RANGE.1) - TYPICAL.mean) / PQ_OCTAVE
        } else {
            let brightness = (around.mean.max(BLACK) + BLACK) / (TYPICAL.mean + BLACK);
            -tuning.aq_strength * DARK_BOOST * libm::log2f(brightness)
        };
        libm::exp2f(by_brightness - tuning.aq_strength * masked)
    })
}

fn moments(dsp: Dsp, block: Strided<'_, u8>) -> Moments {
    const AREA: u32 = (SIDE * SIDE) as u32;
    let zero = Strided::new(&[0; SIDE], 0);
    let (sum, squares) = (dsp.sad(block, zero, SQUARE), dsp.sse(block, zero, SQUARE));
    Moments {
        mean: sum as f32 / AREA as f32,
        variance: (AREA * squares - sum * sum) as f32 / (AREA * AREA) as f32,
    }
}
