//! Forecasts a picture's bits from the look-ahead's probes: a coefficient costs in proportion to the
//! octaves by which it exceeds a threshold near the quantiser's step.
//!
//! The constants are a least-squares fit to encodes of 30 clips at rate factors from 12 to 44. A
//! scene's size is then off by about 25%, and by 12% once a few of its pictures have been encoded.

use std::array;

use super::steering::HIGHEST_CRF;
use crate::{
    encoder::{
        lookahead::{Analysis, BINS, UNIT_BIN},
        rate::{ideal_qp, step},
    },
    picture::Grid,
};

/// The rate factor for which importance is worked out in forecasts, whichever they are for.
pub const USUAL_CRF: f32 = 28.0;
/// The rate factors at which a [`Curve`] is known.
const NODES: [f32; 8] = [0.0, 8.0, 16.0, 22.0, 28.0, 35.0, 45.0, HIGHEST_CRF];
/// Room for the bins by which importance moves a coefficient.
const SPAN: usize = BINS + 16;

/// Bits at a range of rate factors, between which their logarithm is a straight line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Curve(pub [f32; NODES.len()]);

impl Curve {
    pub(super) fn at(&self, crf: f32) -> f64 {
        let above = NODES
            .partition_point(|&node| node <= crf)
            .clamp(1, NODES.len() - 1);
        let way = (crf - NODES[above - 1]) / (NODES[above] - NODES[above - 1]);
        let [from, to] = [above - 1, above].map(|node| self.0[node].max(1.0));
        f64::from(from * libm::powf(to / from, way))
    }

    pub(super) fn sum<'a>(curves: impl IntoIterator<Item = &'a Self>) -> Self {
        let add =
            |sum: Self, curve: &Self| Self(array::from_fn(|node| sum.0[node] + curve.0[node]));
        curves.into_iter().fold(Self::default(), add)
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self(self.0.map(|bits| bits * factor as f32))
    }
}

/// What is known when a mini-GOP's turn has come.
pub struct Outlook {
    pub is_keyframe: bool,
    /// In the mini-GOP.
    pub pictures: usize,
    /// In decoding order: for those and, at a keyframe or under a cap, for those after them.
    pub bits: Vec<Curve>,
}

/// What pictures of one depth cost. Pairs are for the lowest frequencies and for the others.
struct Model {
    /// Bits for each octave above the threshold.
    weights: [f32; 2],
    /// In octaves above the step.
    thresholds: [f32; 2],
    /// Doublings of the weights for each doubling of the step, as modes and motion come to count.
    tilt: f32,
}

/// For keyframes, anchors, other references and leaves.
const MODELS: [Model; 4] = [
    Model {
        weights: [0.92, 2.46],
        thresholds: [-2.96, -1.55],
        tilt: 0.22,
    },
    Model {
        weights: [1.20, 3.94],
        thresholds: [-2.66, -0.68],
        tilt: 0.25,
    },
    Model {
        weights: [3.63, 7.54],
        thresholds: [-1.35, -0.74],
        tilt: 0.45,
    },
    Model {
        weights: [5.10, 2.53],
        thresholds: [-1.30, -1.45],
        tilt: 0.49,
    },
];
/// How abruptly a coefficient starts to cost at its threshold.
const SHARPNESS: f32 = 4.0;
/// What is spent even on nothing.
const BLOCK_BITS: f32 = 0.07;
const PICTURE_BITS: f32 = 150.0;

/// The bits of a picture whose `depth` is its place in [`MODELS`].
pub fn bits(analysis: &Analysis, importance: &Grid<f32>, depth: usize) -> Curve {
    let (model, blocks) = (&MODELS[depth], analysis.blocks.size().area() as f32);
    let (bands, each) = (
        pooled(analysis, importance),
        blocks / analysis.probes.len().max(1) as f32,
    );
    let leaf_step = |crf| libm::log2f(step(ideal_qp(crf, 1.0)));
    Curve(NODES.map(|crf| {
        let step = leaf_step(crf);
        let band = |band: usize| {
            let cost = |(bin, count): (usize, &f32)| {
                let height = (bin as f32 - UNIT_BIN as f32) / 2.0 - step - model.thresholds[band];
                count * libm::log2f(1.0 + libm::exp2f(SHARPNESS * height)) / SHARPNESS
            };
            let filled = bands[band].iter().enumerate().filter(|bin| *bin.1 > 0.0);
            model.weights[band] * filled.map(cost).sum::<f32>()
        };
        let tilt = libm::exp2f(model.tilt * (step - leaf_step(USUAL_CRF)));
        each * (band(0) + band(1)) * tilt + BLOCK_BITS * blocks + PICTURE_BITS
    }))
}

/// The spectra of all probes as one. Each is moved up by as much as its importance makes its
/// quantiser finer, so that a leaf's step can stand for all.
fn pooled(analysis: &Analysis, importance: &Grid<f32>) -> [[f32; SPAN]; 2] {
    let mut bands = [[0.0; SPAN]; 2];
    for probe in &analysis.probes {
        let finer = ideal_qp(USUAL_CRF, 1.0) - ideal_qp(USUAL_CRF, importance[probe.place]);
        let shift = (finer / 3.0).clamp(0.0, (SPAN - BINS - 1) as f32);
        let (whole, part) = (shift as usize, shift - (shift as usize) as f32);
        for (band, counts) in bands.iter_mut().zip(&probe.spectrum) {
            for (bin, &count) in counts.iter().enumerate() {
                band[whole + bin] += f32::from(count) * (1.0 - part);
                band[whole + bin + 1] += f32::from(count) * part;
            }
        }
    }
    bands
}
