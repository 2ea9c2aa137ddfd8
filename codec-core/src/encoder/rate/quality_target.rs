//! Rate control for a quality target: brings a stream to a mean XPSNR.
//!
//! Trial encodes find the CRF at which each scene starts, by the secant method. After that,
//! proportional feedback from the XPSNR of each mini-GOP corrects the next. Both work on a leaf's
//! QP, because XPSNR is more nearly linear in that than in the CRF.

use super::{
    bisect::lowest_crf,
    crf::{TYPICAL_CRF, leaf_qp},
    settings::Goal,
    stats::{MiniGopStats, TrialPicture},
};
use crate::encoder::shared::{error_of, xpsnr_of};

/// About the XPSNR at [`TYPICAL_CRF`].
const TYPICAL_XPSNR: f32 = 36.0;
/// About what one QP step costs in XPSNR.
const DECIBELS_PER_QP: f32 = 0.5;
/// A trial encode that misses by more decibels is repeated. A revised target moves by at most this.
const MAX_MISS: f32 = 2.0;
/// The most trial encodes of one scene.
const MAX_TRIAL_ENCODES: u32 = 3;
/// The share of a miss that the next mini-GOP corrects. It inherits the rest from its references.
const FEEDBACK_GAIN: f32 = 0.7;
/// The most decibels by which later pictures make up for earlier ones.
const MAX_COMPENSATION: f32 = 1.5;
/// The most that the QP moves from one mini-GOP to the next.
const MAX_QP_STEP: f32 = 3.0;
/// The most that the QP rises above that of the scene's start. A still picture keeps its quality at
/// any QP, so feedback alone would raise it without end.
const MAX_QP_RISE: f32 = 8.0;

/// The CRF at which a leaf has this QP.
fn crf_of(qp: f32) -> f32 {
    lowest_crf(0.0, |crf| leaf_qp(crf) >= qp)
}

pub struct QualityTarget {
    xpsnr: f32,
    expected_pictures: u64,
    /// The pictures encoded so far, and the sum of their weighted errors.
    pictures: u64,
    error: f64,
    /// The QP with which the scene starts, and that of the latest mini-GOP.
    scene_qp: f32,
    qp: f32,
    /// The QP and the XPSNR of the scene's latest trial encode.
    last_trial: Option<(f32, f32)>,
    /// The XPSNR of the latest mini-GOP, unless that was a keyframe.
    last_xpsnr: Option<f32>,
}

impl QualityTarget {
    pub fn new(xpsnr: f32, expected_pictures: u64) -> Self {
        Self {
            xpsnr,
            expected_pictures,
            pictures: 0,
            error: 0.0,
            scene_qp: 0.0,
            qp: 0.0,
            last_trial: None,
            last_xpsnr: None,
        }
    }

    /// The XPSNR that the remaining pictures need for the mean to meet the target.
    fn remaining_target(&self) -> f32 {
        let left = self.expected_pictures.saturating_sub(self.pictures).max(1);
        let allowed = error_of(self.xpsnr) * (self.pictures + left) as f64 - self.error;
        xpsnr_of(allowed / left as f64)
            .clamp(self.xpsnr - MAX_COMPENSATION, self.xpsnr + MAX_COMPENSATION)
    }

    /// The CRF for another trial encode, if the `done` ones of this scene are not enough.
    pub fn next_trial_encode(&mut self, done: u32) -> Option<f32> {
        if done == 0 {
            self.last_trial = None;
            self.scene_qp =
                leaf_qp(TYPICAL_CRF) + (TYPICAL_XPSNR - self.remaining_target()) / DECIBELS_PER_QP;
        }
        let crf = crf_of(self.scene_qp);
        self.scene_qp = leaf_qp(crf);
        let needs_retry = |(qp, measured): (f32, f32)| {
            qp != self.scene_qp && (measured - self.remaining_target()).abs() > MAX_MISS
        };
        (done < MAX_TRIAL_ENCODES && self.last_trial.is_none_or(needs_retry)).then_some(crf)
    }

    pub fn record_trial_encode(&mut self, pictures: &[TrialPicture]) {
        // Each picture stands for its whole temporal layer. From 2 on, each of those has twice the
        // pictures of the one before.
        let weight = |picture: &TrialPicture| match picture.position {
            0 => 0.25,
            _ => f64::from(1 << picture.temporal_layer.saturating_sub(1)),
        };
        let error: f64 = pictures
            .iter()
            .map(|picture| weight(picture) * picture.error)
            .sum();
        let measured = xpsnr_of(error / pictures.iter().map(weight).sum::<f64>());
        let slope = match self.last_trial.replace((self.scene_qp, measured)) {
            Some((qp, earlier)) => (earlier - measured) / (self.scene_qp - qp),
            None => DECIBELS_PER_QP,
        };
        self.scene_qp += (measured - self.remaining_target())
            / slope.clamp(DECIBELS_PER_QP / 2.0, 2.0 * DECIBELS_PER_QP);
    }

    pub fn update(&mut self, stats: MiniGopStats) {
        self.pictures += u64::from(stats.pictures);
        self.error += stats.error;
        self.qp = leaf_qp(stats.crf);
        self.last_xpsnr =
            (!stats.is_keyframe).then(|| xpsnr_of(stats.error / f64::from(stats.pictures)));
    }

    pub fn next_crf(&self, is_keyframe: bool) -> f32 {
        crf_of(match self.last_xpsnr {
            Some(measured) if !is_keyframe => {
                let step = FEEDBACK_GAIN * (measured - self.remaining_target()) / DECIBELS_PER_QP;
                (self.qp + step.clamp(-MAX_QP_STEP, MAX_QP_STEP)).min(self.scene_qp + MAX_QP_RISE)
            }
            _ => self.scene_qp,
        })
    }

    /// The target, moved the other way by as much as this encode missed it.
    pub fn revised(&self) -> Goal {
        let miss = xpsnr_of(self.error / self.pictures.max(1) as f64) - self.xpsnr;
        Goal::Quality {
            xpsnr: self.xpsnr - miss.clamp(-MAX_MISS, MAX_MISS),
            pictures: self.pictures,
        }
    }
}
