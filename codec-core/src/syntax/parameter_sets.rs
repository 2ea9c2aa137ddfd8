//! Writes the VPS, SPS and PPS (7.3.2), and the VUI (E.2.1).

use super::{
    CELL, CELL_LOG2, CTB_LOG2, MAX_TRANSFORM_LOG2,
    bits::BitWriter,
    level::level_for,
    multiview,
    nal::{self, Framing, Layer, NalType},
    research,
    scaling_list::ScalingLists,
};
use crate::{Color, MvScheme, Ratio, motion::schemes::Method, picture::Size};

/// The most reference pictures in the DPB, besides the current picture. Every level allows this
/// many.
pub const MAX_REFERENCES: usize = 5;
pub const POC_BITS: u32 = 8;
/// The PPS's initial QP, to which slice_qp_delta is relative.
pub const INITIAL_QP: i32 = 30;
/// The length of each reference picture list, unless the slice header overrides it.
pub const DEFAULT_LIST_LENGTH: usize = 2;

/// The contents of the parameter sets that vary between streams.
#[derive(Clone, Debug)]
pub struct Sequence {
    /// The size of each view, after cropping.
    pub visible: Size,
    pub is_stereo: bool,
    pub bit_depth: u32,
    pub frame_rate: Ratio,
    pub sample_aspect_ratio: Option<Ratio>,
    pub color: Color,
    /// sps_max_num_reorder_pics: the most pictures that precede any picture in decoding order and
    /// follow it in display order.
    pub reorder: usize,
    /// Log2ParMrgLevel.
    pub merge_level: usize,
    /// max_transform_hierarchy_depth_inter.
    pub inter_transform_depth: usize,
    /// max_transform_hierarchy_depth_intra, which is at most 1.
    pub intra_transform_depth: usize,
    /// Whether inter CUs may have asymmetric partitions.
    pub amp: bool,
    pub sign_hiding: bool,
    pub transform_skip: bool,
    pub chroma_qp_offset: i32,
    pub scaling_lists: Option<ScalingLists>,
    /// pps_beta_offset_div2 and pps_tc_offset_div2.
    pub deblocking_offsets: [i32; 2],
    /// The motion scheme of a research stream; `None` for a standard stream.
    pub research: Option<MvScheme>,
}

impl Sequence {
    /// The visible size, rounded up to a multiple of the smallest CU.
    pub fn coded(&self) -> Size {
        Size::new(
            self.visible.w.next_multiple_of(CELL),
            self.visible.h.next_multiple_of(CELL),
        )
    }

