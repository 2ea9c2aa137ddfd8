//! What all pictures of a stream share: its settings, the kernels, and a pool of frames.

use super::pool::{Pool, Pooled};
use crate::{
    Config, Sample, dsp::Dsp, picture::Frame, preset::Switches, syntax::parameter_sets::Sequence,
    tune::Tuning,
};

/// What is computed besides the packets, for rate control and for the caller.
#[derive(Clone, Copy)]
pub struct Extras {
    /// Whether each picture's error against its source is measured.
    pub metrics: bool,
    /// Whether that includes XPSNR, for which each source picture needs weights.
    pub xpsnr_weights: bool,
    /// Whether the bits of the next mini-GOP are forecast.
    pub forecasts: bool,
    /// Whether those of the rest of the lookahead's window are forecast too.
    pub forecast_whole_window: bool,
    /// The index of a picture whose packet is to carry its reconstruction.
    pub still: Option<u64>,
}

/// What all pictures of a stream share.
pub struct Stream<S> {
    pub config: Config,
    pub sequence: Sequence,
    pub switches: Switches,
    pub tuning: Tuning,
    pub extras: Extras,
    pub dsp: Dsp,
    /// Frames with a reference's margin.
    pub frames: Pool<Frame<S>>,
}

impl<S: Sample> Stream<S> {
    /// A frame with a reference's margin. It may hold the samples of an earlier picture.
    pub fn reference_frame(&self) -> Pooled<Frame<S>> {
        self.frames
            .take(|| Frame::new(self.sequence.coded(), Frame::<S>::REFERENCE_MARGIN))
    }
}
