//! Gathers the forecasts of a first pass, each scene's corrected by a rehearsal of its start.

use super::{
    Curve, Forecast,
    forecast::{Outlook, USUAL_CRF},
    steering::{Rehearsed, least_crf},
};

/// The deepest layer that is rehearsed. Further ones take longer, and tell little more.
pub const DEEPEST: u8 = 1;
/// The power of the rehearsed pictures' error that the rest of their scene is taken to share.
const SHARED_ERROR: f64 = 0.8;
/// What they take in the stream over what they take in a rehearsal, with its quicker preset.
const THRIFT: f64 = 0.92;
/// Pictures below this share of their keyframe's size are too small to go by.
const NEGLIGIBLE: f64 = 0.01;

pub struct Surveyor {
    bits_per_picture: f64,
    /// Real bits over forecast ones in this scene: for its keyframe, and for other pictures.
    corrections: [f64; 2],
    pub forecast: Vec<Forecast>,
}

impl Surveyor {
    pub fn new(bits_per_picture: f64) -> Self {
        Self {
            bits_per_picture,
            corrections: [1.0; 2],
            forecast: Vec::new(),
        }
    }

    /// What this scene would need if all were like it, drawn towards the usual as they are not.
    pub fn likely_crf(&self, outlook: &Outlook) -> f32 {
        let (bits, allowed) = (
            Curve::sum(&outlook.bits),
            self.bits_per_picture * outlook.bits.len() as f64,
        );
        let alone = least_crf(0.0, |crf| bits.at(crf) <= allowed);
        alone + (USUAL_CRF - alone) / 3.0
    }

    pub fn note_rehearsal(&mut self, crf: f32, pictures: &[Rehearsed], outlook: &Outlook) {
        let (keyframe, others) = pictures.split_at(1);
        let ratio = |pictures: &[Rehearsed], floor: f64| {
            let real: f64 = pictures.iter().map(|picture| picture.bits).sum();
            let forecast: f64 = pictures
                .iter()
                .map(|picture| outlook.bits[picture.place].at(crf))
                .sum();
            (real + floor) / (forecast + floor)
        };
        let others = ratio(others, NEGLIGIBLE * keyframe[0].bits);
        self.corrections = [
            ratio(keyframe, 0.0),
            THRIFT * libm::pow(others, SHARED_ERROR),
        ];
    }

    pub fn note_mini_gop(&mut self, outlook: &Outlook) {
        let correction = self.corrections[usize::from(!outlook.is_keyframe)];
        self.forecast.push(Forecast {
            is_keyframe: outlook.is_keyframe,
            bits: Curve::sum(&outlook.bits[..outlook.pictures]).times(correction),
        });
    }
}
