//! The first pass of two-pass rate control: collects a forecast of the bits of every mini-GOP.
//!
//! It encodes only a few pictures, as a trial encode at the start of each scene. The ratio of their
//! real bits to their forecast corrects the forecasts of that scene.

use super::{
    bisect::lowest_crf,
    crf::TYPICAL_CRF,
    forecast::{Curve, Forecast, WindowForecast},
    stats::TrialPicture,
};

/// The highest temporal layer of a trial encode. Higher ones take longer, and tell little more.
pub const MAX_TRIAL_TEMPORAL_LAYER: u8 = 1;
/// The rest of a scene shares only part of the trial's forecast error: the ratio to this power.
const CORRECTION_EXPONENT: f64 = 0.8;
/// The bits of inter pictures in the second pass, over those with the first pass's quicker preset.
const FINAL_PRESET_RATIO: f64 = 0.92;
/// Inter pictures below this share of their keyframe's size are too small to correct a forecast by.
const NEGLIGIBLE_SHARE: f64 = 0.01;

pub struct FirstPass {
    bits_per_picture: f64,
    /// Real bits over forecast ones in this scene: for its keyframe, and for other pictures.
    corrections: [f64; 2],
    pub forecast: Vec<Forecast>,
}

impl FirstPass {
    pub fn new(bits_per_picture: f64) -> Self {
        Self {
            bits_per_picture,
            corrections: [1.0; 2],
            forecast: Vec::new(),
        }
    }

    /// The CRF for a scene's trial encode: the one at which the scene alone would meet the bit
    /// rate. As other scenes differ, it is moved a third of the way to the typical CRF.
    pub fn trial_crf(&self, window: &WindowForecast) -> f32 {
        let (bits, allowed) = (
            Curve::sum(&window.bits),
            self.bits_per_picture * window.bits.len() as f64,
        );
        let scene_crf = lowest_crf(0.0, |crf| bits.at(crf) <= allowed);
        scene_crf + (TYPICAL_CRF - scene_crf) / 3.0
    }

    pub fn record_trial_encode(
        &mut self,
        crf: f32,
        pictures: &[TrialPicture],
        window: &WindowForecast,
    ) {
        let (keyframe, others) = pictures.split_at(1);
        let ratio = |pictures: &[TrialPicture], floor: f64| {
            let real: f64 = pictures.iter().map(|picture| picture.bits).sum();
            let forecast: f64 = pictures
                .iter()
                .map(|picture| window.bits[picture.position].at(crf))
                .sum();
            (real + floor) / (forecast + floor)
        };
        let others = ratio(others, NEGLIGIBLE_SHARE * keyframe[0].bits);
        self.corrections = [
            ratio(keyframe, 0.0),
            FINAL_PRESET_RATIO * libm::pow(others, CORRECTION_EXPONENT),
        ];
    }

    pub fn record_mini_gop(&mut self, window: &WindowForecast) {
        let correction = self.corrections[usize::from(!window.is_keyframe)];
        self.forecast.push(Forecast {
            is_keyframe: window.is_keyframe,
            bits: Curve::sum(&window.bits[..window.pictures]).times(correction),
        });
    }
}
