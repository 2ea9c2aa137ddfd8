//! What the search and the filters read while they work on one picture.

use super::{analysis::Analysis, qp_map::QpMap, stream::Stream};
use crate::{
    motion::StoredMotion, picture::Frame, reconstruct::inter::References, syntax::slice::Slice,
};

/// The picture to be encoded, and all that stays fixed meanwhile.
#[derive(Clone, Copy)]
pub struct PictureInputs<'a, S> {
    pub stream: &'a Stream<S>,
    pub slice: &'a Slice,
    /// The samples to encode: the output of MCTF, if that has run.
    pub source: &'a Frame<S>,
    pub references: &'a References<'a, S>,
    pub collocated: Option<&'a StoredMotion>,
    /// For a second view: the motion of the base view's picture.
    pub base: Option<&'a StoredMotion>,
    pub analysis: &'a Analysis,
    /// The CRF of its mini-GOP, and the QPs that follow from it.
    pub crf: f32,
    pub qp_map: &'a QpMap,
}
