//! Parses the slice header (7.3.6), and derives the picture order count (POC, 8.3.1).

use std::sync::Arc;

use super::{
    Pps, Sps,
    bits::BitReader,
    pps::{self, Deblocking},
    rps::ShortTermRps,
    weights,
};
use crate::{
    MvScheme,
    decoder::{Result, malformed, unsupported},
    motion::Poc,
    syntax::{
        Qp,
        nal::Layer,
        slice::{Collocated, Slice, SliceType, sort_in_default_order},
    },
};

/// Keeps every sum and difference of POCs within 32 bits. Our encoder resets the POC before it gets
/// this high.
const MAX_POC: u32 = (1 << 30) + (1 << 16);

/// A picture's NAL unit type (table 7-1) and temporal layer.
#[derive(Clone, Copy)]
pub struct PictureKind {
    nal_type: u8,
    pub temporal_id: u8,
}

impl PictureKind {
    /// `None` for NAL units that are not slices, and for reserved types, which decoders must
    /// ignore.
    pub fn new(nal_type: u8, temporal_id: u8) -> Option<Self> {
        matches!(nal_type, 0..=9 | 16..=21).then_some(Self {
            nal_type,
            temporal_id,
        })
    }

    /// An intra random access point (IRAP), or keyframe: BLA, IDR or CRA.
    pub fn is_irap(self) -> bool {
        self.nal_type >= 16
    }

    /// These always start a coded video sequence.
    pub fn is_idr_or_bla(self) -> bool {
        (16..=20).contains(&self.nal_type)
    }

    fn is_idr(self) -> bool {
        matches!(self.nal_type, 19 | 20)
    }

    /// A RASL picture may refer to pictures that precede its IRAP picture in decoding order.
    pub fn is_rasl(self) -> bool {
        matches!(self.nal_type, 8 | 9)
    }

    fn is_reference(self) -> bool {
        self.is_irap() || self.nal_type % 2 == 1
    }

    /// Whether this picture becomes prevTid0Pic, from whose POC later ones are derived.
    pub fn can_be_prev_tid0(self) -> bool {
        self.temporal_id == 0 && self.is_reference() && !(6..=9).contains(&self.nal_type)
    }
}

/// A picture's layer, and what its slice header needs to know of earlier pictures.
#[derive(Clone, Copy)]
pub enum LayerContext {
    /// The base layer, with the POC of prevTid0Pic. That is `None` at the start of a coded video
    /// sequence.
    Base(Option<Poc>),
    /// The second view of the base picture with this POC. `inter_view` says whether that picture is
    /// among its references; if it is `None`, the slice header says.
    Second { poc: Poc, inter_view: Option<bool> },
}

/// A parsed slice header with its parameter sets: everything needed to read the slice data.
pub struct SliceHeader {
    pub sps: Arc<Sps>,
    pub pps: Pps,
    pub scheme: MvScheme,
    pub slice: Slice,
    /// Whether the picture starts a coded video sequence, so that no earlier picture is needed any
    /// more.
    pub starts_sequence: bool,
    pub is_output: bool,
    /// Whether SAO is enabled for luma, and for chroma.
    pub sao: [bool; 2],
    pub mvd_l1_zero: bool,
    /// The slice type whose CABAC initialisation is used. cabac_init_flag swaps P and B.
    pub contexts: SliceType,
    pub deblocking: Deblocking,
    /// The byte offset of the slice data in its NAL unit.
    pub data_start: usize,
}

