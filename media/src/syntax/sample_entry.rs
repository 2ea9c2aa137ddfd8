//! Reads the sample entry of an MP4 track: its codec, and the size of its pictures or the number
//! of its channels.

use super::{bits::BitReader, cmaf::find, elements::big_endian};

/// The size of the fields that come before an entry's boxes.
const VISUAL_FIELDS: usize = 78;
const AUDIO_FIELDS: usize = 28;

#[derive(Default)]
pub(crate) struct SampleEntry {
    /// The codec string of RFC 6381, from the decoder configuration record.
    pub(crate) codec: String,
    /// The width and height of video.
    pub(crate) size: Option<(u32, u32)>,
    /// The width of a sample over its height, if that is stated.
    pub(crate) sample_aspect_ratio: Option<f64>,
    /// The transfer characteristics of H.273, if they are stated.
    pub(crate) transfer: Option<u8>,
    /// The channels of audio, unless only its packets tell. The entry's own count is often a
    /// constant 2, so this is the codec's.
    pub(crate) channels: Option<u32>,
}

impl SampleEntry {
    pub(super) fn parse(name: &[u8], content: &[u8]) -> Option<Self> {
        let audio = |path| find(content.get(AUDIO_FIELDS..)?, path);
        let (codec, channels) = match name {
            b"mp4a" => aac(audio("esds")?)?,
            b"ac-3" => ("ac-3".into(), ac3_channels(audio("dac3")?, 10)),
            b"ec-3" => ("ec-3".into(), eac3_channels(audio("dec3")?)),
            b"Opus" => ("opus".into(), Some((*audio("dOps")?.get(1)?).into())),
            b"wvtt" => ("wvtt".into(), None),
            _ => return Self::visual(name, content),
        };
        Some(Self {
            codec,
            channels,
            ..Self::default()
        })
    }

    fn visual(name: &[u8], content: &[u8]) -> Option<Self> {
        let (fields, boxes) = content.split_at_checked(VISUAL_FIELDS)?;
        let side = |at: usize| big_endian(&fields[at..at + 2]) as u32;
        let spacing = find(boxes, "pasp").and_then(|spacing| spacing.split_at_checked(4));
        let color = find(boxes, "colr").and_then(|color| color.strip_prefix(b"nclx"));
        Some(Self {
            codec: match name {
                b"avc1" => format!("avc1.{:06x}", big_endian(find(boxes, "avcC")?.get(1..4)?)),
                b"hvc1" => hevc_codec(find(boxes, "hvcC")?.get(1..)?)?,
                b"av01" => av1_codec(find(boxes, "av1C")?)?,
                _ => return None,
            },
            size: Some((side(24), side(26))),
            sample_aspect_ratio: spacing.map(|(h, v)| big_endian(h) as f64 / big_endian(v) as f64),
            transfer: color.and_then(|codes| codes.get(3).copied()),
            channels: None,
        })
    }
}

/// ISO/IEC 14496-15, annex E.3, from the general part of H.265's `profile_tier_level`.
pub(crate) fn hevc_codec(profile_tier_level: &[u8]) -> Option<String> {
    let &[first, a, b, c, d, ref constraints @ .., level] =
        profile_tier_level.first_chunk::<12>()?;
    let tier = if first & 0x20 == 0 { 'L' } else { 'H' };
    let compatible = u32::from_be_bytes([a, b, c, d]).reverse_bits();
    let used = constraints
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1);
    let constraints: String = constraints[..used]
        .iter()
        .map(|byte| format!(".{byte:X}"))
        .collect();
    Some(format!(
        "hvc1.{}.{compatible:X}.{tier}{level}{constraints}",
        first & 0x1f
    ))
}

/// Clause 5 of AV1's binding to ISOBMFF, without the optional fields.
fn av1_codec(record: &[u8]) -> Option<String> {
    let mut bits = BitReader::new(record.get(1..)?);
    let (profile, level) = (bits.read(3)?, bits.read(5)?);
    let tier = if bits.flag()? { 'H' } else { 'M' };
    let depth = 8 + 2 * (bits.read(1)? + bits.read(1)?);
    Some(format!("av01.{profile}.{level:02}{tier}.{depth:02}"))
}

/// The codec string and the channels, from the AudioSpecificConfig in an `esds` box.
fn aac(esds: &[u8]) -> Option<(String, Option<u32>)> {
    /// The content of a descriptor of ISO/IEC 14496-1, with all that follows it.
    fn descriptor(bytes: &[u8], tag: u8) -> Option<&[u8]> {
        let rest = bytes.strip_prefix(&[tag])?;
        rest.get(1 + rest.iter().position(|byte| byte & 0x80 == 0)?..)
    }
    let stream = descriptor(esds.get(4..)?, 3)?;
    let decoder = descriptor(stream.get(3..)?, 4)?;
    let Some(config) = descriptor(decoder.get(13..)?, 5) else {
        return Some(("mp4a.40.2".into(), None));
    };
    let mut bits = BitReader::new(config);
    let object_type = match bits.read(5)? {
        31 => 32 + bits.read(6)?,
        short => short,
    };
    if bits.read(4)? == 15 {
        bits.skip(24);
    }
    let channels = match bits.read(4)? {
        count @ 1..=6 => Some(count),
        11 => Some(7),
        7 | 12 | 14 => Some(8),
        _ => None,
    };
    Some((format!("mp4a.40.{object_type}"), channels))
}

/// ETSI TS 102 366, annex F: the channels by `acmod`, which is at the bit `at`, and `lfeon`.
fn ac3_channels(record: &[u8], at: usize) -> Option<u32> {
    let mut bits = BitReader::new(record);
    bits.skip(at);
    Some([2, 1, 2, 3, 3, 4, 4, 5][bits.read(3)? as usize] + bits.read(1)?)
}

/// `None` if dependent substreams add channels: FFmpeg does not record reliably which.
fn eac3_channels(record: &[u8]) -> Option<u32> {
    let dependent_substreams = record.get(4)? >> 1 & 15;
    ac3_channels(record, 28).filter(|_| dependent_substreams == 0)
}
