//! Splits, frames and classifies the NAL units of H.264 and H.265.

use crate::packets::Codec;

const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// More than either codec has identifiers for. It bounds what a hostile stream can pile up.
const MAX_PARAMETER_SETS: usize = 320;

/// An H.265 prefix SEI NAL unit with one short message, in Annex B.
pub(crate) fn prefix_sei(kind: u8, payload: &[u8]) -> Vec<u8> {
    const PREFIX_SEI_HEADER: [u8; 2] = [39 << 1, 1];
    const TRAILING_BITS: u8 = 0x80;
    let message = [&[kind, payload.len() as u8], payload, &[TRAILING_BITS]].concat();
    [&START_CODE[..], &PREFIX_SEI_HEADER, &escaped(&message)].concat()
}

/// A unit's payload with emulation prevention.
pub(crate) fn escaped(payload: &[u8]) -> Vec<u8> {
    let mut unit = Vec::new();
    for &byte in payload {
        if byte <= 3 && unit.ends_with(&[0, 0]) {
            unit.push(3);
        }
        unit.push(byte);
    }
    unit
}

/// A unit without its emulation prevention.
pub(crate) fn unescaped(unit: &[u8]) -> Vec<u8> {
    let kept = (0..unit.len()).filter(|&at| !unit[..=at].ends_with(&[0, 0, 3]));
    kept.map(|at| unit[at]).collect()
}

/// The NAL units of an H.265 Annex B stream, of all layers.
pub(crate) fn all_hevc_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    let nal_format = NalFormat {
        hevc: true,
        length_size: None,
    };
    nal_format.units(stream)
}

/// Puts a start code before each unit.
pub(crate) fn annex_b<'a>(units: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let parts = units.into_iter().flat_map(|unit| [&START_CODE, unit]);
    parts.collect::<Vec<_>>().concat()
}

/// The NAL units of an H.265 Annex B stream: those of the base layer or, with `upper_layer`, all
/// others.
pub(crate) fn hevc_units(stream: &[u8], upper_layer: bool) -> impl Iterator<Item = &[u8]> {
    let nal_format = NalFormat {
        hevc: true,
        length_size: None,
    };
    let units = nal_format.units(stream);
    units.filter(move |unit| nal_format.is_upper_layer(unit) == upper_layer)
}

/// The NAL units of an H.264 Annex B stream.
pub(crate) fn h264_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    let nal_format = NalFormat {
        hevc: false,
        length_size: None,
    };
    nal_format.units(stream)
}

/// Reorders an H.265 access unit in Annex B so that the base layer's units come first. FFmpeg's
/// format probe may reject a raw stream that has another layer's parameter sets before its first
/// picture.
pub fn in_order_of_layers(access_unit: &[u8]) -> Vec<u8> {
    annex_b(hevc_units(access_unit, false).chain(hevc_units(access_unit, true)))
}

/// Which of the two codecs a track has, and how its packets frame their units.
#[derive(Clone, Copy)]
pub(crate) struct NalFormat {
    hevc: bool,
    /// The width of each unit's length field, or `None` for start codes.
    length_size: Option<usize>,
}

impl NalFormat {
    /// `None` for any other codec.
    pub(crate) fn of(codec: &Codec) -> Option<Self> {
        let (hevc, length_size_at) = match codec.name.as_str() {
            "h264" => (false, 4),
            "hevc" => (true, 21),
            _ => return None,
        };
        // An avcC or hvcC record opens with its version, and Annex B with a start code.
        let length_size = (codec.extradata.get(length_size_at))
            .filter(|_| !matches!(codec.extradata[..], [0, 0, 0 | 1, ..]))
            .map(|field| usize::from(field & 3) + 1);
        Some(Self { hevc, length_size })
    }

    /// Whether the packet has more than the base layer, such as the second eye's view.
    pub(crate) fn has_upper_layer(self, packet: &[u8]) -> bool {
        self.units(packet).any(|unit| self.is_upper_layer(unit))
    }

    fn is_upper_layer(self, unit: &[u8]) -> bool {
        const H264_SLICE_EXTENSION: u8 = 20;
        match *unit {
            [first, second, ..] if self.hevc => first & 1 != 0 || second >> 3 != 0,
            [first, _, ..] => first & 0x1f == H264_SLICE_EXTENSION,
            _ => false,
        }
    }

    pub(crate) fn units(self, mut packet: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || next_unit(&mut packet, self.length_size))
    }
}

/// The parameter sets that a stream has sent so far.
///
/// A stream may send them once, or change them long before the keyframe at which a chunk starts.
pub(crate) struct ParameterSets {
    nal_format: NalFormat,
    /// Oldest first.
    sets: Vec<(Identity, Vec<u8>)>,
}

/// A parameter set replaces an earlier one of the same identity. The rank is 0 for a VPS, 1 for an
/// SPS and 2 for a PPS: a set refers only to sets of a lower rank.
#[derive(Clone, Copy, PartialEq)]
struct Identity {
    rank: u8,
    id: Option<u32>,
}

impl ParameterSets {
    pub(crate) fn new(nal_format: NalFormat) -> Self {
        Self {
            nal_format,
            sets: Vec::new(),
        }
    }

