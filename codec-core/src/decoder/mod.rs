//! The H.265 decoder. This file holds its public API.
//!
//! `nal` splits the stream into NAL units, `headers` parses parameter sets and slice headers,
//! `picture` parses slice data, and `dpb` keeps references and orders the output. Motion prediction
//! and reconstruction are the encoder's own code, in `motion` and `reconstruct`. A *layer* is a
//! value of nuh_layer_id, that is, one view. Temporal layers are always named so, or by H.265's
//! word, sub-layers.
//!
//! Every syntax element is range-checked as it is read, so the shared code sees only values that an
//! encoder could have given it.

mod dpb;
mod headers;
#[cfg(feature = "lab")]
pub mod lab;
mod nal;
mod picture;

use std::{collections::VecDeque, fmt};

use self::{
    dpb::{AnyDpb, Dpb},
    headers::{Event, Headers},
    nal::NalSplitter,
};
use crate::{Color, Cpu, Error, PictureBuf, Ratio, config::MAX_AREA, dsp::Dsp};

type Result<T> = std::result::Result<T, Error>;

fn malformed<T>(what: impl Into<String>) -> Result<T> {
    Err(Error::MalformedStream(what.into()))
}

fn unsupported<T>(feature: impl Into<String>) -> Result<T> {
    Err(Error::UnsupportedStream(feature.into()))
}

/// Fails with [`Error::UnsupportedStream`] if the stream has `used` the feature.
fn unsupported_if(used: bool, feature: &str) -> Result<()> {
    if used { unsupported(feature) } else { Ok(()) }
}

/// A decoded picture, with the display metadata of its stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decoded {
    /// The picture, cropped to its conformance window. In a stereo stream, this is the base view.
    pub samples: Samples,
    /// The second view of a stereo stream. In streams from [`Encoder`](crate::Encoder), it is the
    /// right eye.
    pub second_view: Option<Samples>,
    /// The nominal frame rate, if known.
    pub frame_rate: Option<Ratio>,
    /// Width to height of one sample, if known.
    pub sample_aspect_ratio: Option<Ratio>,
    /// How sample values map to colours.
    pub color: Color,
}

/// A picture of either bit depth.
#[derive(Clone, Debug)]
pub enum Samples {
    /// From a Main stream.
    Eight(PictureBuf<u8>),
    /// From a Main 10 stream of more than 8 bits.
    Ten(PictureBuf<u16>),
}

impl Samples {
    /// The picture's [`hash`](crate::Picture::hash).
    pub fn hash(&self) -> u64 {
        match self {
            Self::Eight(picture) => picture.as_picture().hash(),
            Self::Ten(picture) => picture.as_picture().hash(),
        }
    }
}

/// Decodes what an [`Encoder`](crate::Encoder) writes: an Annex B stream, or a research stream of
/// any [`MvScheme`](crate::MvScheme). It also decodes other encoders' streams, if they use only the
/// coding tools listed in `docs/formats.md`. A picture that has an MD5 picture hash SEI is checked
/// against it.
///
/// ```no_run
/// let mut decoder = codec_core::Decoder::new();
/// decoder.send(&std::fs::read("in.hevc")?);
/// decoder.finish();
/// while let Some(picture) = decoder.receive()? {
///     println!("{:?}", picture.samples);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Decoder {
    splitter: NalSplitter,
    headers: Headers,
    /// The DPB of the current coded video sequence.
    dpb: Option<Box<dyn AnyDpb>>,
    ready: VecDeque<Decoded>,
    /// How many pictures have been started.
    count: u64,
    failure: Option<Error>,
}

impl Decoder {
    /// A decoder that accepts pictures up to the largest size that the encoder can write.
    pub fn new() -> Self {
        Self::with_max_area(MAX_AREA)
    }

    /// A decoder that refuses pictures of more than `luma_samples`, and streams whose DPB for one
    /// view needs more memory than six pictures of that size.
    pub fn with_max_area(luma_samples: u32) -> Self {
        Self {
            splitter: NalSplitter::default(),
            headers: Headers::new(luma_samples as usize),
            dpb: None,
            ready: VecDeque::new(),
            count: 0,
            failure: None,
        }
    }

    /// Makes the decoder ignore all NAL units with a nuh_layer_id above 0, whatever they hold.
    #[must_use]
    pub fn base_view_only(mut self) -> Self {
        self.headers.base_view_only = true;
        self
    }

    /// Copies in the next piece of the stream, which may end anywhere. It stays in memory until
    /// [`receive`](Self::receive) has read it.
    pub fn send(&mut self, bytes: &[u8]) {
        if self.failure.is_none() {
            self.splitter.extend(bytes);
        }
    }

    /// Marks the end of the stream. Bytes sent after it are an [`Error::Finished`].
    pub fn finish(&mut self) {
        self.splitter.finish();
    }

    /// Decodes until the next picture in display order is ready. Before [`finish`](Self::finish),
    /// `None` means that more bytes are needed; after it, that the stream has ended.
    ///
    /// # Errors
    /// [`Error::MalformedStream`], [`Error::UnsupportedStream`] or [`Error::OversizedStream`].
    /// Every later call gives the same error.
    pub fn receive(&mut self) -> std::result::Result<Option<Decoded>, Error> {
        while self.ready.is_empty() && self.failure.is_none() {
            match self.advance() {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => self.failure = Some(error),
            }
        }
        match (self.ready.pop_front(), &self.failure) {
            (None, Some(error)) => Err(error.clone()),
            (picture, _) => Ok(picture),
        }
    }

    /// Processes the next NAL unit. Returns `false` if no complete one is available.
    fn advance(&mut self) -> Result<bool> {
        let Some(unit) = self.splitter.next_unit()? else {
            if self.splitter.is_finished() {
                self.end_sequence();
            }
            return Ok(false);
        };
        let outcome = match self.headers.read(&unit)? {
            Event::Nothing => Ok(()),
            Event::Hash(layer, digests) => self
                .dpb
                .as_ref()
                .map_or(Ok(()), |s| s.check_hash(layer, &digests)),
            Event::Slice(header) => {
                if header.starts_sequence {
                    self.end_sequence();
                }
                self.count += 1;
                let dsp = Dsp::new(Cpu::detect());
                let dpb = self
                    .dpb
                    .get_or_insert_with(|| match header.sps.format.bit_depth {
                        8 => Box::new(Dpb::new(dsp, &header.sps, Samples::Eight)),
                        _ => Box::new(Dpb::new(dsp, &header.sps, Samples::Ten)),
                    });
                dpb.decode(&header, &unit.payload, &mut self.ready)
            }
        };
        match outcome {
            Err(Error::MalformedStream(what)) => {
                malformed(format!("in coded picture {}, {what}", self.count))
            }
            _ => outcome.map(|()| true),
        }
    }

    fn end_sequence(&mut self) {
        if let Some(mut dpb) = self.dpb.take() {
            dpb.flush(&mut self.ready);
        }
    }
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").finish_non_exhaustive()
    }
}
