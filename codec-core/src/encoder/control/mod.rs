//! What Reelmill's jobs ask beyond a rate factor: a size or a quality, a cap on the rate, several
//! renditions at once, and measurements. It is no part of the API, and may change in any release.
//!
//! A steered stream gets a rate factor for each mini-GOP, chosen once all earlier ones are encoded.
//! So threads cannot show in its bytes.

mod cap;
pub(super) mod forecast;
pub(super) mod meter;
mod quality;
mod size;
mod steering;
mod survey;

use std::sync::mpsc;

pub(crate) use self::steering::{Rehearsed, Steering};
pub use self::{forecast::Curve, meter::Measure};
use super::{
    Engine, Packet,
    lookahead::{CutFinder, Link, MAX_REORDER},
};
use crate::{Config, Error, Picture, Sample};

/// Every stream's [`Encoder::reorder_delay`](crate::Encoder::reorder_delay).
pub const REORDER_DELAY: u32 = MAX_REORDER as u32;

/// What a mini-GOP is expected to take. A keyframe is one by itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Forecast {
    /// Whether it is a keyframe, after which the last scene says little.
    pub is_keyframe: bool,
    /// Its bits at each rate factor.
    pub bits: Curve,
}

/// What decides the rate factor.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Goal {
    /// [`Config::crf`].
    #[default]
    Crf,
    /// A size for the whole stream.
    Size {
        /// The size.
        bits: f64,
        /// From a [`Survey`] of the same pictures.
        forecast: Vec<Forecast>,
    },
    /// A mean quality.
    Quality {
        /// Of luma, in decibels.
        xpsnr: f32,
        /// About how many pictures there will be.
        pictures: u64,
    },
}

/// A decoder's buffer, which fills at a steady rate and must hold each packet when that is due.
#[derive(Clone, Copy, Debug)]
pub struct Cap {
    /// In bits a second.
    pub rate: f64,
    /// In bits.
    pub size: f64,
    /// What it holds when the first packet is due.
    pub start: f64,
    /// About how long the stream lasts, if another follows that needs the same `start`.
    pub seconds: Option<f64>,
}

/// How a [`Ladder`] is encoded.
#[derive(Clone, Debug, Default)]
pub struct Controls {
    /// For the first rendition. The others take its rate factors.
    pub goal: Goal,
    /// For each rendition.
    pub cap: Option<Cap>,
    /// The bits that the caller adds to each keyframe.
    pub keyframe_extra: f64,
    /// A picture of the first rendition that comes with its reconstruction.
    pub still: Option<u64>,
}

/// How steering went.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// The goal with what was learnt, which a second encode would come closer to.
    pub revised: Goal,
    /// Whether the cap or the range of rate factors stood in the goal's way.
    pub was_hindered: bool,
    /// The most bits that the buffer lacked, where even the coarsest pictures were too large.
    pub shortfall: f64,
}

/// All that sets a pipeline apart from a plain one.
#[derive(Default)]
pub(crate) struct Setup {
    pub controls: Controls,
    pub link: Link,
    pub measures: bool,
    /// For a [`Survey`], the bits that a picture is to have on average.
    pub survey: Option<f64>,
}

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
        let is_plain = configs.len() == 1 && controls.goal == Goal::Crf && controls.cap.is_none();
        let (followers, cues): (Vec<_>, Vec<_>) =
            configs.iter().skip(1).map(|_| mpsc::channel()).unzip();
        let following = Controls {
            goal: Goal::Crf,
            still: None,
            ..*controls
        };
        let others = cues
            .into_iter()
            .map(|cues| (following.clone(), Link::Follows(cues)));
        let parts = [(controls.clone(), Link::Leads(followers))]
            .into_iter()
            .chain(others);
        let rung = |(config, (controls, link)): (&Config, _)| {
            config.validate()?;
            if let (Some(layout), false) = (config.stereo, is_plain) {
                let rule = "it takes one size and a constant rate factor";
                return Err(Error::invalid_setting("stereo", &layout, rule));
            }
            let setup = Setup {
                controls,
                link,
                measures: true,
                survey: None,
            };
            Ok(S::engine(config, setup))
        };
        let rungs = configs.iter().zip(parts).map(rung);
        Ok(Self {
            rungs: rungs.collect::<Result<_, _>>()?,
        })
    }

    /// As [`Encoder::parameter_sets`](crate::Encoder::parameter_sets).
    pub fn parameter_sets(&self, rung: usize) -> &[u8] {
        self.rungs[rung].parameter_sets()
    }

    /// Takes the next picture at every size. With the `n`-th comes the time from when the `n`-th
    /// packet is due until the next is, in `seconds`.
    ///
    /// # Errors
    /// As [`Encoder::send`](crate::Encoder::send). The ladder is then of no further use.
    pub fn send(&mut self, pictures: &[Picture<'_, S>], seconds: f64) -> Result<(), Error> {
        assert_eq!(pictures.len(), self.rungs.len());
        self.rungs
            .iter_mut()
            .zip(pictures)
            .try_for_each(|(rung, picture)| {
                rung.steering().note_interval(seconds);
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

    /// Once all packets have been received.
    pub fn outcome(mut self) -> Outcome {
        let outcomes = self.rungs.iter_mut().map(|rung| rung.steering().outcome());
        let worst = |first: Outcome, other: Outcome| Outcome {
            shortfall: first.shortfall.max(other.shortfall),
            ..first
        };
        outcomes.reduce(worst).unwrap_or_default()
    }
}

/// The cheap first pass: looks at pictures as the encoder would, and encodes a few of each scene.
pub struct Survey<S: Sample>(Box<dyn Engine<S>>);

impl<S: Sample> Survey<S> {
    /// It is most exact for streams of about `rate` bits a second.
    ///
    /// # Errors
    /// As [`Config::validate`].
    pub fn new(config: &Config, rate: f64) -> Result<Self, Error> {
        config.validate()?;
        let config = &Config {
            preset: config.preset.stand_in(),
            ..config.clone()
        };
        let setup = Setup {
            survey: Some(rate / config.frame_rate.to_f64()),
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
        self.0.steering().take_survey()
    }
}

/// Finds the scene cuts at which the encoder would put keyframes.
pub struct Cuts<S: Sample>(CutFinder<S>);

impl<S: Sample> Cuts<S> {
    /// # Errors
    /// As [`Config::validate`].
    pub fn new(config: &Config) -> Result<Self, Error> {
        config.validate()?;
        Ok(Self(CutFinder::new(config)))
    }

    /// Whether the next picture, which has the configured size, starts a scene.
    pub fn is_cut(&mut self, picture: &Picture<'_, S>) -> bool {
        self.0.is_cut(picture)
    }
}
