//! Parses the sequence parameter set (SPS, 7.3.2.2 and F.7.3.2.2).

use super::{bits::BitReader, rps::ShortTermRps, scaling_list, vps::SecondLayer, vui::Vui};
use crate::{
    Error,
    config::SIDE,
    decoder::{Result, malformed, unsupported_if},
    picture::{Rect, Size},
    syntax::{
        CELL, CELL_LOG2, CTB_LOG2, MAX_TRANSFORM_LOG2, multiview::MULTIVIEW_PROFILE, nal::Layer,
        parameter_sets::MAX_REFERENCES, scaling_list::ScalingLists,
    },
};

/// The largest DPB of any level, in pictures.
const MAX_DPB_SIZE: usize = 16;
/// The length of the profile fields in profile_tier_level, both the general ones and those of a
/// sub-layer.
pub const PROFILE_BITS: usize = 88;
pub const OTHER_CHROMA: &str = "a chroma format other than 4:2:0";

/// The size and bit depth of pictures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Format {
    pub coded: Size,
    /// The conformance window.
    pub window: Rect,
    pub bit_depth: u32,
}

#[derive(Debug, PartialEq)]
pub struct Sps {
    pub vps_id: usize,
    pub format: Format,
    pub poc_bits: u32,
    /// The size of the DPB, in pictures.
    pub dpb_size: usize,
    /// sps_max_num_reorder_pics: how many pictures may wait for output.
    pub reorder: usize,
    /// max_transform_hierarchy_depth_inter and _intra.
    pub transform_depths: [usize; 2],
    pub scaling_lists: Option<Box<ScalingLists>>,
    /// Whether asymmetric motion partitions are enabled.
    pub amp: bool,
    pub sao: bool,
    pub short_term_rps: Vec<ShortTermRps>,
    /// Whether temporal motion vector prediction is enabled.
    pub tmvp: bool,
    pub vui: Vui,
}

impl Sps {
    /// Returns the SPS's id, and the SPS. `second_layers` has the parsed VPSs by id: a second
    /// layer's SPS may inherit its format from one.
    pub fn read(
        bits: &mut BitReader<'_>,
        layer: Layer,
        second_layers: &[Result<SecondLayer>; 16],
        max_area: usize,
    ) -> Result<(usize, Self)> {
        let (vps_id, sub_layers) = (bits.bits(4)? as usize, bits.bits(3)? as usize + 1);
        let is_short = layer == Layer::Second && sub_layers == 8;
        let inherited = is_short
            .then(|| second_layers[vps_id].clone())
            .transpose()?;
        let (id, format) = match inherited {
            None => own_format(bits, layer, sub_layers, max_area)?,
            Some(SecondLayer { format, .. }) => {
                let id = bits.at_most(15, "an SPS id")?;
                unsupported_if(
                    bits.flag()? && bits.bits(8)? != 0,
                    "views of different formats",
                )?;
                (id, format)
            }
        };
        let poc_bits = bits.at_most(12, "the length of picture order counts")? as u32 + 4;
        let (dpb_size, reorder) = match inherited {
            None => buffering(bits, sub_layers)?,
            // The base view sets the order of output.
            Some(SecondLayer { dpb_size, .. }) => (dpb_size, 0),
        };
        let coded = format.coded;
        if dpb_size * coded.area() > (MAX_REFERENCES + 1).saturating_mul(max_area) {
            let reason = format!(
                "it needs {dpb_size} pictures of {}x{} in memory",
                coded.w, coded.h
            );
            return Err(Error::OversizedStream(reason));
        }

        let mut sizes_differ = |smallest: usize, largest: usize| -> Result<bool> {
            Ok([bits.unsigned()?, bits.unsigned()?] != [0, (largest - smallest) as u32])
        };
        unsupported_if(
            sizes_differ(CELL_LOG2, CTB_LOG2)?,
            "coding units other than from 64x64 to 8x8",
        )?;
        unsupported_if(
            sizes_differ(2, MAX_TRANSFORM_LOG2)?,
            "transforms other than from 32x32 to 4x4",
        )?;
        let mut depth = || bits.at_most(CTB_LOG2 - 2, "the depth of transform trees");
        let transform_depths = [depth()?, depth()?];
        let has_lists = bits.flag()?;
        unsupported_if(
            has_lists && is_short && bits.flag()?,
            "scaling lists of another layer",
        )?;
        let scaling_lists = has_lists
            .then(|| scaling_list::read(bits).map(Box::new))
            .transpose()?;
        let (amp, sao) = (bits.flag()?, bits.flag()?);
        unsupported_if(bits.flag()?, "PCM")?;
        let mut short_term_rps = Vec::new();
        for _ in 0..bits.at_most(64, "the number of reference picture sets")? {
            short_term_rps.push(ShortTermRps::read(bits, &short_term_rps, false)?);
        }
        unsupported_if(bits.flag()?, "long-term reference pictures")?;
        let tmvp = bits.flag()?;
        unsupported_if(!bits.flag()?, "intra prediction without strong smoothing")?;
        // The rest of the SPS, after the VUI's timing, does not affect decoding in the Main
        // profiles.
        let vui = if bits.flag()? {
            Vui::read(bits)?
        } else {
            Vui::default()
        };
        let sps = Self {
            vps_id,
            format,
            poc_bits,
            dpb_size,
            reorder,
            transform_depths,
            scaling_lists,
            amp,
            sao,
            short_term_rps,
            tmvp,
            vui,
        };
        Ok((id, sps))
    }
}

