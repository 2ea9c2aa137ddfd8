//! The traits through which the public handles reach the encoder.
//!
//! A generic function is compiled again in every crate that calls it. The handles are generic over
//! the sample type, so they hold only trait objects, which non-generic methods of `Sample` make.
//! Thus the search and the kernels are compiled once, in this crate.

use std::panic::{RefUnwindSafe, UnwindSafe};

use super::{
    lookahead::{LadderLink, SceneCutScanner},
    rate::{Controls, RateControl},
    shared::Packet,
};
use crate::{Error, Picture, Sample};

/// What a pipeline is told beyond its `Config`. The default is a plain encode at a constant CRF.
#[derive(Default)]
pub struct Setup {
    pub controls: Controls,
    pub link: LadderLink,
    /// Whether each packet's error is measured.
    pub metrics: bool,
    /// If set, this is a first pass, for a stream with this many bits a picture on average.
    pub first_pass: Option<f64>,
}

/// The methods of [`Encoder`](crate::Encoder), and access to its rate control.
pub trait Engine<S>: Send {
    fn parameter_sets(&self) -> &[u8];
    fn reorder_delay(&self) -> u32;
    fn send(&mut self, picture: &Picture<'_, S>) -> Result<(), Error>;
    fn finish(&mut self);
    fn rate_control(&mut self) -> &mut RateControl;
    fn receive(&mut self) -> Option<Packet<S>>
    where
        S: Sample;
}

/// The methods of [`Cuts`](crate::control::Cuts). The bounds are the auto traits of that public
/// type.
pub trait SceneCutEngine<S>: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn send(&mut self, picture: &Picture<'_, S>);
    fn finish(&mut self) -> Vec<u64>;
}

impl<S: Sample + UnwindSafe + RefUnwindSafe> SceneCutEngine<S> for SceneCutScanner<S> {
    fn send(&mut self, picture: &Picture<'_, S>) {
        SceneCutScanner::send(self, picture);
    }

    fn finish(&mut self) -> Vec<u64> {
        SceneCutScanner::finish(self)
    }
}
