//! What Reelmill's jobs ask beyond a CRF: a size or a quality target, a VBV cap, several renditions
//! at once, and measurements. It is no part of the API, and may change in any release.
//!
//! This file only holds the handles. The algorithms are in `rate/` and `lookahead/`.

use std::sync::mpsc;

use super::{
    engine::{Engine, SceneCutEngine, Setup},
    lookahead::{LadderLink, MAX_REORDER},
    shared::Packet,
};
pub use super::{
    rate::{Cap, Controls, Curve, Forecast, Goal, Outcome},
    shared::Measure,
};
use crate::{Config, Error, Picture, Sample};

/// Every stream's [`Encoder::reorder_delay`](crate::Encoder::reorder_delay).
pub const REORDER_DELAY: u32 = MAX_REORDER as u32;

/// Encodes the same pictures at one size or more, with keyframes in the same places.
pub struct Ladder<S: Sample> {
    rungs: Vec<Box<dyn Engine<S>>>,
}

impl<S: Sample> Ladder<S> {
    /// The configurations differ only in size, and the largest is first.
    ///
    /// # Errors
    /// As [`Config::validate`]. Stereo is for one rendition, at a constant rate factor.
    pub fn new(configs: &[Config], controls: &Controls) -> Result<Self, Error> {
        let setups = ladder_setups(configs, controls)?;
        let rungs = configs
            .iter()
            .zip(setups)
            .map(|(config, setup)| S::engine(config, setup));
        Ok(Self {
            rungs: rungs.collect(),
        })
    }

    /// As [`Encoder::parameter_sets`](crate::Encoder::parameter_sets).
    pub fn parameter_sets(&self, rung: usize) -> &[u8] {
        self.rungs[rung].parameter_sets()
    }

    /// Takes the next picture at every size. In the `n`-th call, `seconds` is the time from the
    /// decoding of the `n`-th packet to that of the next. The VBV fills for that long.
    ///
    /// # Errors
    /// As [`Encoder::send`](crate::Encoder::send). The ladder is then of no further use.
    pub fn send(&mut self, pictures: &[Picture<'_, S>], seconds: f64) -> Result<(), Error> {
        assert_eq!(pictures.len(), self.rungs.len());
        self.rungs
            .iter_mut()
            .zip(pictures)
            .try_for_each(|(rung, picture)| {
                rung.rate_control().add_interval(seconds);
                rung.send(picture)
            })
    }

    /// Marks the end of the pictures.
    pub fn finish(&mut self) {
        self.rungs.iter_mut().for_each(|rung| rung.finish());
    }

    /// As [`Encoder::receive`](crate::Encoder::receive).
    pub fn receive(&mut self, rung: usize) -> Option<Packet<S>> {
        self.rungs[rung].receive()
    }

    /// How rate control went. Call it once all packets have been received.
    pub fn outcome(mut self) -> Outcome {
        let outcomes = self
            .rungs
            .iter_mut()
            .map(|rung| rung.rate_control().outcome());
        let worst = |first: Outcome, other: Outcome| Outcome {
            shortfall: first.shortfall.max(other.shortfall),
            ..first
        };
        outcomes.reduce(worst).unwrap_or_default()
    }
}

/// Checks the configurations of a ladder, and links each smaller rendition to the first.
/// It is not generic, so the channels are compiled in this crate only.
fn ladder_setups(configs: &[Config], controls: &Controls) -> Result<Vec<Setup>, Error> {
    let is_plain = configs.len() == 1 && controls.goal == Goal::Crf && controls.cap.is_none();
    for config in configs {
        config.validate()?;
        if let (Some(layout), false) = (config.stereo, is_plain) {
            let rule = "it takes one size and a constant rate factor";
            return Err(Error::invalid_setting("stereo", &layout, rule));
        }
    }
    let setup = |controls, link| Setup {
        controls,
        link,
        metrics: true,
        first_pass: None,
    };
    let (senders, receivers): (Vec<_>, Vec<_>) =
        configs.iter().skip(1).map(|_| mpsc::channel()).unzip();
    let following = Controls {
        goal: Goal::Crf,
        still: None,
        ..*controls
    };
    let followers = receivers
        .into_iter()
        .map(|receiver| setup(following.clone(), LadderLink::Follower(receiver)));
    let leader = setup(controls.clone(), LadderLink::Leader(senders));
    Ok([leader].into_iter().chain(followers).collect())
}

/// The first pass of two: runs the lookahead over all pictures, and trial-encodes a few of each
/// scene.
pub struct Survey<S: Sample>(Box<dyn Engine<S>>);

impl<S: Sample> Survey<S> {
    /// Its forecasts are most exact for streams of about `rate` bits a second.
    ///
    /// # Errors
    /// As [`Config::validate`].
    pub fn new(config: &Config, rate: f64) -> Result<Self, Error> {
        config.validate()?;
        let config = &Config {
            preset: config.preset.for_first_pass(),
            ..config.clone()
        };
        let setup = Setup {
            first_pass: Some(rate / config.frame_rate.to_f64()),
            ..Setup::default()
        };
        Ok(Self(S::engine(config, setup)))
    }

    /// # Errors
    /// As [`Encoder::send`](crate::Encoder::send).
    pub fn send(&mut self, picture: &Picture<'_, S>) -> Result<(), Error> {
        self.0.send(picture)
    }

    /// A forecast for each mini-GOP.
    pub fn finish(mut self) -> Vec<Forecast> {
        self.0.finish();
        self.0.rate_control().take_first_pass()
    }
}

/// Finds the scene cuts at which the encoder would put keyframes.
pub struct Cuts<S: Sample>(Box<dyn SceneCutEngine<S>>);

impl<S: Sample> Cuts<S> {
    /// # Errors
    /// As [`Config::validate`].
    pub fn new(config: &Config) -> Result<Self, Error> {
        config.validate()?;
        Ok(Self(S::scenecut_engine(config)))
    }

    /// Takes the next picture, which has the configured size.
    pub fn send(&mut self, picture: &Picture<'_, S>) {
        self.0.send(picture);
    }

    /// The indices of the pictures that start a scene.
    pub fn finish(mut self) -> Vec<u64> {
        self.0.finish()
    }
}
