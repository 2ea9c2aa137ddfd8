//! Parses the video parameter set (VPS, F.7.3.2.1). Only a second view needs anything from it.

use super::{
    bits::BitReader,
    sps::{self, Format},
};
use crate::{
    decoder::{Result, unsupported_if},
    syntax::multiview::MULTIVIEW_MASK,
};

pub const OTHER_LAYERS: &str = "layers other than a second view that leans on the first";

/// What the VPS says of the second of two views.
#[derive(Clone, Copy, Debug)]
pub struct SecondLayer {
    /// nuh_layer_id.
    pub id: u8,
    pub format: Format,
    /// The size of this layer's DPB, in pictures.
    pub dpb_size: usize,
    /// The highest temporal layer whose pictures may refer to the base view.
    max_inter_view_tid: u8,
    default_ref_layers_active: bool,
}

impl SecondLayer {
    /// Reads the rest of the VPS, which follows its id.
    pub fn read(bits: &mut BitReader<'_>, max_area: usize) -> Result<Self> {
        let sub_layers = read_to_extension(bits)?;
        sps::skip_level(bits, sub_layers)?;
        let splitting = bits.flag()?;
        unsupported_if(bits.bits(16)? != MULTIVIEW_MASK, OTHER_LAYERS)?;
        let view_bits = if splitting { 0 } else { bits.bits(3)? + 1 };
        let id = if bits.flag()? { bits.bits(6)? as u8 } else { 1 };
        unsupported_if(!splitting && bits.bits(view_bits)? != 1, OTHER_LAYERS)?;
        let view_id_bits = bits.bits(4)? as usize;
        bits.skip(2 * view_id_bits)?;
        unsupported_if(!bits.flag()?, OTHER_LAYERS)?; // direct_dependency_flag
        let mut highest = [sub_layers as u32 - 1; 2];
        if bits.flag()? {
            highest = [bits.bits(3)?, bits.bits(3)?];
        }
        let max_tid_plus1 = if bits.flag()? { bits.bits(3)? } else { 7 };
        let default_ref_layers_active = bits.flag()?;

        let profiles = bits.at_most(63, "the number of profiles")? + 1;
        for _ in 2..profiles {
            let has_profile = bits.flag()?;
            bits.skip(if has_profile { sps::PROFILE_BITS } else { 0 })?;
            sps::skip_level(bits, sub_layers)?;
        }
        let chosen_outputs = bits.unsigned()? != 0 || bits.bits(2)? != 0;
        unsupported_if(chosen_outputs, "a choice of output layers")?;
        bits.skip(2 * profiles.next_power_of_two().ilog2() as usize)?;
        unsupported_if(bits.unsigned()? != 0, "views of different formats")?;
        let format = representation_format(bits, max_area)?;
        bits.skip(2)?; // max_one_active_ref_layer_flag, vps_poc_lsb_aligned_flag
        Ok(Self {
            id,
            format,
            dpb_size: buffer_size(bits, highest[0].max(highest[1]))?,
            max_inter_view_tid: highest[0].min(max_tid_plus1.saturating_sub(1)) as u8,
            default_ref_layers_active,
        })
    }

    /// Whether a picture of this temporal layer has the base view among its references. `None` if
    /// its slice header signals that.
    pub fn inter_view(&self, temporal_id: u8) -> Option<bool> {
        self.default_ref_layers_active
            .then_some(temporal_id <= self.max_inter_view_tid)
    }
}

/// Reads up to vps_extension, and returns the number of temporal layers.
fn read_to_extension(bits: &mut BitReader<'_>) -> Result<usize> {
    // The base layer must be internal and available, with exactly one other layer.
    unsupported_if(bits.bits(2)? != 3 || bits.bits(6)? != 1, OTHER_LAYERS)?;
    let sub_layers = bits.bits(3)? as usize + 1;
    bits.skip(1 + 16 + sps::PROFILE_BITS)?;
    sps::skip_level(bits, sub_layers)?;
    sps::buffering(bits, sub_layers)?;
    let highest_id = bits.bits(6)? as usize;
    unsupported_if(bits.unsigned()? != 1, OTHER_LAYERS)?; // vps_num_layer_sets_minus1
    bits.skip(highest_id + 1)?;
    if bits.flag()? {
        bits.skip(64)?; // vps_num_units_in_tick, vps_time_scale
        if bits.flag()? {
            bits.unsigned()?; // vps_num_ticks_poc_diff_one_minus1
        }
        unsupported_if(bits.unsigned()? != 0, "HRD parameters for a second view")?;
    }
    unsupported_if(!bits.flag()?, OTHER_LAYERS)?; // vps_extension_flag
    bits.skip_to_byte();
    Ok(sub_layers)
}

/// rep_format (F.7.3.2.1.2).
fn representation_format(bits: &mut BitReader<'_>, max_area: usize) -> Result<Format> {
    let size = [bits.bits(16)?, bits.bits(16)?];
    unsupported_if(!bits.flag()? || bits.bits(2)? != 1, sps::OTHER_CHROMA)?;
    let bit_depth = sps::bit_depth([bits.bits(4)?, bits.bits(4)?])?;
    let (coded, window) = sps::dimensions(bits, size, max_area)?;
    Ok(Format {
        coded,
        window,
        bit_depth,
    })
}

/// Reads dpb_size (F.7.3.2.1.3), and returns the second layer's DPB size for the highest temporal
/// layer.
fn buffer_size(bits: &mut BitReader<'_>, highest_sub_layer: u32) -> Result<usize> {
    let (flagged, mut dpb_size) = (bits.flag()?, 0);
    for sub_layer in 0..=highest_sub_layer {
        if sub_layer == 0 || flagged && bits.flag()? {
            bits.unsigned()?; // the base layer's DPB size
            dpb_size = sps::buffer_size(bits)?;
            bits.unsigned()?; // max_vps_num_reorder_pics
            bits.unsigned()?; // max_vps_latency_increase_plus1
        }
    }
    Ok(dpb_size)
}
