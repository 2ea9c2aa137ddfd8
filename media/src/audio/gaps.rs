//! Keeps encoded audio in sync where its timestamps have gaps or overlaps.
//!
//! Players play samples back to back, whatever their timestamps. So a gap is filled with silence,
//! and a frame that overlaps earlier ones is dropped.

use crate::{Error, Ratio, Result};

/// How far audio may drift from its timestamps before it is padded or trimmed, in seconds. It is
/// more than the jitter of containers, and too little to show as bad lip sync.
const MAX_DRIFT: f64 = 0.04;
/// The longest gap that is filled with silence, in seconds. A longer one means a corrupt timestamp.
const MAX_GAP: f64 = 6.0 * 3600.0;

/// What to do before a decoded frame is encoded.
pub(super) enum Correction {
    None,
    /// Insert this many samples of silence.
    InsertSilence(usize),
    DropFrame,
}

/// The correction for a frame that starts `gap` ticks after the end of the previous one. One tick
/// of `time_base` is one sample.
pub(super) fn correction(gap: i64, time_base: Ratio) -> Result<Correction> {
    match time_base.seconds(gap) {
        seconds if seconds > MAX_GAP => Err(Error::Damaged(format!(
            "its sound has a gap of {seconds:.0} s"
        ))),
        seconds if seconds > MAX_DRIFT => Ok(Correction::InsertSilence(gap as usize)),
        seconds if seconds < -MAX_DRIFT => Ok(Correction::DropFrame),
        _ => Ok(Correction::None),
    }
}
