//! The encoder's output: one coded picture, and what the caller may want to know of it.

use super::metrics::Measure;
use crate::{PictureBuf, Sample};

/// One coded picture: in a stereo stream, both of its views.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Packet<S: Sample> {
    /// NAL units in Annex B form, each after a four-byte start code. Never parameter sets.
    pub data: Vec<u8>,
    /// The picture's place in display order: 0 for the first one sent.
    pub index: u64,
    /// Whether this is an IDR picture. The first packet is, and nothing refers across one.
    pub keyframe: bool,
    /// The [`hash`](crate::Picture::hash) of what a decoder will output: in a stereo stream, for
    /// the left eye.
    pub hash: u64,
    /// What a decoder will output, if [`keep_reconstruction`](crate::Config::keep_reconstruction)
    /// is set.
    pub reconstruction: Option<PictureBuf<S>>,
    /// The `hash` of the right eye, in a stereo stream.
    pub second_hash: Option<u64>,
    /// The `reconstruction` of the right eye, in a stereo stream.
    pub second_reconstruction: Option<PictureBuf<S>>,
    #[doc(hidden)]
    pub measure: Measure,
}