/// Reads the id and the format from an SPS that inherits nothing from the VPS.
fn own_format(
    bits: &mut BitReader<'_>,
    layer: Layer,
    sub_layers: usize,
    max_area: usize,
) -> Result<(usize, Format)> {
    bits.skip(1 + 3)?; // sps_temporal_id_nesting_flag, general_profile_space, general_tier_flag
    let (profile, compatible) = (bits.bits(5)?, bits.bits(32)?);
    bits.skip(PROFILE_BITS - 40)?;
    skip_level(bits, sub_layers)?;
    let id = bits.at_most(15, "an SPS id")?;
    unsupported_if(bits.unsigned()? != 1, OTHER_CHROMA)?;
    let size = [bits.unsigned()?, bits.unsigned()?];
    let (coded, window) = dimensions(bits, size, max_area)?;
    let bit_depth = bit_depth([bits.unsigned()?, bits.unsigned()?])?;
    let is_known = (1..=3).contains(&profile)
        || compatible & 0x7000_0000 != 0
        || (layer, profile) == (Layer::Second, MULTIVIEW_PROFILE);
    unsupported_if(!is_known, "a profile other than Main and Main 10")?;
    let format = Format {
        coded,
        window,
        bit_depth,
    };
    Ok((id, format))
}

/// Skips what follows the general profile in profile_tier_level (7.3.3).
pub fn skip_level(bits: &mut BitReader<'_>, sub_layers: usize) -> Result<()> {
    bits.skip(8)?; // general_level_idc
    if sub_layers > 1 {
        let present = bits.bits(16)? >> (2 * (9 - sub_layers));
        let [profiles, levels] =
            [0xaaaa, 0x5555].map(|mask| (present & mask).count_ones() as usize);
        bits.skip(profiles * PROFILE_BITS + levels * 8)?;
    }
    Ok(())
}

/// The bit depth, from bit_depth_luma_minus8 and bit_depth_chroma_minus8.
pub fn bit_depth(extra: [u32; 2]) -> Result<u32> {
    unsupported_if(
        extra != [0; 2] && extra != [2; 2],
        "a bit depth other than 8 or 10",
    )?;
    Ok(8 + extra[0])
}

/// Checks the coded size, and reads its conformance window.
pub fn dimensions(
    bits: &mut BitReader<'_>,
    size: [u32; 2],
    max_area: usize,
) -> Result<(Size, Rect)> {
    let [w, h] = size.map(|side| side as usize);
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

pub fn buffer_size(bits: &mut BitReader<'_>) -> Result<usize> {
    Ok(1 + bits.at_most(MAX_DPB_SIZE - 1, "the size of the picture buffer")?)
}

/// Reads the DPB size and the reorder limit, and returns those of the highest temporal layer.
pub fn buffering(bits: &mut BitReader<'_>, sub_layers: usize) -> Result<(usize, usize)> {
    let mut highest = (1, 0);
    for _ in 0..if bits.flag()? { sub_layers } else { 1 } {
        let size = buffer_size(bits)?;
        highest = (size, bits.at_most(size - 1, "the reordering of pictures")?);
        bits.unsigned()?; // sps_max_latency_increase_plus1
    }
    Ok(highest)
}
