//! Notices where a track that should run on has a hole in time, as when a recorder lost its signal.

use crate::{Ratio, Warning};

/// A shorter hole, in seconds, is the jitter of a container's times, or a dropped picture or two.
const SHORTEST: f64 = 0.15;
/// Video runs at a steady rate if no more than one step in this many differs from the usual.
const STEADY: usize = 10;

pub(crate) struct Gaps {
    time_base: Ratio,
    count: u64,
    /// In ticks.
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

    /// Among the ascending times of pictures. Where the rate varies anyway, a pause is no gap.
    pub(crate) fn in_video(times: &[i64], time_base: Ratio) -> Self {
        let mut gaps = Self::new(time_base);
        let steps = || {
            times
                .array_windows()
                .map(|[from, to]| to.saturating_sub(*from))
        };
        // Any sample of the steps finds the one that nearly all have.
        let mut sample: Vec<_> = steps().step_by(1 + times.len() / 100).collect();
        sample.sort_unstable();
        if let Some(&usual) = sample.get(sample.len() / 2) {
            let unusual = steps().filter(|step| step.abs_diff(usual) > usual.unsigned_abs() / 4);
            if unusual.count() * STEADY <= times.len() {
                for [from, to] in times.array_windows() {
                    gaps.note(from.saturating_add(usual), *to);
                }
            }
        }
        gaps
    }

    /// Takes note of a packet at `time`, where one was `expected`.
    pub(crate) fn note(&mut self, expected: i64, time: i64) {
        let length = time.saturating_sub(expected);
        if self.time_base.seconds(length) >= SHORTEST {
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
