//! Keeps the timestamps of an MPEG stream continuous where its clock is reset, as between
//! recordings that were joined end to end. All tracks of a part get the same offset, so they stay
//! in sync.

use std::collections::BTreeMap;

use crate::packets::Packet;

/// MPEG transport and program streams count time at 90 kHz.
const SECOND: i64 = 90_000;
/// A step back of less than this is jitter rather than a reset, unless it is at a video keyframe.
const JITTER: i64 = SECOND / 4;
/// A step forward of more than this is a reset too: the demuxer turns a reset into one if it
/// mistakes it for the 33-bit wrap.
const LONGEST_GAP: i64 = 3600 * SECOND;

/// How a stream takes part in detecting a reset.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum StreamRole {
    Video,
    Audio,
    /// Subtitles and other streams whose packets are too far apart to show a reset.
    Sparse,
}

/// The latest times of one stream.
#[derive(Clone, Copy)]
struct StreamClock {
    part: usize,
    /// The decoding time of its latest packet, before the part's offset is added.
    dts: i64,
    /// Where its decoding times and its presentation times end, with the offset added.
    ends: [i64; 2],
}

pub(crate) struct Splicer {
    /// What is added to the times of each part.
    offsets: Vec<i64>,
    streams: BTreeMap<usize, StreamClock>,
    /// When the second part starts, if there is one.
    pub(crate) first_reset: Option<i64>,
}

impl Splicer {
    pub(crate) fn new() -> Self {
        Self {
            offsets: vec![0],
            streams: BTreeMap::new(),
            first_reset: None,
        }
    }

    /// Adds the current part's offset to the times of a stream's next packet.
    pub(crate) fn shift(&mut self, stream: usize, role: StreamRole, packet: &mut Packet) {
        let before = self.streams.get(&stream).copied();
        let mut part = before.map_or(self.offsets.len() - 1, |before| before.part);
        if let Some(dts) = packet
            .dts
            .or(packet.pts)
            .filter(|_| role != StreamRole::Sparse)
        {
            let times = [dts, packet.pts.unwrap_or(dts)];
            let slack = if role == StreamRole::Video && packet.key {
                0
            } else {
                JITTER
            };
            let is_reset =
                |before: &StreamClock| !(-slack..=LONGEST_GAP).contains(&(dts - before.dts));
            if let Some(before) = before.filter(is_reset) {
                part = self.next_part(before, times);
            }
            let ends = times.map(|time| time + self.offsets[part] + packet.duration.max(1));
            let ends = before.map_or(ends, |before| [ends[0], ends[1].max(before.ends[1])]);
            self.streams.insert(stream, StreamClock { part, dts, ends });
        }
        for time in [&mut packet.pts, &mut packet.dts].into_iter().flatten() {
            *time += self.offsets[part];
        }
    }

    /// Moves a stream into the newest part, or starts a new one. The part's offset is raised so
    /// that the stream's times do not overlap its earlier ones.
    fn next_part(&mut self, before: StreamClock, times: [i64; 2]) -> usize {
        let needed = (before.ends[0] - times[0]).max(before.ends[1] - times[1]);
        if before.part == self.offsets.len() - 1 {
            self.offsets.push(needed);
            self.first_reset.get_or_insert(before.ends[1]);
        }
        let part = self.offsets.len() - 1;
        self.offsets[part] = self.offsets[part].max(needed);
        part
    }
}
