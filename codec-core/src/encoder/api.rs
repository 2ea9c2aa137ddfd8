//! The public [`Encoder`]: a handle that checks the configuration and passes every call on to an
//! [`Engine`].

use std::fmt;

use super::{
    engine::{Engine, Setup},
    shared::Packet,
};
use crate::{Config, Error, Picture, Sample};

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
            engine: S::engine(config, Setup::default()),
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