    /// Takes note of the sets in a packet.
    pub(crate) fn observe(&mut self, packet: &[u8]) {
        for unit in self.nal_format.units(packet) {
            let Some(identity) = self.identify(unit) else {
                continue;
            };
            self.sets.retain(|(known, bytes)| {
                *known != identity || (identity.id.is_none() && bytes != unit)
            });
            if self.sets.len() == MAX_PARAMETER_SETS {
                self.sets.remove(0);
            }
            self.sets.push((identity, unit.to_vec()));
        }
    }

    /// Forgets them all, as when the container replaces the codec's header.
    pub(crate) fn clear(&mut self) {
        self.sets.clear();
    }

    /// The sets in force, framed so that they can be put in front of a packet.
    pub(crate) fn replay(&self) -> Vec<u8> {
        let mut sets: Vec<_> = self.sets.iter().collect();
        sets.sort_by_key(|(identity, _)| identity.rank);
        let mut bytes = Vec::new();
        for (_, unit) in sets {
            match self.nal_format.length_size {
                Some(size) => bytes.extend(&(unit.len() as u32).to_be_bytes()[4 - size..]),
                None => bytes.extend(START_CODE),
            }
            bytes.extend(unit);
        }
        bytes
    }

    fn identify(&self, unit: &[u8]) -> Option<Identity> {
        let header = *unit
            .first()
            .filter(|_| !self.nal_format.is_upper_layer(unit))?;
        // The identifier of an SPS comes late in its syntax, so it is not parsed. Sets without one
        // are told apart by their bytes, and replayed in order so that the latest wins.
        let (rank, id) = match (self.nal_format.hevc, header >> 1 & 0x3f, header & 0x1f) {
            (true, 32, _) => (0, None),
            (true, 33, _) | (false, _, 7) => (1, None),
            (true, 34, _) => (2, exp_golomb(unit.get(2..)?)),
            (false, _, 8) => (2, exp_golomb(unit.get(1..)?)),
            _ => return None,
        };
        Some(Identity { rank, id })
    }
}

/// The unsigned Exp-Golomb number that `bytes` start with, if it is below 2048.
fn exp_golomb(bytes: &[u8]) -> Option<u32> {
    let word = u32::from_be_bytes(std::array::from_fn(|at| {
        bytes.get(at).copied().unwrap_or(0)
    }));
    let zeros = word.leading_zeros();
    (zeros <= 10).then(|| (word >> (31 - 2 * zeros)) - 1)
}

/// Takes the first NAL unit off `packet`.
fn next_unit<'a>(packet: &mut &'a [u8], length_size: Option<usize>) -> Option<&'a [u8]> {
    let (length, rest) = match length_size {
        Some(size) => {
            let (field, rest) = packet.split_at_checked(size)?;
            (
                field
                    .iter()
                    .fold(0, |length, &byte| length << 8 | usize::from(byte)),
                rest,
            )
        }
        None => {
            let start_code = |bytes| media_dsp::bytes::find(bytes, &START_CODE[1..]);
            let rest = &packet[start_code(packet)? + 3..];
            let end = start_code(rest).unwrap_or(rest.len());
            (media_dsp::bytes::unpadded_length(&rest[..end]), rest)
        }
    };
    let (unit, rest) = rest.split_at_checked(length)?;
    *packet = rest;
    Some(unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn annex_b(units: &[&[u8]]) -> Vec<u8> {
        super::annex_b(units.iter().copied())
    }

    #[test]
    fn the_latest_sets_are_replayed_with_sequence_sets_first() {
        let codec = Codec {
            name: "h264".into(),
            ..Codec::default()
        };
        let (sps, slice): (&[u8], &[u8]) = (&[0x67, 100, 0, 30], &[0x65, 1, 2]);
        let (old_0, new_0, only_1) = (&[0x68, 0x81], &[0x68, 0x82], &[0x68, 0x41]);
        let mut sets = ParameterSets::new(NalFormat::of(&codec).unwrap());
        sets.observe(&annex_b(&[sps, old_0, only_1, slice]));
        sets.observe(&annex_b(&[new_0, sps, slice]));
        assert_eq!(sets.replay(), annex_b(&[sps, only_1, new_0]));
    }

    #[test]
    fn second_view_is_noticed_and_its_sets_do_not_replace_those_of_the_first() {
        let nal_format = NalFormat {
            hevc: true,
            length_size: None,
        };
        let (base, upper): (&[u8], &[u8]) = (&[34 << 1, 1, 0x81], &[34 << 1, 1 << 3 | 1, 0x82]);
        assert!(!nal_format.has_upper_layer(&annex_b(&[base])));
        assert!(nal_format.has_upper_layer(&annex_b(&[base, upper])));
        let mut sets = ParameterSets::new(nal_format);
        sets.observe(&annex_b(&[base, upper]));
        assert_eq!(sets.replay(), annex_b(&[base]));
    }

    #[test]
    fn sei_never_imitates_a_start_code() {
        let unit = prefix_sei(144, &[0, 0, 0, 1]);
        assert_eq!(unit[6..], [144, 4, 0, 0, 3, 0, 1, 0x80]);
    }
}