    pub fn layers(&self) -> &'static [Layer] {
        &[Layer::Base, Layer::Second][..=usize::from(self.is_stereo)]
    }

    pub(super) fn level(&self) -> u8 {
        level_for(self.coded(), self.frame_rate.to_f64())
    }

    pub fn framing(&self) -> Framing {
        self.research.map_or(Framing::AnnexB, |_| Framing::Research)
    }

    pub fn method(&self) -> Option<&dyn Method> {
        self.research.as_ref()?.method()
    }

    pub fn parameter_sets(&self) -> Vec<u8> {
        let framing = self.framing();
        let mut stream = self.research.map(research::header).unwrap_or_default();
        let mut add = |layer, kind, payload: Vec<u8>| {
            nal::append(&mut stream, framing, layer, kind, &payload);
        };
        add(Layer::Base, NalType::Vps, self.vps());
        for &layer in self.layers() {
            add(layer, NalType::Sps, self.sps(layer));
            add(layer, NalType::Pps, self.pps(layer));
        }
        if self.is_stereo {
            add(
                Layer::Base,
                NalType::PrefixSei,
                multiview::reference_displays(),
            );
        }
        stream
    }

    fn vps(&self) -> Vec<u8> {
        let mut w = BitWriter::default();
        w.bits(0, 4); // vps_video_parameter_set_id
        w.bits(3, 2); // the base layer is internal and available
        w.bits(self.is_stereo.into(), 6); // vps_max_layers_minus1
        w.bits(0, 3); // one temporal sub-layer
        w.flag(true); // vps_temporal_id_nesting_flag
        w.bits(0xffff, 16);
        self.profile_tier_level(&mut w);
        self.buffering(&mut w);
        w.bits(self.is_stereo.into(), 6); // vps_max_layer_id
        w.unsigned(self.is_stereo.into()); // vps_num_layer_sets_minus1
        if self.is_stereo {
            w.bits(0b11, 2); // the second layer set has both layers
        }
        w.flag(false); // vps_timing_info_present_flag
        w.flag(self.is_stereo); // vps_extension_flag
        if self.is_stereo {
            w.align_with_ones();
            self.vps_extension(&mut w);
            w.flag(false); // vps_extension2_flag
        }
        w.finish()
    }

    fn profile_tier_level(&self, w: &mut BitWriter) {
        let (profile, compatible) = if self.bit_depth == 8 {
            (1, 0x6000_0000)
        } else {
            (2, 0x2000_0000)
        };
        w.bits(0, 3); // general_profile_space, Main tier
        w.bits(profile, 5);
        w.bits(compatible, 32);
        w.bits(0b1001, 4); // progressive source, frames only
        w.bits(0, 44);
        w.bits(self.level().into(), 8);
    }

    fn buffering(&self, w: &mut BitWriter) {
        w.flag(true); // sub_layer_ordering_info_present_flag
        w.unsigned(MAX_REFERENCES); // max_dec_pic_buffering_minus1
        w.unsigned(self.reorder);
        w.unsigned(0); // max_latency_increase_plus1
    }

    pub(super) fn conformance_window(&self, w: &mut BitWriter) {
        let (coded, visible) = (self.coded(), self.visible);
        w.flag(coded != visible);
        if coded != visible {
            for margin in [0, coded.w - visible.w, 0, coded.h - visible.h] {
                w.unsigned(margin / 2);
            }
        }
    }

    fn sps(&self, layer: Layer) -> Vec<u8> {
        let mut w = BitWriter::default();
        w.bits(0, 4); // sps_video_parameter_set_id
        if layer == Layer::Base {
            w.bits(0, 3); // one temporal sub-layer
            w.flag(true); // sps_temporal_id_nesting_flag
            self.profile_tier_level(&mut w);
            w.unsigned(layer as usize); // sps_seq_parameter_set_id
            w.unsigned(1); // 4:2:0
            w.unsigned(self.coded().w);
            w.unsigned(self.coded().h);
            self.conformance_window(&mut w);
            w.unsigned(self.bit_depth as usize - 8); // luma
            w.unsigned(self.bit_depth as usize - 8); // chroma
            w.unsigned(POC_BITS as usize - 4);
            self.buffering(&mut w);
        } else {
            w.bits(7, 3); // the short form (F.7.3.2.2.1), with profile, format and DPB in the VPS
            w.unsigned(layer as usize); // sps_seq_parameter_set_id
            w.flag(false); // update_rep_format_flag
            w.unsigned(POC_BITS as usize - 4);
        }
        w.unsigned(CELL_LOG2 - 3);
        w.unsigned(CTB_LOG2 - CELL_LOG2);
        w.unsigned(0); // the smallest transform is 4x4
        w.unsigned(MAX_TRANSFORM_LOG2 - 2);
        w.unsigned(self.inter_transform_depth);
        w.unsigned(self.intra_transform_depth);
        w.flag(self.scaling_lists.is_some()); // scaling_list_enabled_flag
        if let Some(lists) = &self.scaling_lists {
            if layer == Layer::Second {
                w.flag(false); // sps_infer_scaling_list_flag
            }
            w.flag(true); // sps_scaling_list_data_present_flag
            lists.write(&mut w);
        }
        w.flag(self.amp);
        w.flag(true); // sample_adaptive_offset_enabled_flag
        w.flag(false); // pcm_enabled_flag
        w.unsigned(0); // num_short_term_ref_pic_sets
        w.flag(false); // long_term_ref_pics_present_flag
        w.flag(true); // sps_temporal_mvp_enabled_flag
        w.flag(true); // strong_intra_smoothing_enabled_flag
        w.flag(true); // vui_parameters_present_flag
        self.vui(&mut w, layer);
        w.flag(false); // sps_extension_present_flag
        w.finish()
    }

    fn vui(&self, w: &mut BitWriter, layer: Layer) {
        w.flag(self.sample_aspect_ratio.is_some());
        match self.sample_aspect_ratio.map(in_16_bits) {
            Some(Ratio { num: 1, den: 1 }) => w.bits(1, 8),
            Some(Ratio { num, den }) => w.bits(255 << 32 | u64::from(num << 16 | den), 40),
            None => {}
        }
        w.flag(false); // overscan_info_present_flag
        let Color {
            primaries,
            transfer,
            matrix,
            full_range,
            chroma_location,
        } = self.color;
        let described = [primaries, transfer, matrix] != [2; 3];
        w.flag(described || full_range); // video_signal_type_present_flag
        if described || full_range {
            w.bits(5, 3); // video_format: unspecified
            w.flag(full_range);
            w.flag(described);
        }
        if described {
            [primaries, transfer, matrix]
                .into_iter()
                .for_each(|code| w.bits(code.into(), 8));
        }
        w.flag(chroma_location.is_some());
        if let Some(location) = chroma_location {
            w.unsigned(location.into()); // top field
            w.unsigned(location.into()); // bottom field
        }
        w.bits(0, 4); // no neutral chroma, field coding, field info or default display window
        w.flag(layer == Layer::Base); // vui_timing_info_present_flag
        if layer == Layer::Base {
            w.bits(self.frame_rate.den.into(), 32);
            w.bits(self.frame_rate.num.into(), 32);
            w.flag(false); // vui_poc_proportional_to_timing_flag
            w.flag(false); // vui_hrd_parameters_present_flag
        }
        w.flag(false); // bitstream_restriction_flag
    }

    /// A layer must have only one, since Firefox forgets all others when it switches renditions.
    /// So every inter slice has a table of weights, though most tables are empty.
    fn pps(&self, layer: Layer) -> Vec<u8> {
        let mut w = BitWriter::default();
        w.unsigned(layer as usize); // pps_pic_parameter_set_id
        w.unsigned(layer as usize); // pps_seq_parameter_set_id
        w.bits(0, 5); // no dependent slices, output flag or extra header bits
        w.flag(self.sign_hiding);
        w.flag(false); // cabac_init_present_flag
        w.unsigned(DEFAULT_LIST_LENGTH - 1);
        w.unsigned(DEFAULT_LIST_LENGTH - 1);
        w.signed(INITIAL_QP - 26);
        w.flag(false); // constrained_intra_pred_flag
        w.flag(self.transform_skip);
        w.flag(true); // cu_qp_delta_enabled_flag
        w.unsigned(0); // diff_cu_qp_delta_depth: one QP for each CTB
        w.signed(self.chroma_qp_offset); // Cb
        w.signed(self.chroma_qp_offset); // Cr
        w.flag(false); // pps_slice_chroma_qp_offsets_present_flag
        w.flag(true); // weighted_pred_flag
        w.flag(true); // weighted_bipred_flag
        w.bits(0, 3); // no bypass, tiles or wavefronts
        w.flag(false); // pps_loop_filter_across_slices_enabled_flag
        w.flag(true); // deblocking_filter_control_present_flag
        w.bits(0, 2); // not overridden by slices, not disabled
        self.deblocking_offsets
            .into_iter()
            .for_each(|offset| w.signed(offset));
        w.flag(false); // pps_scaling_list_data_present_flag
        w.flag(layer == Layer::Second); // lists_modification_present_flag
        w.unsigned(self.merge_level - 2);
        w.flag(false); // slice_segment_header_extension_present_flag
        w.flag(false); // pps_extension_present_flag
        w.finish()
    }
}

