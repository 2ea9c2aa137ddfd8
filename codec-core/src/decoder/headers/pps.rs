//! Parses the picture parameter set (PPS, 7.3.2.3).

use super::bits::BitReader;
use crate::{
    decoder::{Result, unsupported_if},
    syntax::{CELL_LOG2, CTB_LOG2},
};

#[derive(Clone, Copy, Debug)]
pub struct Pps {
    pub sps_id: usize,
    /// Whether slice headers have pic_output_flag.
    pub output_flag: bool,
    /// num_extra_slice_header_bits.
    pub extra_header_bits: usize,
    pub sign_hiding: bool,
    pub cabac_init_present: bool,
    pub list_lengths: [usize; 2],
    pub initial_qp: i32,
    pub transform_skip: bool,
    /// Log2 of a quantisation group's side, if cu_qp_delta_enabled_flag is set.
    pub qp_group: Option<usize>,
    pub chroma_qp_offset: i32,
    /// Whether P slices, and B slices, have weights.
    pub weighted: [bool; 2],
    pub filters_across_slices: bool,
    pub deblocking_override_enabled: bool,
    pub deblocking: Deblocking,
    pub lists_modification_present: bool,
    pub merge_level: usize,
    pub header_extension: bool,
}

/// beta_offset_div2 and tc_offset_div2, or `None` if deblocking is disabled.
pub type Deblocking = Option<[i32; 2]>;

impl Pps {
    /// Returns the PPS's id, and the PPS.
    pub fn read(bits: &mut BitReader<'_>) -> Result<(usize, Self)> {
        const DEPTHS: usize = CTB_LOG2 - CELL_LOG2;
        let (id, sps_id) = (
            bits.at_most(63, "a PPS id")?,
            bits.at_most(15, "an SPS id")?,
        );
        bits.skip(1)?; // dependent_slice_segments_enabled_flag
        let (output_flag, extra_header_bits) = (bits.flag()?, bits.bits(3)? as usize);
        let (sign_hiding, cabac_init_present) = (bits.flag()?, bits.flag()?);
        let list_lengths = [list_length(bits)?, list_length(bits)?];
        let initial_qp = 26 + bits.signed(-38..=25, "the initial QP")?;
        unsupported_if(bits.flag()?, "constrained intra prediction")?;
        let transform_skip = bits.flag()?;
        let qp_group = if bits.flag()? {
            Some(CTB_LOG2 - bits.at_most(DEPTHS, "the size of quantisation groups")?)
        } else {
            None
        };
        let mut offset = || bits.signed(-12..=12, "a chroma QP offset");
        let chroma_qp_offset = offset()?;
        unsupported_if(offset()? != chroma_qp_offset, "different QPs for Cb and Cr")?;
        unsupported_if(bits.flag()?, "chroma QP offsets in slices")?;
        let weighted = [bits.flag()?, bits.flag()?];
        unsupported_if(bits.flag()?, "lossless coding units")?;
        unsupported_if(bits.flag()?, "tiles")?;
        unsupported_if(bits.flag()?, "wavefronts")?;
        let filters_across_slices = bits.flag()?;
        let (deblocking_override_enabled, deblocking) = if bits.flag()? {
            (bits.flag()?, deblocking(bits)?)
        } else {
            (false, Some([0; 2]))
        };
        unsupported_if(bits.flag()?, "scaling lists in a PPS")?;
        let pps = Self {
            sps_id,
            output_flag,
            extra_header_bits,
            sign_hiding,
            cabac_init_present,
            list_lengths,
            initial_qp,
            transform_skip,
            qp_group,
            chroma_qp_offset,
            weighted,
            filters_across_slices,
            deblocking_override_enabled,
            deblocking,
            lists_modification_present: bits.flag()?,
            merge_level: 2 + bits.at_most(CTB_LOG2 - 2, "the merge level")?,
            header_extension: bits.flag()?,
        };
        Ok((id, pps))
    }
}

pub fn list_length(bits: &mut BitReader<'_>) -> Result<usize> {
    Ok(1 + bits.at_most(14, "the length of a reference list")?)
}

pub fn deblocking(bits: &mut BitReader<'_>) -> Result<Deblocking> {
    if bits.flag()? {
        return Ok(None);
    }
    let mut offset = || bits.signed(-6..=6, "a deblocking offset");
    Ok(Some([offset()?, offset()?]))
}
