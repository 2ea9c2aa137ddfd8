//! Keeps the time of an MPEG stream running where its clock is reset, as between recordings that
//! were joined end to end. Each part is moved as a whole, so that its tracks stay in sync.

use std::collections::BTreeMap;

use crate::Packet;

/// All times of MPEG transport and program streams are in these ticks to a second.
const SECOND: i64 = 90_000;
/// A smaller step back is jitter, unless it is to a keyframe of the video.
const JITTER: i64 = SECOND / 4;
/// A longer step forward is no gap. The demuxer makes one of a reset, if it takes that for the wrap.
const LONGEST_GAP: i64 = 3600 * SECOND;

/// What part a stream has in telling a reset.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Video,
    Sound,
    /// Its packets are too few and far between, so it goes with the others.
    Follower,
}

/// How far a stream has come.
#[derive(Clone, Copy)]
struct Progress {
    part: usize,
    /// Of its latest packet, by that part's own clock.
    dts: i64,
    /// Where its decoding and its presentation times end, as moved.
    ends: [i64; 2],
}

pub(crate) struct Splicer {
    /// What is added to the times of each part.
    offsets: Vec<i64>,
    streams: BTreeMap<usize, Progress>,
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

    /// Moves the times of a stream's next packet.
    pub(crate) fn shift(&mut self, stream: usize, role: Role, packet: &mut Packet) {
        let before = self.streams.get(&stream).copied();
        let mut part = before.map_or(self.offsets.len() - 1, |before| before.part);
        if let Some(dts) = packet.dts.or(packet.pts).filter(|_| role != Role::Follower) {
            let times = [dts, packet.pts.unwrap_or(dts)];
            let slack = if role == Role::Video && packet.key {
                0
            } else {
                JITTER
            };
            let is_reset =
                |before: &Progress| !(-slack..=LONGEST_GAP).contains(&(dts - before.dts));
            if let Some(before) = before.filter(is_reset) {
                part = self.next_part(before, times);
            }
            let ends = times.map(|time| time + self.offsets[part] + packet.duration.max(1));
            let ends = before.map_or(ends, |before| [ends[0], ends[1].max(before.ends[1])]);
            self.streams.insert(stream, Progress { part, dts, ends });
        }
        for time in [&mut packet.pts, &mut packet.dts].into_iter().flatten() {
            *time += self.offsets[part];
        }
    }

    /// The part that a stream enters, moved late enough for the stream not to overlap itself.
    fn next_part(&mut self, before: Progress, times: [i64; 2]) -> usize {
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
