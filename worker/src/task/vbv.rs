//! The VBV (video buffering verifier) of a job with a bit rate cap: the encoder's settings for it,
//! and the check that the output obeys it.
//!
//! The VBV models a decoder's input buffer, which fills at the capped rate and loses each packet at
//! its removal time. Every chunk starts at the same fullness and must end at least as full. So if
//! each chunk obeys the VBV, the joined stream does too.

use std::collections::VecDeque;

use codec_core::control::{Cap, REORDER_DELAY};
use protocol::{Bits, rate_control::VbvTiming};

use super::details::VideoDetails;

/// The fullness at the start of every chunk, as a fraction of the buffer's size. A higher value
/// leaves more bits for a chunk's keyframe, and fewer for its last pictures.
const INITIAL_FULLNESS: f64 = 0.75;
/// A safety margin for the encoder, in seconds at the capped rate, because containers round their
/// times.
const MARGIN: f64 = 0.002;

/// The times at which packets leave the buffer. Packet n is removed when picture n -
/// [`REORDER_DELAY`], counted in display order, is shown.
pub(super) struct RemovalSchedule<'a> {
    details: &'a VideoDetails,
    times: VecDeque<i64>,
}

impl<'a> RemovalSchedule<'a> {
    /// `before` holds the times of the pictures before `first`. At the start of the video there are
    /// too few, so earlier times are made up at the nominal frame rate, as the muxer does.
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

    /// Takes the time of the next picture, and returns the seconds between the removal of the next
    /// packet and of the one after it.
    pub(super) fn advance(&mut self, time: i64) -> f64 {
        self.times.push_back(time);
        let removal = self.times.pop_front().unwrap_or(time);
        self.until(self.times.front().copied().unwrap_or(time), removal)
    }

    fn until(&self, later: i64, earlier: i64) -> f64 {
        self.details
            .track
            .time_base
            .seconds(later.saturating_sub(earlier).max(0))
    }
}

/// The VBV settings for the encoder of one chunk.
pub(super) fn cap(details: &VideoDetails, (rate, size): (Bits, Bits), timing: &VbvTiming) -> Cap {
    let schedule = |before: &[i64]| RemovalSchedule::new(details, before, timing.first);
    let (own, rate) = (schedule(&timing.before), rate.0 as f64);
    let length = |next: &Vec<i64>| own.until(schedule(next).times[0], own.times[0]);
    Cap {
        rate,
        size: size.0 as f64 - MARGIN * rate,
        start: INITIAL_FULLNESS * size.0 as f64 - MARGIN * rate,
        seconds: timing.before_next.as_ref().map(length),
    }
}

/// Checks that the buffer never underflows, and that it ends full enough for the next chunk. The
/// times are those of pictures in display order, and the sizes those of packets in decoding order.
pub(super) fn check(
    details: &VideoDetails,
    (rate, size, timing): &(Bits, Bits, VbvTiming),
    times_and_sizes: impl Iterator<Item = (i64, usize)>,
) -> Result<(), String> {
    let (rate, size) = (rate.0 as f64, size.0 as f64);
    let mut schedule = RemovalSchedule::new(details, &timing.before, timing.first);
    let (mut fullness, mut at) = (INITIAL_FULLNESS * size, 0.0);
    for (time, bytes) in times_and_sizes {
        (fullness, at) = (fullness - 8.0 * bytes as f64, details.seconds(time));
        if fullness < 0.0 {
            return Err(format!("the decoder's buffer runs dry near {at:.3} s"));
        }
        fullness = (fullness + rate * schedule.advance(time)).min(size);
    }
    // Allow one bit for floating-point rounding, here and in the encoder.
    if timing.before_next.is_some() && fullness + 1.0 < INITIAL_FULLNESS * size {
        return Err(format!(
            "the decoder's buffer is too low for the chunk after {at:.3} s"
        ));
    }
    Ok(())
}
