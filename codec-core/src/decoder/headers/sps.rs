//! The sequence parameter set (7.3.2.2). Nothing in the VPS affects the decoding of a base layer.

use super::{bits::BitReader, display::Display, reference_set::ReferenceSet};
use crate::{
    Error,
    config::SIDE,
    decoder::{Result, malformed, without},
    picture::{Rect, Size},
    syntax::{CELL, CELL_LOG2, CTB_LOG2, MAX_TRANSFORM_LOG2, parameter_sets::MAX_REFERENCES},
};

/// The most pictures in the buffer, at any level.
const MAX_BUFFERED: usize = 16;
/// The bits of a profile in profile_tier_level, for the stream and for each sub-layer.
const PROFILE_BITS: usize = 88;

#[derive(Debug, PartialEq)]
pub struct Sps {
    pub coded: Size,
    /// The conformance window.
    pub window: Rect,
    pub bit_depth: u32,
    pub poc_bits: u32,
    /// The size of the buffer, in pictures, and how many of them may wait for output.
    pub buffered: usize,
    pub reorder: usize,
    /// max_transform_hierarchy_depth_inter and _intra.
    pub transform_depths: [usize; 2],
    pub asymmetric_partitions: bool,
    pub sao: bool,
    pub reference_sets: Vec<ReferenceSet>,
    pub temporal_candidates: bool,
    pub display: Display,
}

impl Sps {
    /// Returns its id too.
    pub fn read(bits: &mut BitReader<'_>, max_area: usize) -> Result<(usize, Self)> {
        bits.skip(4)?; // sps_video_parameter_set_id
        let sub_layers = bits.bits(3)? as usize + 1;
        bits.skip(1)?; // sps_temporal_id_nesting_flag
        let is_main = profile_is_main(bits, sub_layers)?;
        let id = bits.at_most(15, "an SPS id")?;
        without(bits.unsigned()? != 1, "a chroma format other than 4:2:0")?;
        let (coded, window) = dimensions(bits, max_area)?;
        let bit_depth = match [bits.unsigned()?, bits.unsigned()?] {
            [0, 0] => 8,
            depths => without(depths != [2, 2], "a bit depth other than 8 or 10").map(|()| 10)?,
        };
        without(!is_main, "a profile other than Main and Main 10")?;
        let poc_bits = bits.at_most(12, "the length of picture order counts")? as u32 + 4;
        let (buffered, reorder) = buffering(bits, sub_layers)?;
        if buffered * coded.area() > (MAX_REFERENCES + 1).saturating_mul(max_area) {
            let reason = format!(
                "it needs {buffered} pictures of {}x{} in memory",
                coded.w, coded.h
            );
            return Err(Error::OversizedStream(reason));
        }

        let mut sizes_differ = |smallest: usize, largest: usize| -> Result<bool> {
            Ok([bits.unsigned()?, bits.unsigned()?] != [0, (largest - smallest) as u32])
        };
        without(
            sizes_differ(CELL_LOG2, CTB_LOG2)?,
            "coding units other than from 64x64 to 8x8",
        )?;
        without(
            sizes_differ(2, MAX_TRANSFORM_LOG2)?,
            "transforms other than from 32x32 to 4x4",
        )?;
        let mut depth = || bits.at_most(CTB_LOG2 - 2, "the depth of transform trees");
        let transform_depths = [depth()?, depth()?];
        without(bits.flag()?, "scaling lists")?;
        let (asymmetric_partitions, sao) = (bits.flag()?, bits.flag()?);
        without(bits.flag()?, "PCM")?;
        let mut reference_sets = Vec::new();
        for _ in 0..bits.at_most(64, "the number of reference picture sets")? {
            reference_sets.push(ReferenceSet::read(bits, &reference_sets, false)?);
        }
        without(bits.flag()?, "long-term reference pictures")?;
        let temporal_candidates = bits.flag()?;
        without(!bits.flag()?, "intra prediction without strong smoothing")?;
        // The Main profiles ignore all that follows the part of the VUI that is read here.
        let display = if bits.flag()? {
            Display::read(bits)?
        } else {
            Display::default()
        };
        let sps = Self {
            coded,
            window,
            bit_depth,
            poc_bits,
            buffered,
            reorder,
            transform_depths,
            asymmetric_partitions,
            sao,
            reference_sets,
            temporal_candidates,
            display,
        };
        Ok((id, sps))
    }
}

/// Reads profile_tier_level (7.3.3), and returns whether a Main 10 decoder can read the stream.
fn profile_is_main(bits: &mut BitReader<'_>, sub_layers: usize) -> Result<bool> {
    bits.skip(3)?; // general_profile_space, general_tier_flag
    let (profile, compatible) = (bits.bits(5)?, bits.bits(32)?);
    bits.skip(PROFILE_BITS - 40 + 8)?; // constraints, general_level_idc
    if sub_layers > 1 {
        let present = bits.bits(16)? >> (2 * (9 - sub_layers));
        let [profiles, levels] =
            [0xaaaa, 0x5555].map(|mask| (present & mask).count_ones() as usize);
        bits.skip(profiles * PROFILE_BITS + levels * 8)?;
    }
    Ok((1..=3).contains(&profile) || compatible & 0x7000_0000 != 0)
}

/// The coded size, and the conformance window.
fn dimensions(bits: &mut BitReader<'_>, max_area: usize) -> Result<(Size, Rect)> {
    let (w, h) = (bits.unsigned()? as usize, bits.unsigned()? as usize);
    if w.max(h) > *SIDE.end() as usize || w * h > max_area {
        return Err(Error::OversizedStream(format!("its pictures are {w}x{h}")));
    }
    let mut margins = [0; 4];
    if bits.flag()? {
        for margin in &mut margins {
            *margin = 2 * bits.at_most(w.max(h), "the conformance window")?;
        }
    }
    let [left, right, top, bottom] = margins;
    if left + right >= w || top + bottom >= h || !(w | h).is_multiple_of(CELL) {
        return malformed(format!(
            "the picture size {w}x{h} or its window is impossible"
        ));
    }
    let window = Rect::new(left, top, w - left - right, h - top - bottom);
    Ok((Size::new(w, h), window))
}

/// The size of the buffer and the reordering, with all sub-layers decoded.
fn buffering(bits: &mut BitReader<'_>, sub_layers: usize) -> Result<(usize, usize)> {
    let mut highest = (1, 0);
    for _ in 0..if bits.flag()? { sub_layers } else { 1 } {
        let others = bits.at_most(MAX_BUFFERED - 1, "the size of the picture buffer")?;
        highest = (
            others + 1,
            bits.at_most(others, "the reordering of pictures")?,
        );
        bits.unsigned()?; // sps_max_latency_increase_plus1
    }
    Ok(highest)
}
