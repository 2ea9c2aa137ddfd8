//! Steers a stream to a size: each mini-GOP gets the one rate factor at which all that is left
//! would fill the bits that are left.

use super::{
    Curve, Forecast, Goal,
    steering::{Spent, least_crf},
};

/// How much of a scene's record still counts after each further mini-GOP.
const MEMORY: f64 = 0.85;
/// A scene's record starts with this share of a mini-GOP that went as the stream's others did.
const SCENE_PRIOR: f64 = 0.7;
/// The stream's record starts with this share of the stream, gone as forecast.
const STREAM_PRIOR: f64 = 0.3;
/// Steering acts as if this share of the stream were still to come after its end. More keeps the
/// last pictures steadier, and lands less exactly.
const RUN_OUT: f64 = 0.025;
/// The most that the rate factor moves from one mini-GOP to the next within a scene.
const MAX_STEP: f32 = 2.0;

/// Bits that were spent, and those that were forecast for the same pictures.
#[derive(Clone, Copy, Default)]
struct Record {
    spent: f64,
    forecast: f64,
}

impl Record {
    /// Their ratio, had there also been `weight` bits that went at the ratio `prior`.
    fn ratio(self, prior: f64, weight: f64) -> f64 {
        (self.spent + prior * weight) / (self.forecast + weight).max(1.0)
    }
}

pub struct SizeGoal {
    bits: f64,
    /// Those that are `done` have been corrected by what they took.
    forecast: Vec<Forecast>,
    done: usize,
    crf: Option<f32>,
    stream: Record,
    scene: Record,
}

impl SizeGoal {
    pub fn new(bits: f64, forecast: Vec<Forecast>) -> Self {
        Self {
            bits,
            forecast,
            done: 0,
            crf: None,
            stream: Record::default(),
            scene: Record::default(),
        }
    }

    pub fn learn(&mut self, spent: Spent) {
        self.stream.spent += spent.bits;
        // There are more mini-GOPs than forecasts only if the survey saw other pictures.
        let Some(group) = self.forecast.get_mut(self.done) else {
            return;
        };
        let expected = group.bits.at(spent.crf);
        self.stream.forecast += expected;
        self.scene = match spent.is_keyframe {
            true => Record::default(),
            false => Record {
                spent: MEMORY * self.scene.spent + spent.bits,
                forecast: MEMORY * self.scene.forecast + expected,
            },
        };
        group.bits = group.bits.times(spent.bits / expected);
        self.done += 1;
    }

    pub fn next_crf(&mut self) -> f32 {
        let ahead = &self.forecast[self.done..];
        let in_scene = ahead.iter().take_while(|group| !group.is_keyframe).count();
        let sum = |groups: &[Forecast]| Curve::sum(groups.iter().map(|group| &group.bits));
        let (scene, later) = (sum(&ahead[..in_scene]), sum(&ahead[in_scene..]));
        let whole = sum(&self.forecast);
        let Some(last) = self.crf else {
            return *self
                .crf
                .insert(least_crf(0.0, |crf| whole.at(crf) <= self.bits));
        };

        let overall = self.stream.ratio(1.0, STREAM_PRIOR * self.bits);
        let typical = scene.at(last) / in_scene.max(1) as f64;
        let here = self.scene.ratio(overall, SCENE_PRIOR * typical);
        let left = self.bits - self.stream.spent + RUN_OUT * whole.at(last);
        let needed = |crf| here * scene.at(crf) + overall * later.at(crf) + RUN_OUT * whole.at(crf);
        let crf = least_crf(0.0, |crf| needed(crf) <= left);
        let step = if in_scene > 0 {
            MAX_STEP
        } else {
            2.0 * MAX_STEP
        };
        *self.crf.insert(crf.clamp(last - step, last + step))
    }

    pub fn revised(&self) -> Goal {
        Goal::Size {
            bits: self.bits,
            forecast: self.forecast.clone(),
        }
    }
}
