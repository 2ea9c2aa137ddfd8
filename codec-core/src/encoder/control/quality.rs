//! Steers a stream to a mean XPSNR. Rehearsals find each scene's rate factor, and what is then
//! measured corrects it. Steps are reckoned in QPs, to which quality answers more evenly.

use super::{
    Goal,
    forecast::USUAL_CRF,
    meter::{error_of, xpsnr_of},
    steering::{Rehearsed, Spent, least_crf},
};
use crate::encoder::rate::ideal_qp;

/// About what the usual rate factor gives, and what a step of QP costs.
const USUAL_XPSNR: f32 = 36.0;
const DECIBELS_PER_QP: f32 = 0.5;
/// A rehearsal that is off by more decibels is repeated, this often at most.
const FAR: f32 = 2.0;
const MAX_REHEARSALS: u32 = 3;
/// The share of an error that the next mini-GOP corrects. It inherits the rest from its references.
const GAIN: f32 = 0.7;
/// The most decibels by which later pictures make up for earlier ones.
const MAX_AMENDS: f32 = 1.5;
/// The most that the QP moves from one mini-GOP to the next.
const MAX_STEP: f32 = 3.0;
/// And upwards within a scene, where a still picture keeps its quality however high it goes.
const MAX_RISE: f32 = 8.0;

fn crf_of(qp: f32) -> f32 {
    least_crf(0.0, |crf| ideal_qp(crf, 1.0) >= qp)
}

pub struct QualityGoal {
    xpsnr: f32,
    expected: u64,
    pictures: u64,
    error: f64,
    /// The QP with which the scene starts, and the latest.
    opening: f32,
    qp: f32,
    /// The QP and quality of the scene's latest rehearsal.
    rehearsed: Option<(f32, f32)>,
    /// The quality of the latest mini-GOP, unless that was a keyframe.
    level: Option<f32>,
}

impl QualityGoal {
    pub fn new(xpsnr: f32, expected: u64) -> Self {
        Self {
            xpsnr,
            expected,
            pictures: 0,
            error: 0.0,
            opening: 0.0,
            qp: 0.0,
            rehearsed: None,
            level: None,
        }
    }

    /// The quality that the remaining pictures should have.
    fn wanted(&self) -> f32 {
        let left = self.expected.saturating_sub(self.pictures).max(1);
        let allowed = error_of(self.xpsnr) * (self.pictures + left) as f64 - self.error;
        xpsnr_of(allowed / left as f64).clamp(self.xpsnr - MAX_AMENDS, self.xpsnr + MAX_AMENDS)
    }

    pub fn next_rehearsal(&mut self, done: u32) -> Option<f32> {
        if done == 0 {
            self.rehearsed = None;
            self.opening =
                ideal_qp(USUAL_CRF, 1.0) + (USUAL_XPSNR - self.wanted()) / DECIBELS_PER_QP;
        }
        let crf = crf_of(self.opening);
        self.opening = ideal_qp(crf, 1.0);
        let is_far =
            |(qp, level): (f32, f32)| qp != self.opening && (level - self.wanted()).abs() > FAR;
        (done < MAX_REHEARSALS && self.rehearsed.is_none_or(is_far)).then_some(crf)
    }

    pub fn note_rehearsal(&mut self, pictures: &[Rehearsed]) {
        // Each stands for its layer, which has twice the pictures of the one above.
        let weight = |picture: &Rehearsed| match picture.place {
            0 => 0.25,
            _ => f64::from(1 << picture.layer.saturating_sub(1)),
        };
        let error: f64 = pictures
            .iter()
            .map(|picture| weight(picture) * picture.error)
            .sum();
        let level = xpsnr_of(error / pictures.iter().map(weight).sum::<f64>());
        let slope = match self.rehearsed.replace((self.opening, level)) {
            Some((qp, earlier)) => (earlier - level) / (self.opening - qp),
            None => DECIBELS_PER_QP,
        };
        self.opening +=
            (level - self.wanted()) / slope.clamp(DECIBELS_PER_QP / 2.0, 2.0 * DECIBELS_PER_QP);
    }

    pub fn learn(&mut self, spent: Spent) {
        self.pictures += u64::from(spent.pictures);
        self.error += spent.error;
        self.qp = ideal_qp(spent.crf, 1.0);
        self.level =
            (!spent.is_keyframe).then(|| xpsnr_of(spent.error / f64::from(spent.pictures)));
    }

    pub fn next_crf(&self, is_keyframe: bool) -> f32 {
        crf_of(match self.level {
            Some(level) if !is_keyframe => {
                let step = GAIN * (level - self.wanted()) / DECIBELS_PER_QP;
                (self.qp + step.clamp(-MAX_STEP, MAX_STEP)).min(self.opening + MAX_RISE)
            }
            _ => self.opening,
        })
    }

    /// Aimed against the miss.
    pub fn revised(&self) -> Goal {
        let miss = xpsnr_of(self.error / self.pictures.max(1) as f64) - self.xpsnr;
        Goal::Quality {
            xpsnr: self.xpsnr - miss.clamp(-FAR, FAR),
            pictures: self.pictures,
        }
    }
}
