//! Chooses the CRF of each mini-GOP. The mode (constant CRF, two-pass or quality target) proposes
//! one, and the VBV may raise it.
//!
//! With a target or a VBV, a mini-GOP gets its CRF only when all earlier ones are encoded. So the
//! number of threads cannot change the bytes.

use std::mem;

use super::{
    crf::MAX_CRF,
    first_pass::{FirstPass, MAX_TRIAL_TEMPORAL_LAYER},
    forecast::{Forecast, WindowForecast},
    quality_target::QualityTarget,
    settings::{Controls, Goal, Outcome},
    stats::{MiniGopStats, TrialPicture},
    two_pass::TwoPass,
    vbv::Vbv,
};
use crate::{Sample, encoder::shared::Packet};

enum Mode {
    Crf,
    FirstPass(FirstPass),
    TwoPass(TwoPass),
    Quality(QualityTarget),
}

pub struct RateControl {
    mode: Mode,
    vbv: Option<Vbv>,
    keyframe_extra: f64,
    /// The packets so far of the mini-GOP that is being encoded.
    current: MiniGopStats,
    /// How many trial encodes the next mini-GOP has had.
    trial_encodes: u32,
    /// How many mini-GOPs have been given a CRF.
    mini_gops: u32,
    /// How many of them could not have the CRF that the goal needed.
    hindered_mini_gops: u32,
}

impl RateControl {
    /// `first_pass` is set for a first pass, to the mean bits that a picture is to have.
    pub fn new(controls: &Controls, first_pass: Option<f64>) -> Self {
        let mode = match (first_pass, controls.goal.clone()) {
            (Some(bits), _) => Mode::FirstPass(FirstPass::new(bits)),
            (_, Goal::Crf) => Mode::Crf,
            (_, Goal::Size { bits, forecast }) => Mode::TwoPass(TwoPass::new(bits, forecast)),
            (_, Goal::Quality { xpsnr, pictures }) => {
                Mode::Quality(QualityTarget::new(xpsnr, pictures))
            }
        };
        Self {
            mode,
            vbv: controls.cap.map(Vbv::new),
            keyframe_extra: controls.keyframe_extra,
            current: MiniGopStats::default(),
            trial_encodes: 0,
            mini_gops: 0,
            hindered_mini_gops: 0,
        }
    }

    /// Whether all packets so far must be [recorded](Self::record_packet) before more pictures are
    /// planned.
    pub fn needs_feedback(&self) -> bool {
        self.vbv.is_some() || matches!(self.mode, Mode::TwoPass(_) | Mode::Quality(_))
    }

    /// Gives the VBV the time between one more packet and the next.
    pub fn add_interval(&mut self, seconds: f64) {
        if let Some(vbv) = &mut self.vbv {
            vbv.add_interval(seconds);
        }
    }

    /// The bits that the caller adds to each packet of the current mini-GOP.
    fn extra_bits(&self) -> f64 {
        if self.current.is_keyframe {
            self.keyframe_extra
        } else {
            0.0
        }
    }

    pub fn has_vbv(&self) -> bool {
        self.vbv.is_some()
    }

    /// The most bytes for each of the next `count` pictures. Empty without a VBV.
    pub fn size_limits(&self, count: usize) -> impl Iterator<Item = usize> {
        let each = self.vbv.iter().flat_map(move |vbv| vbv.size_limits(count));
        each.map(|bits| ((bits - self.extra_bits()) / 8.0) as usize)
    }

    pub fn record_packet<S: Sample>(&mut self, packet: &Packet<S>) {
        let bits = 8.0 * packet.data.len() as f64 + self.extra_bits();
        self.current.pictures += 1;
        self.current.bits += bits;
        self.current.error += packet.measure.weighted_error;
        if let Some(vbv) = &mut self.vbv {
            vbv.remove_packet(bits, packet.measure.crf);
        }
    }

    /// Asks for a trial encode of the start of a scene, if one is needed before the scene is
    /// encoded. Returns its CRF and its highest temporal layer.
    pub fn next_trial_encode(&mut self, window: &WindowForecast) -> Option<(f32, u8)> {
        self.update();
        match &mut self.mode {
            _ if !window.is_keyframe => None,
            Mode::FirstPass(first_pass) if self.trial_encodes == 0 => {
                Some((first_pass.trial_crf(window), MAX_TRIAL_TEMPORAL_LAYER))
            }
            Mode::Quality(goal) => goal
                .next_trial_encode(self.trial_encodes)
                .map(|crf| (crf, u8::MAX)),
            _ => None,
        }
    }

    pub fn record_trial_encode(
        &mut self,
        crf: f32,
        pictures: &[TrialPicture],
        window: &WindowForecast,
    ) {
        self.trial_encodes += 1;
        match &mut self.mode {
            Mode::FirstPass(first_pass) => first_pass.record_trial_encode(crf, pictures, window),
            Mode::Quality(goal) => goal.record_trial_encode(pictures),
            Mode::Crf | Mode::TwoPass(_) => {}
        }
    }

    /// The CRF of the next mini-GOP, or `None` in a first pass, which does not encode it.
    /// `constant_crf` applies if there is no target. `at_end` says that all pictures have been
    /// sent.
    pub fn next_crf(
        &mut self,
        constant_crf: f32,
        window: &WindowForecast,
        at_end: bool,
    ) -> Option<f32> {
        self.update();
        self.trial_encodes = 0;
        let wanted = match &mut self.mode {
            Mode::Crf => constant_crf,
            Mode::TwoPass(goal) => goal.next_crf(),
            Mode::Quality(goal) => goal.next_crf(window.is_keyframe),
            Mode::FirstPass(first_pass) => {
                first_pass.record_mini_gop(window);
                return None;
            }
        };
        let crf = (self.vbv.as_mut()).map_or(wanted, |vbv| vbv.next_crf(wanted, window, at_end));
        self.mini_gops += 1;
        self.hindered_mini_gops += u32::from(crf > wanted || wanted <= 0.0 || wanted >= MAX_CRF);
        (self.current.crf, self.current.is_keyframe) = (crf, window.is_keyframe);
        self.current.was_capped = crf > wanted;
        Some(crf)
    }

    /// Passes the result of the last mini-GOP to the mode, unless that has been done.
    fn update(&mut self) {
        let stats = mem::take(&mut self.current);
        match &mut self.mode {
            Mode::TwoPass(goal) if stats.pictures > 0 => goal.update(stats),
            Mode::Quality(goal) if stats.pictures > 0 => goal.update(stats),
            _ => {}
        }
    }

    pub fn take_first_pass(&mut self) -> Vec<Forecast> {
        match &mut self.mode {
            Mode::FirstPass(first_pass) => mem::take(&mut first_pass.forecast),
            _ => Vec::new(),
        }
    }

    pub fn outcome(&mut self) -> Outcome {
        self.update();
        Outcome {
            revised: match &self.mode {
                Mode::Crf | Mode::FirstPass(_) => Goal::Crf,
                Mode::TwoPass(goal) => goal.revised(),
                Mode::Quality(goal) => goal.revised(),
            },
            was_hindered: 4 * self.hindered_mini_gops >= 3 * self.mini_gops,
            shortfall: self.vbv.as_ref().map_or(0.0, Vbv::shortfall),
        }
    }
}
