//! The MV-HEVC parts of the headers (Annexes F and G), for two views of which the second may be
//! predicted from the first. Each view is one layer (nuh_layer_id).

use super::{
    bits::BitWriter,
    nal::Layer,
    parameter_sets::{MAX_REFERENCES, Sequence},
};

/// scalability_mask_flag with only the multiview bit set: the layers differ only in their view.
pub const MULTIVIEW_MASK: u32 = 0x4000;
/// general_profile_idc of the Multiview Main profiles.
pub const MULTIVIEW_PROFILE: u32 = 6;

impl Sequence {
    /// vps_extension (F.7.3.2.1.1).
    pub(super) fn vps_extension(&self, w: &mut BitWriter) {
        w.bits(self.level().into(), 8); // of the base layer
        w.flag(false); // splitting_flag
        w.bits(MULTIVIEW_MASK.into(), 16);
        w.bits(0, 3); // dimension_id_len_minus1
        w.flag(false); // vps_nuh_layer_id_present_flag
        w.bits(1, 1); // dimension_id: the second layer is the second view
        w.bits(1, 4); // view_id_len
        w.bits(Layer::Base as u64, 1);
        w.bits(Layer::Second as u64, 1);
        w.flag(true); // direct_dependency_flag
        w.bits(0, 2); // no limits by temporal layer
        w.flag(true); // default_ref_layers_active_flag
        w.unsigned(2); // vps_num_profile_tier_level_minus1
        w.flag(true); // vps_profile_present_flag
        self.multiview_profile(w);
        w.unsigned(0); // num_add_olss
        w.bits(0, 2); // default_output_layer_idc: both views are output
        w.bits(1, 2); // profile_tier_level_idx, of the base layer
        w.bits(2, 2); // the same, of the second layer
        w.unsigned(0); // vps_num_rep_formats_minus1
        self.representation_format(w);
        w.flag(true); // max_one_active_ref_layer_flag
        w.flag(false); // vps_poc_lsb_aligned_flag
        w.flag(false); // sub_layer_flag_info_present_flag
        w.unsigned(MAX_REFERENCES); // max_vps_dec_pic_buffering_minus1, of the base layer
        w.unsigned(MAX_REFERENCES); // the same, of the second layer
        w.unsigned(self.reorder);
        w.unsigned(0); // max_vps_latency_increase_plus1
        w.unsigned(0); // direct_dep_type_len_minus2
        w.flag(true); // direct_dependency_all_layers_flag
        w.bits(2, 2); // both samples and motion may be predicted
        w.unsigned(0); // vps_non_vui_extension_length
        w.flag(false); // vps_vui_present_flag
    }

    /// profile_tier_level of the second layer (G.11.1.1).
    fn multiview_profile(&self, w: &mut BitWriter) {
        w.bits(0, 3); // general_profile_space, Main tier
        w.bits(MULTIVIEW_PROFILE.into(), 5);
        w.bits(1 << (31 - MULTIVIEW_PROFILE), 32);
        w.bits(0b1011, 4); // progressive source, not packed, frames only
        w.bits(0b11, 2); // at most 12 bits, and at most 10
        w.flag(self.bit_depth == 8);
        w.bits(0b11_0001, 6); // at most 4:2:0; not grey, intra or still; the lower bit rate
        w.bits(0, 35);
        w.bits(self.level().into(), 8);
    }

    /// rep_format (F.7.3.2.1.2).
    fn representation_format(&self, w: &mut BitWriter) {
        w.bits(self.coded().w as u64, 16);
        w.bits(self.coded().h as u64, 16);
        w.flag(true); // chroma_and_bit_depth_vps_present_flag
        w.bits(1, 2); // 4:2:0
        w.bits(u64::from(self.bit_depth) - 8, 4); // luma
        w.bits(u64::from(self.bit_depth) - 8, 4); // chroma
        self.conformance_window(w);
    }
}

/// The 3D reference displays SEI payload (G.14.2.3), which says which view is which eye.
pub fn reference_displays() -> Vec<u8> {
    const REFERENCE_DISPLAYS: u8 = 176;
    let mut w = BitWriter::default();
    w.unsigned(31); // prec_ref_display_width
    w.flag(false); // ref_viewing_distance_flag
    w.unsigned(0); // num_ref_displays_minus1
    w.unsigned(Layer::Base as usize); // left_view_id
    w.unsigned(Layer::Second as usize); // right_view_id
    w.bits(0, 6 + 1); // the display's width is unspecified
    w.flag(false); // additional_shift_present_flag
    w.flag(false); // three_dimensional_reference_displays_extension_flag
    let message = w.finish();
    [
        &[REFERENCE_DISPLAYS, message.len() as u8],
        &message[..],
        &[0x80],
    ]
    .concat()
}