/// `ratio` in lowest terms. If those exceed 16 bits, the last convergent of its continued fraction
/// that fits.
fn in_16_bits(ratio: Ratio) -> Ratio {
    const LIMIT: u64 = u16::MAX as u64;
    let (mut num, mut den) = (u64::from(ratio.num), u64::from(ratio.den));
    let (mut before, mut last) = ((0, 1), (1, 0));
    while let Some(whole) = num.checked_div(den) {
        let next = (whole * last.0 + before.0, whole * last.1 + before.1);
        if next.0.max(next.1) > LIMIT {
            break;
        }
        (before, last, num, den) = (last, next, den, num % den);
    }
    match last {
        (0, _) => Ratio::new(1, LIMIT as u32),
        (_, 0) => Ratio::new(LIMIT as u32, 1),
        (num, den) => Ratio::new(num as u32, den as u32),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aspect_ratio_is_reduced_or_approximated_to_fit() {
        assert_eq!(in_16_bits(Ratio::new(400_000, 300_000)), Ratio::new(4, 3));
        assert_eq!(
            in_16_bits(Ratio::new(3_141_593, 1_000_000)),
            Ratio::new(355, 113)
        );
        assert_eq!(in_16_bits(Ratio::new(1, u32::MAX)), Ratio::new(1, 65535));
        assert_eq!(in_16_bits(Ratio::new(u32::MAX, 1)), Ratio::new(65535, 1));
    }
}
