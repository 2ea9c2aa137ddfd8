//! Measures the bit rates that manifests declare, in bits per second.

use super::representation::Representation;
use crate::Ratio;

const SECOND: u64 = 1_000_000;

/// A segment as a playlist lists it.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub microseconds: u64,
    pub bytes: u64,
}

impl Entry {
    fn and(self, next: &Self) -> Self {
        Self {
            microseconds: self.microseconds + next.microseconds,
            bytes: self.bytes + next.bytes,
        }
    }

    fn rate(self) -> u64 {
        let bits = 8 * u128::from(self.bytes) * u128::from(SECOND);
        bits.div_ceil(self.microseconds.max(1).into()) as u64
    }
}

impl Representation {
    /// Its segments. Their ends are rounded rather than their durations, so that no error adds up.
    pub(super) fn entries(&self) -> Vec<Entry> {
        let rounded = |time| self.time_base.rescale(time, Ratio::MICROSECOND);
        let entries = self.segments.iter().map(|segment| Entry {
            microseconds: rounded(segment.start + segment.duration)
                .abs_diff(rounded(segment.start)),
            bytes: segment.bytes,
        });
        entries.collect()
    }
}

/// The duration of the longest segment, in microseconds.
pub(super) fn longest<'a>(tracks: impl Iterator<Item = &'a Representation>) -> u64 {
    let entries = tracks.flat_map(Representation::entries);
    entries.map(|entry| entry.microseconds).max().unwrap_or(0)
}

/// The target duration in seconds for segments of up to `longest` microseconds: RFC 8216, 4.3.3.1.
pub(super) fn target_duration(longest: u64) -> u64 {
    ((longest + SECOND / 2) / SECOND).max(1)
}

pub(super) fn average(entries: &[Entry]) -> u64 {
    entries.iter().fold(Entry::default(), Entry::and).rate()
}

/// The peak segment bit rate of RFC 8216, 4.1: the highest of any run of segments that lasts from
/// half to one and a half times the `target` duration. A track may have no such run, or none with
/// its densest segment, so the average is the least that is declared.
pub(super) fn peak(entries: &[Entry], target: u64) -> u64 {
    let (shortest, longest) = (target * SECOND / 2, target * SECOND * 3 / 2);
    let runs = (0..entries.len()).flat_map(|first| {
        let growing = entries[first..].iter().scan(Entry::default(), |run, next| {
            *run = run.and(next);
            Some(*run)
        });
        growing.take_while(|run| run.microseconds <= longest)
    });
    runs.filter(|run| run.microseconds >= shortest)
        .map(Entry::rate)
        .fold(average(entries), u64::max)
}

/// The lowest rate at which a player that starts at any segment, after it has buffered for `buffer`
/// microseconds, has each segment whole when it is due: ISO/IEC 23009-1, 5.3.5.2.
pub(super) fn sustaining(entries: &[Entry], buffer: u64) -> u64 {
    // A leaky bucket, which counts millionths of a bit.
    let suffices = |rate: u64| {
        let (rate, mut backlog) = (u128::from(rate), 0);
        entries.iter().all(|entry| {
            let due = backlog + 8 * u128::from(entry.bytes) * u128::from(SECOND);
            backlog = due.saturating_sub(rate * u128::from(entry.microseconds));
            due <= rate * u128::from(buffer)
        })
    };
    let all_at_once = Entry {
        microseconds: buffer,
        ..entries.iter().fold(Entry::default(), Entry::and)
    };
    let (mut low, mut high) = (0, all_at_once.rate());
    while low < high {
        let middle = low.midpoint(high);
        match suffices(middle) {
            true => high = middle,
            false => low = middle + 1,
        }
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Segments of so many milliseconds and bits.
    fn entries(segments: &[(u64, u64)]) -> Vec<Entry> {
        let entry = |&(milliseconds, bits): &(u64, u64)| Entry {
            microseconds: milliseconds * 1000,
            bytes: bits / 8,
        };
        segments.iter().map(entry).collect()
    }

    #[test]
    fn short_dense_segment_counts_only_with_its_neighbour() {
        let track = entries(&[(4000, 4000), (4000, 8000), (1000, 8000)]);
        assert_eq!((peak(&track, 4), average(&track)), (3200, 2223));
        assert_eq!(peak(&entries(&[(200, 800)]), 1), 4000);
    }

    #[test]
    fn target_duration_is_the_nearest_whole_second() {
        let targets = [40_000, 6_006_000, 6_499_999, 6_500_000].map(target_duration);
        assert_eq!(targets, [1, 6, 6, 7]);
    }

    #[test]
    fn sustaining_rate_delivers_every_segment_in_time() {
        let track = entries(&[(4000, 800), (1000, 8000), (4000, 8000), (4000, 800)]);
        assert_eq!(sustaining(&track, 4 * SECOND), 3200);
        assert_eq!(sustaining(&track[2..], 4 * SECOND), 2000);
    }
}
