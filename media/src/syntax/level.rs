//! Reads and rewrites the level and tier in the headers of H.265, H.264 and AV1.

use super::nal;
use crate::packets::Codec;

const HEVC_VPS: u8 = 32;
const HEVC_SPS: u8 = 33;
const H264_SPS: u8 = 7;

/// The bits before profile_tier_level in the payload of a VPS and of an SPS (H.265, 7.3.2).
const PTL_IN_VPS: usize = 32;
const PTL_IN_SPS: usize = 8;
/// The bits before general_tier_flag and before general_level_idc in that structure (7.3.3).
const TIER_IN_PTL: usize = 2;
const LEVEL_IN_PTL: usize = 88;

/// The bits before seq_level_idx in a sequence header without timing information (AV1, 5.5.1).
const AV1_LEVEL_AT: usize = 24;
/// The lowest seq_level_idx that is followed by seq_tier.
const AV1_FIRST_WITH_TIER: u8 = 8;

/// A level and tier as the stream codes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Level {
    /// general_level_idc, level_idc or seq_level_idx.
    pub(crate) code: u8,
    pub(crate) high_tier: bool,
}

/// The profile's number and the level in a track's header. That is either as an encoder wrote it,
/// or a container's `hvcC`, `avcC` or `av1C` record.
pub(crate) fn read(codec: &Codec) -> Option<(u8, Level)> {
    let header = &codec.extradata[..];
    let hevc = |ptl: &[u8]| Some((ptl.first()? & 0x1f, *ptl.get(11)?, ptl[0] & 0x20 != 0));
    let h264 = |fields: &[u8]| Some((*fields.first()?, *fields.get(2)?, false));
    let (profile, code, high_tier) = match (codec.name.as_str(), header) {
        ("hevc", [1, record @ ..]) => hevc(record)?,
        ("hevc", _) => {
            let sps = nal::hevc_units(header, false).find(|unit| hevc_kind(unit) == HEVC_SPS)?;
            hevc(nal::unescaped(sps).get(2 + PTL_IN_SPS / 8..)?)?
        }
        ("h264", [1, record @ ..]) => h264(record)?,
        ("h264", _) => h264(&nal::h264_units(header).find(|unit| is_h264_sps(unit))?[1..])?,
        ("av1", [0x81, first, second, ..]) => (first >> 5, first & 0x1f, second & 0x80 != 0),
        ("av1", _) => {
            let bits = av1_payload(header)?;
            let code = bits.get(AV1_LEVEL_AT, 5)?;
            let high_tier = code >= AV1_FIRST_WITH_TIER && bits.get(AV1_LEVEL_AT + 5, 1)? == 1;
            (bits.get(0, 3)?, code, high_tier)
        }
        _ => return None,
    };
    Some((profile, Level { code, high_tier }))
}

/// The header that an encoder wrote, with another level.
pub(crate) fn rewrite(codec: &Codec, level: Level) -> Option<Vec<u8>> {
    let header = &codec.extradata[..];
    let units: Vec<_> = match codec.name.as_str() {
        "av1" => return in_av1(header, level),
        "hevc" => {
            (nal::all_hevc_units(header).map(|unit| in_hevc(unit, level))).collect::<Option<_>>()?
        }
        _ => (nal::h264_units(header).map(|unit| in_h264(unit, level))).collect::<Option<_>>()?,
    };
    Some(nal::annex_b(units.iter().map(Vec::as_slice)))
}

/// The type of a unit of the base layer. Those of other layers are told apart by a higher value.
fn hevc_kind(unit: &[u8]) -> u8 {
    match *unit {
        [first, second, ..] if first & 1 == 0 && second >> 3 == 0 => first >> 1,
        _ => u8::MAX,
    }
}

fn is_h264_sps(unit: &[u8]) -> bool {
    unit.first().is_some_and(|first| first & 0x1f == H264_SPS)
}

