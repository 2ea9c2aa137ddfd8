//! The codec strings of RFC 6381, from each track's parameter sets.

use super::representation::Representation;
use crate::{
    packets::Codec,
    syntax::{bits::BitReader, nal, sample_entry::hevc_codec},
    video::Depth,
};

impl Representation {
    pub(super) fn codec(&self) -> String {
        let codec = &self.track.codec;
        let sets = &codec.extradata;
        match codec.name.as_str() {
            "hevc" => hevc(sets).unwrap_or_else(|| "hvc1".into()),
            "h264" => h264(sets).unwrap_or_else(|| "avc1".into()),
            "av1" => av1(sets, self.format.depth).unwrap_or_else(|| "av01".into()),
            "aac" => format!("mp4a.40.{}", aac_object_type(codec)),
            "ac3" => "ac-3".into(),
            "eac3" => "ec-3".into(),
            "webvtt" => "wvtt".into(),
            other => other.into(),
        }
    }
}

fn hevc(parameter_sets: &[u8]) -> Option<String> {
    const SPS: u8 = 33;
    let unit = nal::hevc_units(parameter_sets, false)
        .find(|unit| unit.first().is_some_and(|first| first >> 1 == SPS))?;
    hevc_codec(nal::unescaped(unit).get(3..)?)
}

/// The profile, the constraint flags and the level, with which the sequence parameter set opens.
fn h264(parameter_sets: &[u8]) -> Option<String> {
    const SPS: u8 = 7;
    nal::h264_units(parameter_sets).find_map(|unit| match *unit {
        [header, profile, constraints, level, ..] if header & 0x1f == SPS => {
            Some(format!("avc1.{profile:02x}{constraints:02x}{level:02x}"))
        }
        _ => None,
    })
}

/// The profile, and the level and tier of the first operating point: clause 5.5.1 of AV1.
fn av1(sequence_header: &[u8], depth: Depth) -> Option<String> {
    let mut bits = BitReader::new(sequence_header);
    bits.skip(5);
    let (has_extension, has_size, _reserved) = (bits.flag()?, bits.flag()?, bits.flag()?);
    bits.skip(8 * usize::from(has_extension));
    while has_size && bits.read(8)? & 0x80 != 0 {}

    let (profile, _is_still, is_reduced) = (bits.read(3)?, bits.flag()?, bits.flag()?);
    if !is_reduced {
        if bits.flag()? {
            skip_av1_timing(&mut bits)?;
        }
        // The flag for display delays, the count of operating points, and the layers of the first.
        bits.skip(1 + 5 + 12);
    }
    let level = bits.read(5)?;
    let is_high = !is_reduced && level > 7 && bits.flag()?;
    let tier = if is_high { 'H' } else { 'M' };
    let depth = if depth == Depth::Ten { 10 } else { 8 };
    Some(format!("av01.{profile}.{level:02}{tier}.{depth:02}"))
}

/// Skips `timing_info`, and `decoder_model_info` if it follows.
fn skip_av1_timing(bits: &mut BitReader<'_>) -> Option<()> {
    bits.skip(64);
    if bits.flag()? {
        // The ticks of a picture, in a code that has one bit after its first 1 for each 0 before it.
        let mut zeros = 0;
        while !bits.flag()? {
            zeros += 1;
        }
        bits.skip(zeros);
    }
    if bits.flag()? {
        bits.skip(5 + 32 + 5 + 5);
    }
    Some(())
}

fn aac_object_type(codec: &Codec) -> i32 {
    const LOW_COMPLEXITY: i32 = 2;
    const SBR: i32 = 5;
    const PARAMETRIC_STEREO: i32 = 29;
    const ESCAPE: i32 = 31;
    let stated = codec.extradata.first().map(|first| i32::from(first >> 3));
    // FFmpeg's profile is the object type minus one. Unlike the header, it tells of extensions that
    // only the packets signal.
    match (stated.unwrap_or(LOW_COMPLEXITY), codec.profile + 1) {
        (LOW_COMPLEXITY | SBR, found @ (SBR | PARAMETRIC_STEREO)) | (ESCAPE, found) => found,
        (stated, _) => stated,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A sequence header OBU that opens with these bits.
    fn header(fields: &str) -> Vec<u8> {
        let bits = format!("{:0<160}", fields.replace(' ', ""));
        let byte = |at| u8::from_str_radix(&bits[at..at + 8], 2).unwrap();
        let payload = (0..160).step_by(8).map(byte);
        [0x0a, 20].into_iter().chain(payload).collect()
    }

    #[test]
    fn av1_level_and_tier_are_found_with_and_without_timing() {
        let (point, clock) = ("0 00000 000000000000", "0".repeat(64));
        for (fields, depth, wanted) in [
            (
                format!("000 0 0 0 {point} 00100"),
                Depth::Eight,
                "av01.0.04M.08",
            ),
            (
                format!("000 0 0 0 {point} 01101 1"),
                Depth::Ten,
                "av01.0.13H.10",
            ),
            (
                format!("000 0 0 1 {clock} 1 00101 0 {point} 01000 0"),
                Depth::Ten,
                "av01.0.08M.10",
            ),
            ("000 1 1 00001".into(), Depth::Eight, "av01.0.01M.08"),
        ] {
            assert_eq!(av1(&header(&fields), depth).unwrap(), wanted);
        }
    }
}
