//! Puts one track's packets on the output's clock, with the decoding times that it needs.

use std::{cmp::Reverse, collections::BinaryHeap};

use ffmpeg_next as av;

use crate::{Clock, Container, Error, Feed, Kind, Packet, Ratio, Result, Track};

/// One track on its way into the file, with its next packet already on the output's clock.
pub(crate) struct Lane<'a> {
    pub(crate) feed: Feed<'a>,
    container: Container,
    clock: Clock,
    pub(crate) time_base: Ratio,
    frame_duration: i64,
    pub(crate) next: Option<Packet>,
    last_dts: Option<i64>,
    /// Presentation times of the video that have not yet served as a decoding time.
    waiting: BinaryHeap<Reverse<i64>>,
}

impl<'a> Lane<'a> {
    pub(crate) fn new(
        feed: Feed<'a>,
        container: Container,
        clock: Clock,
        time_base: Ratio,
        frame_duration: i64,
    ) -> Result<Self> {
        let waiting = BinaryHeap::new();
        let mut lane = Self {
            feed,
            container,
            clock,
            time_base,
            frame_duration,
            next: None,
            last_dts: None,
            waiting,
        };
        lane.advance()?;
        Ok(lane)
    }

    pub(crate) fn next_microsecond(&self) -> Option<i64> {
        Some(
            self.time_base
                .rescale(self.next.as_ref()?.dts?, Ratio::MICROSECOND),
        )
    }

    /// Takes the next packet, and reads the one after it.
    pub(crate) fn advance(&mut self) -> Result<Option<Packet>> {
        let current = self.next.take();
        while let Some(mut packet) = self.feed.packets.next().transpose()? {
            let time = packet
                .pts
                .ok_or_else(|| Error::Stored("a packet has no time".into()))?;
            let shifted = |time| {
                self.clock
                    .shift(time, self.feed.track.time_base, self.time_base)
            };
            let (start, end) = (shifted(time), shifted(time.saturating_add(packet.duration)));
            let times = match self.feed.track.codec.kind {
                Kind::Video => Some((start, self.decoding_time(start)?)),
                Kind::Audio => self
                    .sound_time(start, packet.hidden)
                    .map(|time| (time, time)),
                Kind::Subtitle => self.subtitle_time(start, end).map(|time| (time, time)),
            };
            if let Some((pts, dts)) = times {
                packet.duration = match self.feed.track.codec.kind {
                    Kind::Subtitle => end.saturating_sub(pts).max(0),
                    _ => end.saturating_sub(start),
                };
                (packet.pts, packet.dts, self.last_dts) = (Some(pts), Some(dts), Some(dts));
                self.next = Some(packet);
                break;
            }
        }
        Ok(current)
    }

    /// The n-th packet is decoded when the picture `reorder_depth` places before the n-th is shown.
    fn decoding_time(&mut self, pts: i64) -> Result<i64> {
        if self.last_dts.is_none() {
            let lead_in = 1..=i64::from(self.feed.track.codec.reorder_depth);
            self.waiting
                .extend(lead_in.map(|count| Reverse(pts - count * self.frame_duration)));
        }
        self.waiting.push(Reverse(pts));
        let dts = self.waiting.pop().map_or(pts, |Reverse(earliest)| earliest);
        if self.last_dts.is_some_and(|last| dts < last) {
            return Err(Error::Stored("the video's packets are out of order".into()));
        }
        Ok(dts)
    }

    fn sound_time(&self, mut time: i64, hidden: bool) -> Option<i64> {
        let Track {
            codec, time_base, ..
        } = &self.feed.track;
        if self.container == Container::Matroska {
            // Players take Opus's priming off its times, and before FFmpeg 6 the muxer does not add it.
            if codec.name == "opus" && av::format::version() >> 16 < 60 {
                let priming = codec.initial_padding.into();
                time = time.saturating_add(Ratio::new(1, 48_000).rescale(priming, self.time_base));
            }
            // With no edit list to hide it, what the source hid would be heard.
            return (!hidden).then(|| time.max(self.last_dts.unwrap_or(0)));
        }
        let Some(last) = self.last_dts else {
            return Some(time);
        };
        // Undo the rounding of a container that counts more coarsely than in samples.
        let seamless = last.saturating_add(codec.frame_size.into());
        if time.abs_diff(seamless) <= time_base.rescale(2, self.time_base).unsigned_abs() {
            time = seamless;
        }
        Some(time.max(last.saturating_add(1)))
    }

    /// `None` for a subtitle that is over before the output starts.
    fn subtitle_time(&self, start: i64, end: i64) -> Option<i64> {
        // MP4 cannot start two samples at once.
        let step = i64::from(self.container == Container::Mp4);
        let earliest = self.last_dts.map_or(0, |last| last.saturating_add(step));
        (end >= 0).then_some(start.max(earliest))
    }
}