fn in_h264(unit: &[u8], level: Level) -> Option<Vec<u8>> {
    let mut unit = unit.to_vec();
    // No emulation prevention comes this early, since profile_idc is not zero.
    if is_h264_sps(&unit) {
        *unit.get_mut(3)? = level.code;
    }
    Some(unit)
}

fn in_hevc(unit: &[u8], level: Level) -> Option<Vec<u8>> {
    let kind = hevc_kind(unit);
    if kind != HEVC_VPS && kind != HEVC_SPS {
        return Some(unit.to_vec());
    }
    let mut bits = Bits::of(&nal::unescaped(&unit[2..]));
    let set = |bits: &mut Bits, ptl: usize| {
        bits.set(ptl + TIER_IN_PTL, 1, level.high_tier.into())?;
        bits.set(ptl + LEVEL_IN_PTL, 8, level.code)
    };
    if kind == HEVC_SPS {
        set(&mut bits, PTL_IN_SPS)?;
    } else {
        set(&mut bits, PTL_IN_VPS)?;
        let has_second_layer = bits.get(6, 6)? > 0; // vps_max_layers_minus1
        if has_second_layer {
            let (base_level, second_ptl) = multiview_levels(&bits)?;
            bits.set(base_level, 8, level.code)?;
            set(&mut bits, second_ptl)?;
        }
    }
    Some([&unit[..2], &nal::escaped(&bits.bytes())].concat())
}

/// Where the vps_extension (F.7.3.2.1.1) has the base layer's level, and the second layer's
/// profile_tier_level. Only our own encoder writes two layers, so the layout is the one it uses.
fn multiview_levels(vps: &Bits) -> Option<(usize, usize)> {
    /// From splitting_flag to default_ref_layers_active_flag.
    const LAYER_DESCRIPTION: usize = 32;
    let mut at = PTL_IN_VPS + LEVEL_IN_PTL + 8 + 1;
    for _ in 0..3 {
        at = vps.after_exp_golomb(at)?; // the sizes of the DPB
    }
    at = vps.after_exp_golomb(at + 6)?; // vps_num_layer_sets_minus1
    // Two layer_id_included_flags, and those for timing and for the extension.
    let base_level = (at + 4).next_multiple_of(8);
    // vps_num_profile_tier_level_minus1, and then vps_profile_present_flag.
    let second_ptl = vps.after_exp_golomb(base_level + 8 + LAYER_DESCRIPTION)? + 1;
    Some((base_level, second_ptl))
}

/// The payload of a sequence header OBU, if it has one operating point and no timing information.
/// SVT-AV1 writes no other kind.
fn av1_payload(header: &[u8]) -> Option<Bits> {
    const SEQUENCE_HEADER_WITH_SIZE: u8 = 0x0a;
    let [SEQUENCE_HEADER_WITH_SIZE, size @ ..0x7f, payload @ ..] = header else {
        return None;
    };
    let bits = Bits::of(payload.get(..usize::from(*size))?);
    (bits.get(4, 2)? == 0 && bits.get(7, 5)? == 0).then_some(bits)
}

fn in_av1(header: &[u8], level: Level) -> Option<Vec<u8>> {
    let mut bits = av1_payload(header)?;
    let width = |code: u8| 5 + usize::from(code >= AV1_FIRST_WITH_TIER);
    let old = AV1_LEVEL_AT..AV1_LEVEL_AT + width(bits.get(AV1_LEVEL_AT, 5)?);
    // The padding is left off, so that the header grows only if its last bit needs another byte.
    let trailing_one = bits.0.iter().rposition(|&bit| bit);
    bits.0
        .truncate(trailing_one.filter(|&at| at >= old.end)? + 1);
    bits.0.splice(old, vec![level.high_tier; width(level.code)]);
    bits.set(AV1_LEVEL_AT, 5, level.code)?;
    let payload = bits.bytes();
    Some([&[header[0], payload.len() as u8], &payload[..]].concat())
}

/// A header's bits, the most significant first.
struct Bits(Vec<bool>);

