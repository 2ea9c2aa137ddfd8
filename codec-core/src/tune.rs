//! The tunes, and the named settings that each one stands for.

use std::{fmt, str::FromStr};

use crate::{Color, Error};

/// What the encoder spends its bits on. Written and parsed in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tune {
    /// What looks best. The default.
    #[default]
    Visual,
    /// The least squared error, wherever in the picture it is.
    Psnr,
    /// As `Visual`, but film grain is kept, and kept even from picture to picture.
    Grain,
}

impl Tune {
    const NAMES: [(Self, &str); 3] = [
        (Self::Visual, "visual"),
        (Self::Psnr, "psnr"),
        (Self::Grain, "grain"),
    ];
}

impl fmt::Display for Tune {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].1)
    }
}

impl FromStr for Tune {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::NAMES.iter().find(|(_, known)| *known == name);
        let rule = "it must be visual, psnr or grain";
        (found.map(|&(tune, _)| tune)).ok_or_else(|| Error::invalid_setting("tune", &name, rule))
    }
}

/// What the encoder reads in place of a tune's name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// How strongly contrast lowers a block's weight. 0 turns AQ off, and 1 is about SSIM.
    pub aq_strength: f32,
    /// Cutree's strength: QP steps for each doubling of importance. With 3, distortion that later
    /// pictures inherit would count in full. Less makes the pictures of a mini-GOP more alike.
    pub qp_per_octave: f32,
    /// QP steps that every block is finer by. It sets the quality at a given CRF.
    pub boost: f32,
    /// QP steps that a keyframe is finer by besides. Unlike the pictures after it, it inherits no
    /// grain, and what stands still keeps its quality for longer than the lookahead sees.
    pub keyframe_boost: f32,
    /// Lambda at QP 12, for squared error of 8-bit samples.
    pub lambda_at_12: f32,
    /// The weights of the error of samples, and of their means over 2x2 and 4x4. They add up to 1.
    /// If set, the stream has scaling lists to match. `None` is plain SSE.
    pub scale_weights: Option<[f32; 3]>,
    /// What those weights make of a typical error, for the decisions that measure it plainly.
    pub typical_error_weight: f32,
    /// The weight of a change in the amount of texture (psy-rd).
    pub texture_weight: f32,
    /// How much more RDOQ weighs the error than mode decision does. Above 1 it keeps more levels.
    pub rdoq_weight: f32,
    /// For forecasts: by how many octaves the scaling lists and lambda raise the size from which a
    /// coefficient costs bits, at the lowest frequencies and at the others.
    pub threshold_shifts: [f32; 2],
    /// Whether candidates get full RDO that keep more texture than those which SATD ranks best.
    pub tries_unblended: bool,
    /// In MCTF, a neighbour's weight halves at a mean squared error of this many squared quantiser
    /// steps. Differences well above the step would be coded, so they are content and not noise. 0
    /// turns MCTF off.
    pub mctf_tolerance: f32,
    /// Whether SAO may smooth edges. That also smooths grain.
    pub edge_offsets: bool,
    /// Added to the QP of both chroma planes.
    pub chroma_qp_offset: i32,
    /// pps_beta_offset_div2 and pps_tc_offset_div2: the first makes deblocking filter more edges,
    /// and the second more strongly.
    pub deblocking_offsets: [i32; 2],
}

impl Tune {
    pub(crate) fn tuning(self, color: Color) -> Tuning {
        let mut tuning = match self {
            Self::Visual => VISUAL,
            Self::Psnr => PSNR,
            Self::Grain => GRAIN,
        };
        if self != Self::Psnr && color.is_wide_gamut() {
            tuning.chroma_qp_offset += WIDE_GAMUT_CHROMA_QP;
        }
        tuning
    }
}

/// In BT.2020, the same colours take about two thirds of the chroma range that they take in BT.709.
const WIDE_GAMUT_CHROMA_QP: i32 = -3;

const PSNR: Tuning = Tuning {
    aq_strength: 0.0,
    qp_per_octave: 2.6,
    boost: 0.0,
    keyframe_boost: 0.0,
    lambda_at_12: 0.44,
    scale_weights: None,
    typical_error_weight: 1.0,
    texture_weight: 0.0,
    rdoq_weight: 1.0,
    threshold_shifts: [0.0; 2],
    tries_unblended: false,
    mctf_tolerance: 0.06,
    edge_offsets: true,
    chroma_qp_offset: -2,
    deblocking_offsets: [2, 0],
};

const VISUAL: Tuning = Tuning {
    aq_strength: 0.4,
    qp_per_octave: 2.4,
    boost: 3.4,
    keyframe_boost: 1.3,
    lambda_at_12: 0.55,
    scale_weights: Some([0.45, 0.2, 0.35]),
    typical_error_weight: 0.58,
    chroma_qp_offset: -1,
    texture_weight: 0.2,
    threshold_shifts: [0.3, 0.78],
    mctf_tolerance: 0.03,
    ..PSNR
};

const GRAIN: Tuning = Tuning {
    aq_strength: 0.2,
    qp_per_octave: 0.3,
    boost: 7.0,
    keyframe_boost: 2.5,
    scale_weights: None,
    typical_error_weight: 1.0,
    texture_weight: 20.0,
    rdoq_weight: 1.5,
    threshold_shifts: [0.0; 2],
    tries_unblended: true,
    mctf_tolerance: 0.0,
    edge_offsets: false,
    chroma_qp_offset: 0,
    deblocking_offsets: [-2, -2],
    ..VISUAL
};
