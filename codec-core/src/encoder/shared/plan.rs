//! A source picture, and the plan that the lookahead and rate control make for encoding it.

use std::sync::Arc;

use super::{
    analysis::{Analysis, BLOCK},
    pool::Pooled,
    qp_map::QpMap,
    xpsnr::XpsnrWeights,
};
use crate::{
    motion::Poc,
    picture::{Frame, Grid},
    syntax::nal::Layer,
};

/// The margin of source pictures: a block, and filter taps on both sides.
pub const SOURCE_MARGIN: usize = BLOCK + 16;

/// The encoder's copy of one view of a picture that the caller sent.
pub struct SourcePicture<S> {
    /// Its position in display order.
    pub index: u64,
    pub frame: Pooled<Frame<S>>,
    /// How much an error shows in each block of the lookahead: 1 in a typical one.
    pub aq_weights: Grid<f32>,
    /// Set if XPSNR is measured.
    pub xpsnr_weights: Option<XpsnrWeights>,
}

/// How one view of a picture is to be encoded, apart from its reference lists.
pub struct PicturePlan<S> {
    pub view: Layer,
    pub source: Arc<SourcePicture<S>>,
    pub poc: Poc,
    /// Its depth in the B pyramid. Keyframes and anchors, the last pictures of mini-GOPs, have 0.
    /// The stream does not signal it: every TemporalId is 0.
    pub temporal_layer: u8,
    pub is_reference: bool,
    pub analysis: Arc<Analysis>,
    pub crf: f32,
    pub qp_map: QpMap,
    /// Set if the picture is yet to be filtered.
    pub mctf: Option<MctfPlan<S>>,
}

pub struct MctfPlan<S> {
    /// The pictures that it is averaged with.
    pub neighbours: Vec<Arc<SourcePicture<S>>>,
    /// For each block, how many later blocks' worth will inherit its errors.
    pub heirs: Grid<f32>,
}

impl<S> PicturePlan<S> {
    pub fn is_low_temporal_layer(&self) -> bool {
        is_low_temporal_layer(self.temporal_layer)
    }
}

/// Whether later mini-GOPs may refer to pictures of this temporal layer. Those pictures are the
/// critical path: each waits for the one before, and all other pictures wait for them.
pub fn is_low_temporal_layer(temporal_layer: u8) -> bool {
    temporal_layer <= 1
}
