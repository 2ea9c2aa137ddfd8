//! Parses the video usability information (VUI, E.2.1), up to and including its timing.

use super::bits::BitReader;
use crate::{Color, Ratio, decoder::Result};

/// The sample aspect ratios of aspect_ratio_idc 1 to 16 (table E.1).
#[rustfmt::skip]
const ASPECT_RATIOS: [(u32, u32); 16] = [
    (1, 1), (12, 11), (10, 11), (16, 11), (40, 33), (24, 11), (20, 11), (32, 11),
    (80, 33), (18, 11), (15, 11), (64, 33), (160, 99), (4, 3), (3, 2), (2, 1),
];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vui {
    pub frame_rate: Option<Ratio>,
    pub sample_aspect_ratio: Option<Ratio>,
    pub color: Color,
}

impl Vui {
    pub fn read(bits: &mut BitReader<'_>) -> Result<Self> {
        let mut vui = Self::default();
        if bits.flag()? {
            let (num, den) = match bits.bits(8)? as usize {
                255 => (bits.bits(16)?, bits.bits(16)?),
                code @ 1..=16 => ASPECT_RATIOS[code - 1],
                _ => (0, 0),
            };
            vui.sample_aspect_ratio = positive(num, den);
        }
        if bits.flag()? {
            bits.skip(1)?; // overscan_appropriate_flag
        }
        let color = &mut vui.color;
        if bits.flag()? {
            bits.skip(3)?; // video_format
            color.full_range = bits.flag()?;
            if bits.flag()? {
                for code in [&mut color.primaries, &mut color.transfer, &mut color.matrix] {
                    *code = bits.bits(8)? as u8;
                }
            }
        }
        if bits.flag()? {
            color.chroma_location = Some(bits.at_most(5, "the chroma location")? as u8);
            bits.unsigned()?; // the chroma location of the bottom field
        }
        // neutral_chroma_indication_flag, field_seq_flag, frame_field_info_present_flag
        bits.skip(3)?;
        if bits.flag()? {
            (0..4).try_for_each(|_| bits.unsigned().map(drop))?; // the default display window
        }
        if bits.flag()? {
            let tick = bits.bits(32)?;
            vui.frame_rate = positive(bits.bits(32)?, tick);
        }
        Ok(vui)
    }
}

fn positive(num: u32, den: u32) -> Option<Ratio> {
    Some(Ratio::new(num, den)).filter(|ratio| ratio.is_positive())
}
