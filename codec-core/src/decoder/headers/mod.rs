//! High-level syntax: dispatches each NAL unit by its type, and keeps the parameter sets and the
//! state of the coded video sequence.

mod bits;
mod pps;
mod rps;
mod scaling_list;
mod slice;
mod sps;
mod vps;
mod vui;
mod weights;

use std::sync::Arc;

use self::{
    bits::BitReader,
    slice::{LayerContext, PictureKind},
    vps::SecondLayer,
};
pub use self::{
    pps::Pps,
    slice::{SliceHeader, checked_qp},
    sps::Sps,
};
use super::{Result, malformed, nal::NalUnit, unsupported, unsupported_if};
use crate::{
    MvScheme,
    motion::Poc,
    syntax::{
        nal::{Framing, Layer, NalType},
        research, sei,
    },
};

/// nal_unit_type of EOS_NUT and EOB_NUT: end of sequence and end of bitstream.
const END_NAL_TYPES: [u8; 2] = [36, 37];

/// What the decoder has to do for a NAL unit.
pub enum Event {
    Nothing,
    Slice(Box<SliceHeader>),
    /// The MD5 of each plane of the latest picture of a layer.
    Hash(Layer, [[u8; 16]; 3]),
}

pub struct Headers {
    max_area: usize,
    /// The motion scheme of a research stream, once its header has been read.
    scheme: Option<MvScheme>,
    pub base_view_only: bool,
    /// By VPS id. An error in a VPS is kept here, and reported only if the stream has a second
    /// layer.
    second_layers: [Result<SecondLayer>; 16],
    sps_by_id: [Option<Arc<Sps>>; 16],
    pps_by_id: [Option<Pps>; 64],
    sequence: Option<CodedVideoSequence>,
    /// Whether the latest picture was a skipped RASL picture, whose hash SEI must be skipped too.
    skipped: bool,
}

/// The state of a coded video sequence.
struct CodedVideoSequence {
    sps: Arc<Sps>,
    /// The POC of prevTid0Pic (8.3.1).
    prev_tid0_poc: Poc,
    /// The POC of the latest base picture, until its second view arrives.
    unpaired: Option<Poc>,
    /// NoRaslOutputFlag: the latest IRAP picture began the sequence, so its RASL pictures lack
    /// their references.
    no_rasl_output: bool,
}

impl Headers {
    pub fn new(max_area: usize) -> Self {
        Self {
            max_area,
            scheme: None,
            base_view_only: false,
            second_layers: std::array::from_fn(|_| {
                malformed("a second layer comes before its VPS")
            }),
            sps_by_id: Default::default(),
            pps_by_id: [None; 64],
            sequence: None,
            skipped: false,
        }
    }

    pub fn read(&mut self, unit: &NalUnit) -> Result<Event> {
        let scheme = match (unit.framing, unit.payload.strip_prefix(research::MAGIC)) {
            (Framing::AnnexB, _) => MvScheme::default(),
            (Framing::Research, Some(rest)) => {
                self.scheme = Some(research_scheme(rest)?);
                return Ok(Event::Nothing);
            }
            (Framing::Research, None) => match self.scheme {
                Some(scheme) => scheme,
                None => {
                    return malformed("it is neither raw H.265 (Annex B) nor a research stream");
                }
            },
        };
        let [first @ ..128, second, ref body @ ..] = unit.payload[..] else {
            return malformed("a unit has no H.265 header");
        };
        let (kind, layer_id) = (first >> 1, (first & 1) << 5 | second >> 3);
        let layer = if layer_id == 0 {
            Layer::Base
        } else {
            Layer::Second
        };
        let Some(temporal_id) = (second & 7).checked_sub(1) else {
            return malformed("a unit has no H.265 header");
        };
        let mut bits = BitReader::new(&unit.payload, 2);
        match kind {
            _ if layer == Layer::Second
                && (self.base_view_only || END_NAL_TYPES.contains(&kind)) => {}
            _ if kind == NalType::Vps as u8 => {
                let id = bits.bits(4)? as usize;
                self.second_layers[id] = SecondLayer::read(&mut bits, self.max_area);
            }
            _ if kind == NalType::Sps as u8 => {
                let (id, sps) = Sps::read(&mut bits, layer, &self.second_layers, self.max_area)?;
                self.sps_by_id[id] = Some(Arc::new(sps));
            }
            _ if kind == NalType::Pps as u8 => {
                let (id, pps) = Pps::read(&mut bits)?;
                self.pps_by_id[id] = Some(pps);
            }
            _ if kind == NalType::SuffixSei as u8 && !self.skipped => {
                let event = |digests| Event::Hash(layer, digests);
                return Ok(picture_hash(body).map_or(Event::Nothing, event));
            }
            _ if END_NAL_TYPES.contains(&kind) => self.sequence = None,
            _ => {
                if let Some(kind) = PictureKind::new(kind, temporal_id) {
                    return match layer {
                        Layer::Base => self.start_picture(&mut bits, kind, scheme),
                        Layer::Second => self.start_second_view(&mut bits, kind, scheme, layer_id),
                    };
                }
            }
        }
        Ok(Event::Nothing)
    }