impl Bits {
    fn of(bytes: &[u8]) -> Self {
        let bit = |at: usize| bytes[at / 8] << (at % 8) & 0x80 != 0;
        Self((0..8 * bytes.len()).map(bit).collect())
    }

    /// The last byte is filled up with zeros.
    fn bytes(&self) -> Vec<u8> {
        let byte = |bits: &[bool]| Self::number(bits) << (8 - bits.len());
        self.0.chunks(8).map(byte).collect()
    }

    fn number(bits: &[bool]) -> u8 {
        bits.iter().fold(0, |all, &bit| all << 1 | u8::from(bit))
    }

    fn get(&self, at: usize, width: usize) -> Option<u8> {
        self.0.get(at..at + width).map(Self::number)
    }

    fn set(&mut self, at: usize, width: usize, value: u8) -> Option<()> {
        for (place, bit) in self.0.get_mut(at..at + width)?.iter_mut().rev().enumerate() {
            *bit = value >> place & 1 == 1;
        }
        Some(())
    }

    fn after_exp_golomb(&self, at: usize) -> Option<usize> {
        let zeros = self.0.get(at..)?.iter().position(|&bit| bit)?;
        Some(at + 2 * zeros + 1)
    }
}

#[cfg(test)]
mod tests {
    use codec_core::{Config, Encoder, Ratio, Stereo};

    use super::*;

    fn codec(name: &str, extradata: &[u8]) -> Codec {
        Codec {
            name: name.into(),
            extradata: extradata.to_vec(),
            ..Codec::default()
        }
    }

    fn level(code: u8, high_tier: bool) -> Level {
        Level { code, high_tier }
    }

    #[test]
    fn raised_vps_is_the_one_that_the_encoder_writes_at_that_level() {
        for stereo in [None, Some(Stereo::SideBySide)] {
            let sets = |rate| {
                let mut config = Config::new(128, 64);
                (config.stereo, config.frame_rate) = (stereo, Ratio::new(rate, 1));
                codec(
                    "hevc",
                    Encoder::<u8>::new(&config).unwrap().parameter_sets(),
                )
            };
            let (low, high) = (sets(1), sets(20_000));
            let (_, wanted) = read(&high).unwrap();
            assert!(read(&low) == Some((1, level(30, false))) && wanted.code > 120);

            let raised = codec("hevc", &rewrite(&low, wanted).unwrap());
            let vps = |codec: &Codec| {
                nal::all_hevc_units(&codec.extradata)
                    .next()
                    .unwrap()
                    .to_vec()
            };
            assert_eq!((vps(&raised), read(&raised)), (vps(&high), read(&high)));
            assert_eq!(rewrite(&raised, level(30, false)), Some(low.extradata));
            let high_tier = codec("hevc", &rewrite(&raised, level(123, true)).unwrap());
            assert_eq!(read(&high_tier), Some((1, level(123, true))));
        }
    }

    #[test]
    fn h264_level_changes_in_the_sps_alone() {
        let sets = |code| nal::annex_b([&[0x67, 100, 0, code, 0xac][..], &[0x68, 0xeb, 0xe3, 13]]);
        let low = codec("h264", &sets(13));
        assert_eq!(read(&low), Some((100, level(13, false))));
        assert_eq!(rewrite(&low, level(41, false)), Some(sets(41)));
    }

    #[test]
    fn av1_header_gains_a_tier_from_level_4_on() {
        let low = codec("av1", &[0x0a, 5, 0, 0, 0, 0b0000_1101, 0b0110_0111]);
        assert_eq!(read(&low), Some((0, level(1, false))));
        let raised = rewrite(&low, level(9, true)).unwrap();
        assert_eq!(raised, [0x0a, 6, 0, 0, 0, 0b0100_1110, 0b1011_0011, 0x80]);
        assert_eq!(read(&codec("av1", &raised)), Some((0, level(9, true))));
        let same_length = [0x0a, 5, 0, 0, 0, 0b0010_1101, 0b0110_0111];
        assert_eq!(rewrite(&low, level(5, false)).unwrap(), same_length);
    }
}
