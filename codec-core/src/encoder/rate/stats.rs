//! What rate control learns from pictures that have been encoded.

/// The result of encoding a mini-GOP.
#[derive(Clone, Copy, Default)]
pub struct MiniGopStats {
    pub crf: f32,
    pub is_keyframe: bool,
    /// Whether the VBV raised its CRF.
    pub was_capped: bool,
    pub pictures: u32,
    pub bits: f64,
    /// The sum of its pictures' [`weighted_error`](crate::control::Measure::weighted_error).
    pub error: f64,
}

/// The result of one picture of a trial encode.
pub struct TrialPicture {
    /// Its position in the lookahead's window, in decoding order. The keyframe has 0.
    pub position: usize,
    pub temporal_layer: u8,
    pub bits: f64,
    /// Its [`weighted_error`](crate::control::Measure::weighted_error).
    pub error: f64,
}
