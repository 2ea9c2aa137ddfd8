//! Joins a stream's goal and its cap into the terms on which each mini-GOP is encoded.

use std::mem;

use super::{
    Forecast, Goal, Outcome, Setup,
    cap::Buffer,
    forecast::Outlook,
    quality::QualityGoal,
    size::SizeGoal,
    survey::{self, Surveyor},
};
use crate::{Packet, Sample};

/// Steering goes beyond the rate factors of the API: QPs end at 51, but lambda does not.
pub const HIGHEST_CRF: f32 = 60.0;

/// The least rate factor from `low` on that is `enough`, or else the highest.
pub fn least_crf(low: f32, enough: impl Fn(f32) -> bool) -> f32 {
    if enough(low) {
        return low;
    }
    let halve = |(low, high): (f32, f32), _| match low.midpoint(high) {
        middle if enough(middle) => (low, middle),
        middle => (middle, high),
    };
    (0..12).fold((low, HIGHEST_CRF), halve).1
}

/// What a mini-GOP came to.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    pub crf: f32,
    pub is_keyframe: bool,
    pub pictures: u32,
    pub bits: f64,
    /// The sum of [`Measure::weighted_error`](super::Measure::weighted_error).
    pub error: f64,
}

/// How a picture came out in a rehearsal.
pub struct Rehearsed {
    /// In the [`Outlook`].
    pub place: usize,
    pub layer: u8,
    pub bits: f64,
    pub error: f64,
}

enum Aim {
    Given,
    Survey(Surveyor),
    Size(SizeGoal),
    Quality(QualityGoal),
}

pub struct Steering {
    aim: Aim,
    buffer: Option<Buffer>,
    keyframe_extra: f64,
    latest: Spent,
    /// Of the next mini-GOP.
    rehearsals: u32,
    /// Mini-GOPs in all, and those that could not have the rate factor that the goal wanted.
    groups: u32,
    hindered: u32,
}

impl Steering {
    pub fn new(setup: &Setup) -> Self {
        let aim = match (setup.survey, setup.controls.goal.clone()) {
            (Some(bits), _) => Aim::Survey(Surveyor::new(bits)),
            (_, Goal::Crf) => Aim::Given,
            (_, Goal::Size { bits, forecast }) => Aim::Size(SizeGoal::new(bits, forecast)),
            (_, Goal::Quality { xpsnr, pictures }) => {
                Aim::Quality(QualityGoal::new(xpsnr, pictures))
            }
        };
        Self {
            aim,
            buffer: setup.controls.cap.map(Buffer::new),
            keyframe_extra: setup.controls.keyframe_extra,
            latest: Spent::default(),
            rehearsals: 0,
            groups: 0,
            hindered: 0,
        }
    }

    /// Whether all packets so far must be [noted](Self::note) before more pictures are planned.
    pub fn has_feedback(&self) -> bool {
        self.buffer.is_some() || matches!(self.aim, Aim::Size(_) | Aim::Quality(_))
    }

    pub fn note_interval(&mut self, seconds: f64) {
        if let Some(buffer) = &mut self.buffer {
            buffer.note_interval(seconds);
        }
    }

    fn extra(&self) -> f64 {
        if self.latest.is_keyframe {
            self.keyframe_extra
        } else {
            0.0
        }
    }

    pub fn is_capped(&self) -> bool {
        self.buffer.is_some()
    }

    /// Under a cap, the most bytes for each of the next `count` pictures.
    pub fn allowances(&self, count: usize) -> impl Iterator<Item = usize> {
        let each = self
            .buffer
            .iter()
            .flat_map(move |buffer| buffer.allowances(count));
        each.map(|bits| ((bits - self.extra()) / 8.0) as usize)
    }

    pub fn note<S: Sample>(&mut self, packet: &Packet<S>) {
        let bits = 8.0 * packet.data.len() as f64 + self.extra();
        self.latest.pictures += 1;
        self.latest.bits += bits;
        self.latest.error += packet.measure.weighted_error;
        if let Some(buffer) = &mut self.buffer {
            buffer.take(bits, packet.measure.crf);
        }
    }

    /// The rate factor at which to rehearse the start of a scene, and the deepest layer, if that is
    /// to be done before it is encoded.
    pub fn next_rehearsal(&mut self, outlook: &Outlook) -> Option<(f32, u8)> {
        self.learn();
        match &mut self.aim {
            _ if !outlook.is_keyframe => None,
            Aim::Survey(surveyor) if self.rehearsals == 0 => {
                Some((surveyor.likely_crf(outlook), survey::DEEPEST))
            }
            Aim::Quality(goal) => goal
                .next_rehearsal(self.rehearsals)
                .map(|crf| (crf, u8::MAX)),
            _ => None,
        }
    }

    pub fn note_rehearsal(&mut self, crf: f32, pictures: &[Rehearsed], outlook: &Outlook) {
        self.rehearsals += 1;
        match &mut self.aim {
            Aim::Survey(surveyor) => surveyor.note_rehearsal(crf, pictures, outlook),
            Aim::Quality(goal) => goal.note_rehearsal(pictures),
            Aim::Given | Aim::Size(_) => {}
        }
    }

    /// The rate factor of the next mini-GOP, or `None` if it is not to be encoded. `given` is that
    /// without a goal, and `is_last` whether all pictures have come.
    pub fn next_crf(&mut self, given: f32, outlook: &Outlook, is_last: bool) -> Option<f32> {
        self.learn();
        self.rehearsals = 0;
        let wanted = match &mut self.aim {
            Aim::Given => given,
            Aim::Size(goal) => goal.next_crf(),
            Aim::Quality(goal) => goal.next_crf(outlook.is_keyframe),
            Aim::Survey(surveyor) => {
                surveyor.note_mini_gop(outlook);
                return None;
            }
        };
        let crf =
            (self.buffer.as_mut()).map_or(wanted, |buffer| buffer.plan(wanted, outlook, is_last));
        self.groups += 1;
        self.hindered += u32::from(crf > wanted || wanted <= 0.0 || wanted >= HIGHEST_CRF);
        (self.latest.crf, self.latest.is_keyframe) = (crf, outlook.is_keyframe);
        Some(crf)
    }

    fn learn(&mut self) {
        let spent = mem::take(&mut self.latest);
        match &mut self.aim {
            Aim::Size(goal) if spent.pictures > 0 => goal.learn(spent),
            Aim::Quality(goal) if spent.pictures > 0 => goal.learn(spent),
            _ => {}
        }
    }

    pub fn take_survey(&mut self) -> Vec<Forecast> {
        match &mut self.aim {
            Aim::Survey(surveyor) => mem::take(&mut surveyor.forecast),
            _ => Vec::new(),
        }
    }

    pub fn outcome(&mut self) -> Outcome {
        self.learn();
        Outcome {
            revised: match &self.aim {
                Aim::Given | Aim::Survey(_) => Goal::Crf,
                Aim::Size(goal) => goal.revised(),
                Aim::Quality(goal) => goal.revised(),
            },
            was_hindered: 4 * self.hindered >= 3 * self.groups,
            shortfall: self.buffer.as_ref().map_or(0.0, Buffer::shortfall),
        }
    }
}