    /// Reads a slice header up to its PPS id, and returns the SPS and PPS that it refers to.
    fn parameter_sets(
        &self,
        bits: &mut BitReader<'_>,
        kind: PictureKind,
    ) -> Result<(Arc<Sps>, Pps)> {
        if !bits.flag()? {
            return unsupported("several slices in a picture");
        }
        bits.skip(kind.is_irap().into())?; // no_output_of_prior_pics_flag
        let pps = self.pps_by_id[bits.at_most(63, "a PPS id")?];
        let sps = pps.and_then(|pps| self.sps_by_id[pps.sps_id].clone());
        sps.zip(pps).map_or_else(
            || malformed("a picture comes before its parameter sets"),
            Ok,
        )
    }

    fn start_picture(
        &mut self,
        bits: &mut BitReader<'_>,
        kind: PictureKind,
        scheme: MvScheme,
    ) -> Result<Event> {
        let (sps, pps) = self.parameter_sets(bits, kind)?;
        let continued = self.sequence.as_ref().filter(|_| !kind.is_idr_or_bla());
        match continued {
            None if !kind.is_irap() => return malformed("it does not start with a keyframe"),
            Some(sequence) if sequence.sps != sps => {
                return malformed("the SPS changes between keyframes");
            }
            _ => {}
        }
        let no_rasl_output = continued.is_none_or(|s| s.no_rasl_output && !kind.is_irap());
        self.skipped = no_rasl_output && kind.is_rasl();
        if self.skipped {
            return Ok(Event::Nothing);
        }
        let prev_tid0_poc = continued.map(|sequence| sequence.prev_tid0_poc);
        let header = SliceHeader::read(
            bits,
            kind,
            (sps, pps),
            scheme,
            LayerContext::Base(prev_tid0_poc),
        )?;
        self.sequence = Some(CodedVideoSequence {
            sps: Arc::clone(&header.sps),
            prev_tid0_poc: prev_tid0_poc
                .filter(|_| !kind.can_be_prev_tid0())
                .unwrap_or(header.slice.poc),
            unpaired: Some(header.slice.poc),
            no_rasl_output,
        });
        Ok(Event::Slice(Box::new(header)))
    }

    fn start_second_view(
        &mut self,
        bits: &mut BitReader<'_>,
        kind: PictureKind,
        scheme: MvScheme,
        layer_id: u8,
    ) -> Result<Event> {
        let (sps, pps) = self.parameter_sets(bits, kind)?;
        let layer = self.second_layers[sps.vps_id].clone()?;
        unsupported_if(layer.id != layer_id, vps::OTHER_LAYERS)?;
        unsupported_if(
            scheme.check_views(true).is_err(),
            "a second view in a scheme for one",
        )?;
        if self.skipped {
            return Ok(Event::Nothing);
        }
        let base = self
            .sequence
            .as_mut()
            .and_then(|s| Some((s.unpaired.take()?, s.sps.format)));
        let Some((poc, format)) = base else {
            return malformed("a picture of the second view has none of the base view");
        };
        unsupported_if(sps.format != format, "views of different formats")?;
        let inter_view = layer.inter_view(kind.temporal_id);
        let header = SliceHeader::read(
            bits,
            kind,
            (sps, pps),
            scheme,
            LayerContext::Second { poc, inter_view },
        )?;
        if header.slice.poc != poc {
            return malformed("the views of a picture have different order counts");
        }
        Ok(Event::Slice(Box::new(header)))
    }
}

/// Parses the motion scheme from a research stream's header, given without its magic number.
fn research_scheme(header: &[u8]) -> Result<MvScheme> {
    let text = match header {
        [research::VERSION, text @ .., b'\n'] if text.len() < 256 => String::from_utf8_lossy(text),
        [] | [research::VERSION, ..] => return malformed("the research header is damaged"),
        [version, ..] => return unsupported(format!("version {version} of the research format")),
    };
    text.parse()
        .or_else(|_| unsupported(format!("the motion scheme {text:?}")))
}

/// Finds the MD5 picture hash among the messages of an SEI NAL unit (7.3.5). No other message
/// affects decoding.
fn picture_hash(mut messages: &[u8]) -> Option<[[u8; 16]; 3]> {
    fn number(bytes: &mut &[u8]) -> Option<usize> {
        let full = bytes.iter().take_while(|&&byte| byte == 255).count();
        let (&last, rest) = bytes[full..].split_first()?;
        *bytes = rest;
        Some(255 * full + usize::from(last))
    }
    loop {
        let (kind, length) = (number(&mut messages)?, number(&mut messages)?);
        let (message, rest) = messages.split_at_checked(length)?;
        if let ([sei::MD5, digests @ ..], true) = (message, kind == sei::PICTURE_HASH.into()) {
            return digests.as_chunks().0.try_into().ok();
        }
        messages = rest;
    }
}
