//! Cuts subtitles that overlap into samples that do not, since MP4 shows one at a time.

use super::timed_text::{parts_of, sample};
use crate::packets::Packet;

/// The most subtitles shown at once, which is more than a screen holds. It bounds the work on a
/// file whose subtitles all overlap.
const MAX_SHOWN: usize = 32;

/// Takes timed-text subtitles in order of their start times.
#[derive(Default)]
pub(crate) struct OverlapSplitter {
    /// The time up to which samples have been given out.
    now: i64,
    /// The subtitles on screen then, each with its end.
    shown: Vec<(i64, Vec<u8>)>,
    /// How many subtitles were dropped because too many, or too much text, were on screen.
    pub(crate) left_out: u64,
}

impl OverlapSplitter {
    /// Adds a subtitle, and returns the samples that end no later than its `start`.
    pub(crate) fn push(&mut self, start: i64, packet: Packet) -> Vec<Packet> {
        let mut samples = self.until(start);
        if self.shown.is_empty() {
            self.now = start;
        }
        let length: usize = self.shown.iter().map(|(_, data)| data.len()).sum();
        if self.shown.len() == MAX_SHOWN || length + packet.data.len() > u16::MAX.into() {
            self.left_out += 1;
        } else if packet.duration == 0 && self.shown.is_empty() {
            // A subtitle without a duration is shown until the next one.
            samples.push(packet);
        } else {
            let end = start.saturating_add(packet.duration);
            self.shown.push((end, packet.data));
        }
        samples
    }

    /// Returns the samples up to `time`.
    pub(crate) fn until(&mut self, time: i64) -> Vec<Packet> {
        let mut samples = Vec::new();
        loop {
            self.shown.retain(|(end, _)| *end > self.now);
            let change = self.shown.iter().map(|(end, _)| time.min(*end)).min();
            let Some(change) = change.filter(|&change| change > self.now) else {
                return samples;
            };
            samples.push(Packet {
                data: self.sample(),
                pts: Some(self.now),
                dts: Some(self.now),
                duration: change.saturating_sub(self.now),
                key: true,
                ..Packet::default()
            });
            self.now = change;
        }
    }

    /// What is on screen, one subtitle below the other.
    fn sample(&self) -> Vec<u8> {
        if let [(_, only)] = &self.shown[..] {
            return only.clone();
        }
        let (mut text, mut styles) = (String::new(), Vec::new());
        for (line, records) in self.shown.iter().filter_map(|(_, data)| parts_of(data)) {
            if !text.is_empty() {
                text.push('\n');
            }
            let before = text.chars().count() as u16;
            for record in records {
                for &place in &record.as_chunks().0[..2] {
                    let moved = u16::from_be_bytes(place).saturating_add(before);
                    styles.extend(moved.to_be_bytes());
                }
                styles.extend(&record[4..]);
            }
            text.push_str(&line);
        }
        // `push` has seen to it that the text fits.
        sample(&text, &styles).unwrap_or_default()
    }
}
