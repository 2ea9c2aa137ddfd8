//! Every decision, and nothing normative. This file holds the public handle.

mod buffer;
pub mod control;
mod lookahead;
mod picture;
mod pipeline;
mod pool;
mod prefilter;
mod rate;
mod rows;
mod sao;
mod scheduler;
mod search;
mod wavefront;

use std::fmt;

pub(crate) use pipeline::{Engine, Pipeline};

use crate::{Config, Error, Picture, PictureBuf, Sample};

/// One coded picture: in a stereo stream, both of its views.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Packet<S: Sample> {
    /// NAL units in Annex B form, each after a four-byte start code. Never parameter sets.
    pub data: Vec<u8>,
    /// The picture's place in display order: 0 for the first one sent.
    pub index: u64,
    /// Whether this is an IDR picture. The first packet is, and nothing refers across one.
    pub keyframe: bool,
    /// The [`Picture::hash`] of what a decoder will output: in a stereo stream, for the left eye.
    pub hash: u64,
    /// What a decoder will output, if [`Config::keep_reconstruction`] is set.
    pub reconstruction: Option<PictureBuf<S>>,
    /// The `hash` of the right eye, in a stereo stream.
    pub second_hash: Option<u64>,
    /// The `reconstruction` of the right eye, in a stereo stream.
    pub second_reconstruction: Option<PictureBuf<S>>,
    #[doc(hidden)]
    pub measure: control::Measure,
}

/// Encodes one stream: Main if `S` is `u8`, Main 10 if it is `u16`.
///
/// Pictures go in in display order, and packets come out in decoding order, some dozens of
/// pictures later. Dropping the encoder abandons the stream and stops its threads.
pub struct Encoder<S: Sample> {
    engine: Box<dyn Engine<S>>,
}

impl<S: Sample> Encoder<S> {
    /// Starts a stream.
    ///
    /// # Errors
    /// As [`Config::validate`].
    pub fn new(config: &Config) -> Result<Self, Error> {
        config.validate()?;
        Ok(Self {
            engine: S::engine(config, control::Setup::default()),
        })
    }

    /// The VPS, SPS and PPS in Annex B form. They belong before each keyframe of a raw stream, or
    /// in a container's header. A research stream has them, and its packets, in its own form.
    /// A stereo stream has an SPS and a PPS for each view, and then an SEI that names the eyes.
    ///
    /// They do not depend on the pictures or the CRF, so streams of otherwise equal
    /// configurations can be joined.
    pub fn parameter_sets(&self) -> &[u8] {
        self.engine.parameter_sets()
    }

    /// How far decoding runs ahead of display: packet `n` may take the presentation time of
    /// picture `n - reorder_delay` as its decoding time. It depends only on the configuration.
    pub fn reorder_delay(&self) -> u32 {
        self.engine.reorder_delay()
    }

    /// Copies in the next picture, and may encode earlier ones before it returns.
    /// Packets wait in memory until [`receive`](Self::receive) takes them.
    ///
    /// # Errors
    /// [`Error::InvalidPicture`] if its size is not the configured one or a sample exceeds the bit
    /// depth, and [`Error::Finished`] after [`finish`](Self::finish). The stream is then unchanged.
    pub fn send(&mut self, picture: &Picture<'_, S>) -> Result<(), Error> {
        self.engine.send(picture)
    }

    /// Marks the end of the pictures.
    pub fn finish(&mut self) {
        self.engine.finish();
    }

    /// The next packet. Before [`finish`](Self::finish), `None` means that it is not ready yet.
    /// After it, the call waits for the packet, and `None` is the end of the stream.
    pub fn receive(&mut self) -> Option<Packet<S>> {
        self.engine.receive()
    }
}

impl<S: Sample> fmt::Debug for Encoder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder")
            .field("bit_depth", &S::BIT_DEPTH)
            .finish_non_exhaustive()
    }
}
