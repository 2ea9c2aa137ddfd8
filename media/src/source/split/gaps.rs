//! Finds gaps in a track's timestamps, as when a recorder lost its signal.

use crate::{Ratio, Warning};

/// The shortest gap that is reported, in seconds. Less is timestamp jitter, or a dropped picture or
/// two.
const MIN_GAP: f64 = 0.15;
/// Video has a constant frame rate if at most one interval in this many differs from the usual one.
const MAX_IRREGULAR_ONE_IN: usize = 10;

pub(crate) struct Gaps {
    time_base: Ratio,
    count: u64,
    /// The length of all gaps together, in ticks.
    total: i64,
    first: Option<i64>,
}

impl Gaps {
    pub(crate) fn new(time_base: Ratio) -> Self {
        Self {
            time_base,
            count: 0,
            total: 0,
            first: None,
        }
    }

    /// Finds the gaps in the ascending `times` of pictures. Video with a variable frame rate has
    /// none.
    pub(crate) fn in_video(times: &[i64], time_base: Ratio) -> Self {
        let mut gaps = Self::new(time_base);
        let steps = || {
            times
                .array_windows()
                .map(|[from, to]| to.saturating_sub(*from))
        };
        // If nearly all intervals are equal, the median of a sample of them is that interval.
        let mut sample: Vec<_> = steps().step_by(1 + times.len() / 100).collect();
        sample.sort_unstable();
        if let Some(&usual) = sample.get(sample.len() / 2) {
            let unusual = steps().filter(|step| step.abs_diff(usual) > usual.unsigned_abs() / 4);
            if unusual.count() * MAX_IRREGULAR_ONE_IN <= times.len() {
                for [from, to] in times.array_windows() {
                    gaps.note(from.saturating_add(usual), *to);
                }
            }
        }
        gaps
    }

    /// Records a gap if a packet that was `expected` at one time comes at a much later `time`.
    pub(crate) fn note(&mut self, expected: i64, time: i64) {
        let length = time.saturating_sub(expected);
        if self.time_base.seconds(length) >= MIN_GAP {
            self.count += 1;
            self.total = self.total.saturating_add(length);
            self.first.get_or_insert(expected);
        }
    }

    /// `origin` is the source's time, in seconds, at which the output starts.
    pub(crate) fn warning(&self, track: &str, origin: f64) -> Option<Warning> {
        let (at, total) = (
            self.time_base.seconds(self.first?) - origin,
            self.time_base.seconds(self.total),
        );
        let message = match self.count {
            1 => format!("{track} has a gap of {total:.3} s at {at:.3} s, which is kept"),
            count => format!(
                "{track} has {count} gaps of {total:.3} s in all, the first at {at:.3} s, which are kept"
            ),
        };
        Some(Warning::new("timestamp_gap", message))
    }
}
