//! Forecasts a picture's bits at every CRF, from the spectra of the residual that the lookahead has
//! sampled. A coefficient costs bits in proportion to the octaves by which it exceeds a threshold
//! near the quantiser step (a softplus).
//!
//! The constants are a least-squares fit to encodes of 30 clips at CRFs from 12 to 44. A scene's
//! size is then off by about 25%, and by 12% after a trial encode of a few of its pictures.

use std::array;

use super::crf::{MAX_CRF, TYPICAL_CRF, leaf_qp, qstep};
use crate::{
    encoder::shared::{Analysis, BINS, UNIT_BIN},
    picture::Grid,
    tune::Tuning,
};

/// The rate factors at which a [`Curve`] is known.
const KNOTS: [f32; 8] = [0.0, 8.0, 16.0, 22.0, 28.0, 35.0, 45.0, MAX_CRF];
/// The bins of a spectrum, and room for those by which a boost moves a coefficient down or up.
const POOLED_BINS: usize = BINS_BELOW + BINS + 16;
const BINS_BELOW: usize = 6;

/// Bits at a range of rate factors. Between those, the logarithm of the bits is interpolated
/// linearly.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Curve(pub [f32; KNOTS.len()]);

impl Curve {
    /// The bits at a rate factor.
    pub fn at(&self, crf: f32) -> f64 {
        let above = KNOTS
            .partition_point(|&knot| knot <= crf)
            .clamp(1, KNOTS.len() - 1);
        let fraction = (crf - KNOTS[above - 1]) / (KNOTS[above] - KNOTS[above - 1]);
        let [from, to] = [above - 1, above].map(|knot| self.0[knot].max(1.0));
        f64::from(from * libm::powf(to / from, fraction))
    }

    /// The curve of several pictures or mini-GOPs together.
    pub fn sum<'a>(curves: impl IntoIterator<Item = &'a Self>) -> Self {
        let add =
            |sum: Self, curve: &Self| Self(array::from_fn(|knot| sum.0[knot] + curve.0[knot]));
        curves.into_iter().fold(Self::default(), add)
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self(self.0.map(|bits| bits * factor as f32))
    }
}

/// What a mini-GOP is expected to take. A keyframe is one by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Forecast {
    /// Whether it is a keyframe, and so may start a scene unlike the one before.
    pub is_keyframe: bool,
    /// Its bits at each rate factor.
    pub bits: Curve,
}

/// What the lookahead tells rate control about the next mini-GOP.
pub struct WindowForecast {
    /// Whether the mini-GOP is a keyframe.
    pub is_keyframe: bool,
    /// How many pictures the mini-GOP has.
    pub pictures: usize,
    /// A curve for each of them, in decoding order. At a keyframe or with a VBV, curves for the
    /// rest of the lookahead's window follow. Empty if the stream needs no forecasts.
    pub bits: Vec<Curve>,
}

/// The kinds of picture that have a model of their own.
#[derive(Clone, Copy)]
pub enum PictureKind {
    Keyframe,
    Anchor,
    Reference,
    NonReference,
}

/// The cost of one kind of picture. Each pair is for the lowest frequencies and for the others.
struct Model {
    /// Bits for each octave above the threshold.
    weights: [f32; 2],
    /// In octaves above the quantiser step.
    thresholds: [f32; 2],
    /// Doublings of the weights for each doubling of the step. At coarse steps, modes and motion
    /// take a larger share of the bits.
    slope: f32,
}

/// Indexed by [`PictureKind`].
const MODELS: [Model; 4] = [
    Model {
        weights: [0.92, 2.46],
        thresholds: [-2.96, -1.55],
        slope: 0.22,
    },
    Model {
        weights: [1.20, 3.94],
        thresholds: [-2.66, -0.68],
        slope: 0.25,
    },
    Model {
        weights: [3.63, 7.54],
        thresholds: [-1.35, -0.74],
        slope: 0.45,
    },
    Model {
        weights: [5.10, 2.53],
        thresholds: [-1.30, -1.45],
        slope: 0.49,
    },
];
/// How abruptly a coefficient starts to cost at its threshold.
const SHARPNESS: f32 = 4.0;
/// What a block and a picture cost even without any residual.
const BLOCK_BITS: f32 = 0.07;
const PICTURE_BITS: f32 = 150.0;

/// The forecast for one picture.
pub fn bits(analysis: &Analysis, boosts: &Grid<f32>, kind: PictureKind, tuning: &Tuning) -> Curve {
    let (model, blocks) = (&MODELS[kind as usize], analysis.blocks.size().area() as f32);
    let (bands, blocks_per_spectrum) = (
        pooled_spectrum(analysis, boosts),
        blocks / analysis.spectra.len().max(1) as f32,
    );
    let leaf_step = |crf| libm::log2f(qstep(leaf_qp(crf)));
    Curve(KNOTS.map(|crf| {
        let step = leaf_step(crf);
        let band = |band: usize| {
            let threshold = model.thresholds[band] + tuning.threshold_shifts[band];
            let cost = |(bin, count): (usize, &f32)| {
                let height = (bin as f32 - (BINS_BELOW + UNIT_BIN) as f32) / 2.0 - step - threshold;
                count * libm::log2f(1.0 + libm::exp2f(SHARPNESS * height)) / SHARPNESS
            };
            let filled = bands[band].iter().enumerate().filter(|bin| *bin.1 > 0.0);
            model.weights[band] * filled.map(cost).sum::<f32>()
        };
        let scale = libm::exp2f(model.slope * (step - leaf_step(TYPICAL_CRF)));
        blocks_per_spectrum * (band(0) + band(1)) * scale + BLOCK_BITS * blocks + PICTURE_BITS
    }))
}

/// The sum of a picture's sampled spectra. Each is first moved up by as much as its block's
/// boost makes the quantiser finer, so that a leaf's step applies to all of them.
fn pooled_spectrum(analysis: &Analysis, boosts: &Grid<f32>) -> [[f32; POOLED_BINS]; 2] {
    let mut bands = [[0.0; POOLED_BINS]; 2];
    for sampled in &analysis.spectra {
        let shift = (BINS_BELOW as f32 + boosts[sampled.block] / 3.0)
            .clamp(0.0, (POOLED_BINS - BINS - 1) as f32);
        let (whole, part) = (shift as usize, shift - (shift as usize) as f32);
        for (band, counts) in bands.iter_mut().zip(&sampled.spectrum) {
            for (bin, &count) in counts.iter().enumerate() {
                band[whole + bin] += f32::from(count) * (1.0 - part);
                band[whole + bin + 1] += f32::from(count) * part;
            }
        }
    }
    bands
}