impl SliceHeader {
    /// Reads the rest of the header, which follows the PPS id.
    pub fn read(
        bits: &mut BitReader<'_>,
        picture: PictureKind,
        (sps, pps): (Arc<Sps>, Pps),
        scheme: MvScheme,
        place: LayerContext,
    ) -> Result<Self> {
        let (layer, last_poc) = match place {
            LayerContext::Base(last) => (Layer::Base, last),
            LayerContext::Second { poc, .. } => (Layer::Second, Some(poc)),
        };
        bits.skip(pps.extra_header_bits)?;
        let kind = [SliceType::B, SliceType::P, SliceType::I][bits.at_most(2, "a slice's type")?];
        let is_output = !pps.output_flag || bits.flag()?;
        let poc = match (layer, picture.is_idr()) {
            (Layer::Base, true) => Poc(0),
            _ => read_poc(bits, sps.poc_bits, last_poc)?,
        };
        let (set, tmvp) = if picture.is_idr() {
            (ShortTermRps::default(), false)
        } else {
            let set = slice_rps(bits, &sps.short_term_rps)?;
            (set, sps.tmvp && bits.flag()?)
        };
        let mut references = set.used(poc);
        if let LayerContext::Second { inter_view, .. } = place
            && inter_view.map_or_else(|| bits.flag(), Ok)?
        {
            references.push(poc);
        }
        let mut header = Self {
            slice: Slice {
                layer,
                poc,
                is_reference: picture.is_reference(),
                lists: Default::default(),
                rps: set.pocs(poc),
                collocated: None,
                merge_candidates: 0,
                weights: None,
                qp: Qp::default(),
            },
            starts_sequence: last_poc.is_none(),
            is_output,
            sao: [sps.sao && bits.flag()?, sps.sao && bits.flag()?],
            mvd_l1_zero: false,
            contexts: kind,
            deblocking: pps.deblocking,
            data_start: 0,
            sps,
            pps,
            scheme,
        };
        if header.slice.rps.len() >= header.sps.dpb_size {
            return malformed("a picture keeps more references than the buffer holds");
        }
        if kind != SliceType::I {
            header.read_prediction(bits, kind, references, tmvp)?;
        }
        header.slice.qp = checked_qp(pps.initial_qp + bits.signed(-64..=64, "a slice's QP")?)?;
        if pps.deblocking_override_enabled && bits.flag()? {
            header.deblocking = pps::deblocking(bits)?;
        }
        let filtered = header.sao != [false; 2] || header.deblocking.is_some();
        bits.skip((pps.filters_across_slices && filtered).into())?;
        if pps.header_extension {
            let bytes = bits.at_most(256, "a slice header's extension")?;
            bits.skip(8 * bytes)?;
        }
        header.data_start = bits.align()?;
        Ok(header)
    }

    fn read_prediction(
        &mut self,
        bits: &mut BitReader<'_>,
        kind: SliceType,
        mut references: Vec<Poc>,
        tmvp: bool,
    ) -> Result<()> {
        let (slice, bi) = (&mut self.slice, kind == SliceType::B);
        if references.is_empty() {
            return malformed("a predicted picture has no references");
        }
        let (lists, mut lengths) = (0..=usize::from(bi), self.pps.list_lengths);
        if bits.flag()? {
            for list in lists.clone() {
                lengths[list] = pps::list_length(bits)?;
            }
        }
        for list in lists {
            sort_in_default_order(&mut references, slice.poc, list);
            let count = references.len();
            let is_modified = self.pps.lists_modification_present && count > 1 && bits.flag()?;
            for index in 0..lengths[list] {
                let place = match is_modified {
                    true => bits.bits(count.next_power_of_two().ilog2())? as usize,
                    false => index % count,
                };
                let Some(&poc) = references.get(place) else {
                    return malformed(
                        "a reference list names a picture that its set does not have",
                    );
                };
                slice.lists[list].push(poc);
            }
        }
        self.mvd_l1_zero = bi && bits.flag()?;
        if self.pps.cabac_init_present && bits.flag()? {
            self.contexts = if bi { SliceType::P } else { SliceType::B };
        }
        if tmvp {
            let list = usize::from(bi && !bits.flag()?);
            let reference = match slice.lists[list].len() - 1 {
                0 => 0,
                last => bits.at_most(last, "the co-located picture")?,
            };
            slice.collocated = Some(Collocated { list, reference });
        }
        if self.pps.weighted[usize::from(bi)] {
            slice.weights = Some(weights::read(bits, slice.lists.each_ref().map(Vec::len))?);
        }
        slice.merge_candidates = 5 - bits.at_most(4, "the length of merge lists")?;
        Ok(())
    }
}

/// Checks that a QP is within 0 to 51, as the shared code requires. Main 10 also allows QPs below
/// 0, which are refused as unsupported.
pub fn checked_qp(value: i32) -> Result<Qp> {
    match value {
        0..=51 => Ok(Qp::new(value)),
        -12..0 => unsupported("a QP below 0"),
        _ => malformed("a QP is out of range"),
    }
}

/// Reads slice_pic_order_cnt_lsb, and returns the POC nearest to `last` that has those low bits.
fn read_poc(bits: &mut BitReader<'_>, length: u32, last: Option<Poc>) -> Result<Poc> {
    let (low, period) = (bits.bits(length)? as i32, 1 << length);
    let poc = last.map_or(low, |Poc(last)| {
        let ahead = (low - last).rem_euclid(period);
        last + ahead - if ahead > period / 2 { period } else { 0 }
    });
    if poc.unsigned_abs() > MAX_POC {
        return unsupported("picture order counts beyond 2^30");
    }
    Ok(Poc(poc))
}

fn slice_rps(bits: &mut BitReader<'_>, known: &[ShortTermRps]) -> Result<ShortTermRps> {
    if !bits.flag()? {
        return ShortTermRps::read(bits, known, true);
    }
    let index = bits.bits(known.len().next_power_of_two().ilog2())?;
    match known.get(index as usize) {
        Some(set) => Ok(set.clone()),
        None => malformed("a picture names a reference picture set that does not exist"),
    }
}
