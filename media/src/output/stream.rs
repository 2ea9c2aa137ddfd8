//! Converts one track's timestamps to the output's clock, and generates its decoding times.

use std::{cmp::Reverse, collections::BinaryHeap, iter, mem};

use crate::{
    Error, Ratio, Result,
    container::{Clock, Container},
    ffi,
    packets::{Kind, Packet, Track},
};

/// A track and its packets, in decoding order and with the source's times.
pub struct MuxInput<'a> {
    /// The track.
    pub track: Track,
    /// Its packets.
    pub packets: Box<dyn Iterator<Item = Result<Packet>> + 'a>,
}

impl MuxInput<'_> {
    /// A copy of the next packet, which stays next.
    pub(crate) fn peek(&mut self) -> Result<Option<Packet>> {
        let next = self.packets.next().transpose()?;
        let rest = mem::replace(&mut self.packets, Box::new(iter::empty()));
        self.packets = Box::new(next.clone().map(Ok).into_iter().chain(rest));
        Ok(next)
    }
}

/// One track that is being muxed. It reads one packet ahead, so that tracks can be interleaved.
pub(crate) struct MuxStream<'a> {
    pub(crate) input: MuxInput<'a>,
    container: Container,
    clock: Clock,
    pub(crate) time_base: Ratio,
    frame_duration: i64,
    pub(crate) next: Option<Packet>,
    last_dts: Option<i64>,
    /// The video's latest decoding time, and the presentation times that have not yet served as one.
    waiting: BinaryHeap<Reverse<i64>>,
    /// When the previous packet of the video ends, in decoding time.
    decoded_until: Option<i64>,
}

impl<'a> MuxStream<'a> {
    pub(crate) fn new(
        input: MuxInput<'a>,
        container: Container,
        clock: Clock,
        time_base: Ratio,
        frame_duration: i64,
    ) -> Result<Self> {
        let waiting = BinaryHeap::new();
        let mut stream = Self {
            input,
            container,
            clock,
            time_base,
            frame_duration,
            next: None,
            last_dts: None,
            waiting,
            decoded_until: None,
        };
        stream.advance()?;
        Ok(stream)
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
        while let Some(mut packet) = self.input.packets.next().transpose()? {
            let time = packet
                .pts
                .ok_or_else(|| Error::Stored("a packet has no time".into()))?;
            let shifted = |time| {
                self.clock
                    .shift(time, self.input.track.time_base, self.time_base)
            };
            let (start, mut end) = (shifted(time), shifted(time.saturating_add(packet.duration)));
            let times = match self.input.track.codec.kind {
                Kind::Video => {
                    end = end.max(start.saturating_add(1));
                    Some((start, self.decoding_time(start, end)?))
                }
                Kind::Audio => self
                    .audio_time(start, packet.hidden)
                    .map(|time| (time, time)),
                Kind::Subtitle => self.subtitle_time(start, end).map(|time| (time, time)),
            };
            if let Some((pts, dts)) = times {
                packet.duration = match self.input.track.codec.kind {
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

    /// The decoding time of a picture that is shown from `start` until `end`.
    ///
    /// MP4 has one duration for a sample's decoding and its display, and browsers find holes where
    /// those of display do not tile. So there each packet is decoded for as long as it is shown.
    /// Matroska stores no decoding times, and they only place the packet among those of audio.
    fn decoding_time(&mut self, start: i64, end: i64) -> Result<i64> {
        let latest = self.latest_decoding_time(start)?;
        if self.container == Container::Matroska {
            return Ok(latest);
        }
        let depth = self.input.track.codec.reorder_depth;
        let lead = self.clock.decoding_lead(depth, self.frame_duration);
        let dts = self.decoded_until.unwrap_or(start - lead);
        self.decoded_until = Some(dts + (end - start));
        Ok(dts)
    }

    /// Packet n must be decoded when picture n - `reorder_depth`, counted in display order, is
    /// shown. The first packets are decoded before the first picture is shown, at the nominal rate.
    fn latest_decoding_time(&mut self, pts: i64) -> Result<i64> {
        if self.last_dts.is_none() {
            let lead_in = 1..=i64::from(self.input.track.codec.reorder_depth) + 1;
            let times = lead_in.map(|count| pts - count * self.frame_duration);
            self.waiting.extend(times.map(Reverse));
        }
        let previous = self.waiting.pop();
        if previous.is_some_and(|Reverse(previous)| pts < previous) {
            return Err(Error::Stored("the video's packets are out of order".into()));
        }
        self.waiting.push(Reverse(pts));
        Ok(self.waiting.peek().map_or(pts, |earliest| earliest.0))
    }

    /// The time of an audio packet in the output, or `None` if it is dropped.
    fn audio_time(&self, mut time: i64, hidden: bool) -> Option<i64> {
        let Track {
            codec, time_base, ..
        } = &self.input.track;
        if self.container == Container::Matroska {
            // Players subtract Opus's priming from its timestamps, and before FFmpeg 6 the muxer
            // does not add it.
            if codec.name == "opus" && !ffi::is_ffmpeg_6_or_later() {
                let priming = codec.initial_padding.into();
                time = time.saturating_add(Ratio::new(1, 48_000).rescale(priming, self.time_base));
            }
            // Matroska has no edit list, so a packet that the source's edit list hid must be
            // dropped.
            return (!hidden).then(|| time.max(self.last_dts.unwrap_or(0)));
        }
        let Some(last) = self.last_dts else {
            return Some(time);
        };
        // If the source's time base is coarser than one sample, its times were rounded. Snap them
        // back to the end of the previous packet.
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
