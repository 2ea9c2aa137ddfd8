//! The VBV (video buffering verifier) of a job with a bit rate cap: the encoder's settings for it,
//! and the check that the output obeys it.
//!
//! The VBV models a decoder's input buffer, which fills at the capped rate and loses each packet at
//! its removal time. Every chunk starts at the same fullness and must end at least as full. So if
//! each chunk obeys the VBV, the joined stream does too.

use std::collections::VecDeque;

use codec_core::control::{Cap, REORDER_DELAY};
use media::{SystemCodec, Vbv};
use protocol::{Bits, Codec, rate_control::VbvTiming};

use super::{details::VideoDetails, system_codec};

/// The fullness at the start of every chunk, as a fraction of the buffer's size. A higher value
/// leaves more bits for a chunk's keyframe, and fewer for its last pictures.
const INITIAL_FULLNESS: f64 = 0.75;
/// A safety margin for the encoder, in seconds at the capped rate, because containers round their
/// times.
const MARGIN: f64 = 0.002;

/// The times at which packets leave the buffer. Packet n is removed when picture n - d, counted
/// in display order, is shown. The delay d is the codec's reorder depth, and at least 1.
pub(super) struct RemovalSchedule<'a> {
    details: &'a VideoDetails,
    times: VecDeque<i64>,
}

impl<'a> RemovalSchedule<'a> {
    /// `before` holds the times of the pictures before `first`. At the start of the video there are
    /// too few, so earlier times are made up at the nominal frame rate, as the muxer does.
    pub(super) fn new(details: &'a VideoDetails, codec: Codec, before: &[i64], first: i64) -> Self {
        let delay = system_codec(codec).map_or(REORDER_DELAY, SystemCodec::reorder_depth);
        let step = details.format.frame_duration(details.track.time_base);
        let earliest = before.first().copied().unwrap_or(first);
        let lead_in = (1..).map(|count| earliest.saturating_sub(count * step));
        let mut times: VecDeque<_> = before
            .iter()
            .rev()
            .copied()
            .chain(lead_in)
            .take(delay.max(1) as usize)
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

/// The VBV settings for our own encoder, for one chunk.
pub(super) fn cap(details: &VideoDetails, (rate, size): (Bits, Bits), timing: &VbvTiming) -> Cap {
    let schedule =
        |before: &[i64]| RemovalSchedule::new(details, Codec::Hevc, before, timing.first);
    let (own, rate) = (schedule(&timing.before), rate.0 as f64);
    let length = |next: &Vec<i64>| own.until(schedule(next).times[0], own.times[0]);
    Cap {
        rate,
        size: size.0 as f64 - MARGIN * rate,
        start: INITIAL_FULLNESS * size.0 as f64 - MARGIN * rate,
        seconds: timing.before_next.as_ref().map(length),
    }
}

/// The VBV settings for x264, which may use a `share` of the cap.
pub(super) fn of_x264((rate, size): (Bits, Bits), share: f64) -> Vbv {
    Vbv {
        rate: rate.0 as f64,
        size: size.0 as f64,
        fullness: INITIAL_FULLNESS,
        share,
    }
}

/// By how much a chunk overdraws the buffer, at worst.
#[derive(Clone, Copy)]
pub(super) struct Excess {
    /// The bits that the buffer lacks.
    pub(super) bits: f64,
    /// The bits that were drawn since the buffer was last full, over those that it had to give.
    pub(super) ratio: f64,
}

/// As [`check`], for a chunk that can be encoded again. It keeps the [`MARGIN`].
pub(super) fn excess(
    details: &VideoDetails,
    codec: Codec,
    (rate, size): (Bits, Bits),
    timing: &VbvTiming,
    times_and_sizes: impl Iterator<Item = (i64, usize)>,
) -> Option<Excess> {
    let (rate, size) = (rate.0 as f64, size.0 as f64);
    let (start, margin) = (INITIAL_FULLNESS * size, MARGIN * rate);
    let mut schedule = RemovalSchedule::new(details, codec, &timing.before, timing.first);
    let mut worst = Excess {
        bits: 0.0,
        ratio: 1.0,
    };
    let mut note = |lack: f64, drawn: f64| {
        worst.bits = worst.bits.max(lack);
        worst.ratio = worst.ratio.max(drawn / (drawn - lack).max(1.0));
    };
    let (mut fullness, mut drawn) = (start, 0.0);
    for (time, bytes) in times_and_sizes {
        let bits = 8.0 * bytes as f64;
        (fullness, drawn) = (fullness - bits, drawn + bits);
        note(margin - fullness, drawn);
        fullness += rate * schedule.advance(time);
        if fullness >= size {
            (fullness, drawn) = (size, 0.0);
        }
    }
    if timing.before_next.is_some() && drawn > 0.0 {
        note(start + margin - fullness, drawn);
    }
    (worst.bits > 0.0).then_some(worst)
}

/// Checks that the buffer never underflows, and that it ends full enough for the next chunk. The
/// times are those of pictures in display order, and the sizes those of packets in decoding order.
pub(super) fn check(
    details: &VideoDetails,
    codec: Codec,
    (rate, size, timing): &(Bits, Bits, VbvTiming),
    times_and_sizes: impl Iterator<Item = (i64, usize)>,
) -> Result<(), String> {
    let (rate, size) = (rate.0 as f64, size.0 as f64);
    let mut schedule = RemovalSchedule::new(details, codec, &timing.before, timing.first);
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
