//! The decoder's buffer of a job with a cap: what the encoder is told of it, and its check.
//!
//! Every chunk finds the buffer at the same level and leaves it no lower, so chunks that each fit it
//! also do when they are joined.

use std::collections::VecDeque;

use codec_core::control::{Cap, REORDER_DELAY};
use protocol::{Bits, rate_control::VbvTiming};

use super::details::VideoDetails;

/// That level, as a share of the buffer. Higher leaves more for a chunk's keyframe, and less for its end.
const AT_SEAMS: f64 = 0.75;
/// The encoder keeps this many seconds of bits in hand, for containers that round their times.
const MARGIN: f64 = 0.002;

/// When packets are due: each when the picture [`REORDER_DELAY`] places before its own place is shown.
pub(super) struct Schedule<'a> {
    details: &'a VideoDetails,
    times: VecDeque<i64>,
}

impl<'a> Schedule<'a> {
    /// The first packets of all are due at the nominal rate, as the muxer has them.
    pub(super) fn new(details: &'a VideoDetails, before: &[i64], first: i64) -> Self {
        let step = details.format.frame_duration(details.track.time_base);
        let earliest = before.first().copied().unwrap_or(first);
        let lead_in = (1..).map(|count| earliest.saturating_sub(count * step));
        let mut times: VecDeque<_> = before
            .iter()
            .rev()
            .copied()
            .chain(lead_in)
            .take(REORDER_DELAY as usize)
            .collect();
        times.make_contiguous().reverse();
        Self { details, times }
    }

    /// Given the time of the next picture: the seconds from when the next packet is due until the one after is.
    pub(super) fn advance(&mut self, time: i64) -> f64 {
        self.times.push_back(time);
        let due = self.times.pop_front().unwrap_or(time);
        self.until(self.times.front().copied().unwrap_or(time), due)
    }

    fn until(&self, later: i64, earlier: i64) -> f64 {
        self.details
            .track
            .time_base
            .seconds(later.saturating_sub(earlier).max(0))
    }
}

pub(super) fn cap(
    details: &VideoDetails,
    (rate, size): (Bits, Bits),
    vbv_timing: &VbvTiming,
) -> Cap {
    let schedule = |before: &[i64]| Schedule::new(details, before, vbv_timing.first);
    let (own, rate) = (schedule(&vbv_timing.before), rate.0 as f64);
    let length = |next: &Vec<i64>| own.until(schedule(next).times[0], own.times[0]);
    Cap {
        rate,
        size: size.0 as f64 - MARGIN * rate,
        start: AT_SEAMS * size.0 as f64 - MARGIN * rate,
        seconds: vbv_timing.before_next.as_ref().map(length),
    }
}

/// Says where the buffer runs dry, if it does. Times are the pictures' and sizes the packets', each in their own order.
pub(super) fn check(
    details: &VideoDetails,
    (rate, size, vbv_timing): &(Bits, Bits, VbvTiming),
    times_and_sizes: impl Iterator<Item = (i64, usize)>,
) -> Result<(), String> {
    let (rate, size) = (rate.0 as f64, size.0 as f64);
    let mut schedule = Schedule::new(details, &vbv_timing.before, vbv_timing.first);
    let (mut level, mut at) = (AT_SEAMS * size, 0.0);
    for (time, bytes) in times_and_sizes {
        (level, at) = (level - 8.0 * bytes as f64, details.seconds(time));
        if level < 0.0 {
            return Err(format!("the decoder's buffer runs dry near {at:.3} s"));
        }
        level = (level + rate * schedule.advance(time)).min(size);
    }
    // The sums are rounded, here and in the encoder.
    if vbv_timing.before_next.is_some() && level + 1.0 < AT_SEAMS * size {
        return Err(format!(
            "the decoder's buffer is too low for the chunk after {at:.3} s"
        ));
    }
    Ok(())
}
