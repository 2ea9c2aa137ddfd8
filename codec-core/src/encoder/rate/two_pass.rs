//! The second pass of two-pass rate control (ABR): brings a stream to a given size.
//!
//! Each mini-GOP gets the CRF at which all remaining ones, by the first pass's forecast, would take
//! the remaining bits. The forecast is scaled by the ratio of real to forecast bits so far: one
//! ratio for the rest of the scene, and one for later scenes.

use super::{
    bisect::lowest_crf,
    forecast::{Curve, Forecast},
    settings::Goal,
    stats::MiniGopStats,
};

/// The factor by which a scene's bit counts decay with each mini-GOP.
const SCENE_DECAY: f64 = 0.85;
/// A scene's ratio starts from the stream's, which has the weight of this share of a mini-GOP.
const SCENE_PRIOR: f64 = 0.7;
/// The stream's ratio starts from 1, which has the weight of this share of the stream.
const STREAM_PRIOR: f64 = 0.3;
/// Errors are spread as if this share of the stream were still to come after its end. More keeps
/// the CRF of the last pictures steadier, but meets the size less exactly.
const VIRTUAL_TAIL: f64 = 0.025;
/// The most that the rate factor moves from one mini-GOP to the next within a scene.
const MAX_CRF_STEP: f32 = 2.0;

/// Bits that were spent, and those that were forecast for the same pictures.
#[derive(Clone, Copy, Default)]
struct BitCounts {
    spent: f64,
    forecast: f64,
}

impl BitCounts {
    /// Spent over forecast bits, after adding `weight` forecast bits that were spent at the ratio
    /// `prior`.
    fn ratio(self, prior: f64, weight: f64) -> f64 {
        (self.spent + prior * weight) / (self.forecast + weight).max(1.0)
    }
}

pub struct TwoPass {
    bits: f64,
    /// One for each mini-GOP. The first `done` have been scaled to the bits that they really took.
    forecast: Vec<Forecast>,
    done: usize,
    crf: Option<f32>,
    stream: BitCounts,
    scene: BitCounts,
}

impl TwoPass {
    pub fn new(bits: f64, forecast: Vec<Forecast>) -> Self {
        Self {
            bits,
            forecast,
            done: 0,
            crf: None,
            stream: BitCounts::default(),
            scene: BitCounts::default(),
        }
    }

    pub fn update(&mut self, stats: MiniGopStats) {
        self.stream.spent += stats.bits;
        // There are more mini-GOPs than forecasts only if the first pass saw other pictures.
        let Some(mini_gop) = self.forecast.get_mut(self.done) else {
            return;
        };
        let expected = mini_gop.bits.at(stats.crf);
        self.stream.forecast += expected;
        self.scene = match stats.is_keyframe {
            true => BitCounts::default(),
            false => BitCounts {
                spent: SCENE_DECAY * self.scene.spent + stats.bits,
                forecast: SCENE_DECAY * self.scene.forecast + expected,
            },
        };
        mini_gop.bits = mini_gop.bits.times(stats.bits / expected);
        // A lower CRF would not have given it more. A second encode must plan those bits elsewhere.
        if stats.was_capped {
            mini_gop.bits = Curve(mini_gop.bits.0.map(|bits| bits.min(stats.bits as f32)));
        }
        self.done += 1;
    }

    pub fn next_crf(&mut self) -> f32 {
        let ahead = &self.forecast[self.done..];
        let in_scene = ahead
            .iter()
            .take_while(|mini_gop| !mini_gop.is_keyframe)
            .count();
        let sum =
            |mini_gops: &[Forecast]| Curve::sum(mini_gops.iter().map(|mini_gop| &mini_gop.bits));
        let (scene, later) = (sum(&ahead[..in_scene]), sum(&ahead[in_scene..]));
        let whole = sum(&self.forecast);
        let Some(last) = self.crf else {
            return *self
                .crf
                .insert(lowest_crf(0.0, |crf| whole.at(crf) <= self.bits));
        };

        let stream_ratio = self.stream.ratio(1.0, STREAM_PRIOR * self.bits);
        let typical = scene.at(last) / in_scene.max(1) as f64;
        let scene_ratio = self.scene.ratio(stream_ratio, SCENE_PRIOR * typical);
        let left = self.bits - self.stream.spent + VIRTUAL_TAIL * whole.at(last);
        let needed = |crf| {
            scene_ratio * scene.at(crf)
                + stream_ratio * later.at(crf)
                + VIRTUAL_TAIL * whole.at(crf)
        };
        let crf = lowest_crf(0.0, |crf| needed(crf) <= left);
        let step = if in_scene > 0 {
            MAX_CRF_STEP
        } else {
            2.0 * MAX_CRF_STEP
        };
        *self.crf.insert(crf.clamp(last - step, last + step))
    }

    /// The same size, with the corrected forecasts.
    pub fn revised(&self) -> Goal {
        Goal::Size {
            bits: self.bits,
            forecast: self.forecast.clone(),
        }
    }
}
