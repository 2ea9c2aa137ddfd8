//! Copies an audio track for a package, with silent packets wherever it has no sound.
//!
//! A streaming player stalls where one of its tracks has a hole, and stops at a packet that it
//! cannot decode. So the track gets silence before its start, after its end, in its gaps and in the
//! place of damaged packets. Its own packets keep their bytes and their times.

use std::{ops::Range, path::Path};

use super::{decode::AudioDecoder, plan::Span, silence};
use crate::{
    Ratio, Result, Warning,
    packets::{Packet, Track, Writer},
    syntax::aac,
};

/// The longest hole, in seconds, that is left in a track for which there is no silent packet.
/// Players step over it, and it is not worth encoding the track again.
pub(super) const MAX_UNFILLED: f64 = 0.1;
/// The shortest silence, in seconds, that is worth a warning. Tracks of most files start and end a
/// little apart.
const MIN_REPORTED: f64 = 0.5;

/// The seconds of silence that a track was given.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Padding {
    pub(super) before: f64,
    pub(super) within: f64,
    pub(super) after: f64,
}

impl Padding {
    pub(super) fn warning(self, stream: u32) -> Option<Warning> {
        let parts = [
            (self.before, "before its start"),
            (self.within, "in its gaps"),
            (self.after, "after its end"),
        ];
        let parts: Vec<_> = (parts.iter())
            .filter(|(seconds, _)| *seconds >= MIN_REPORTED)
            .map(|(seconds, place)| format!("{seconds:.3} s {place}"))
            .collect();
        let message = format!(
            "stream {stream} is filled with silence, to last as long as the package: {}",
            parts.join(", ")
        );
        (!parts.is_empty()).then(|| Warning::new("audio_padded", message))
    }
}

/// Writes the padded track to the packet file `output`. Returns `None` if the track has a hole that
/// only encoding it can fill.
pub(super) fn pad(
    stream: u32,
    track: &Track,
    packets: &mut dyn Iterator<Item = Result<Packet>>,
    span: Span,
    output: &Path,
    keep_alive: &dyn Fn(),
) -> Result<Option<Vec<Warning>>> {
    let time_base = Ratio::new(1, track.codec.sample_rate);
    let mut padded = Track {
        time_base,
        start: None,
        ..track.clone()
    };
    // Silent packets have no ADTS header, so the track's own lose theirs here.
    let (mut packets, mut is_adts, mut damaged) = (packets.peekable(), false, 0);
    while let Some(Ok(first)) = packets.peek().filter(|_| track.codec.name == "aac") {
        if let Some(config) = aac::strip_adts(&mut first.data.clone()) {
            (padded.codec.extradata, is_adts) = (config, true);
        }
        if !padded.codec.extradata.is_empty() {
            break;
        }
        packets.next();
        damaged += 1;
    }

    let mut decoder = AudioDecoder::without_skipping(&padded)?;
    let mut padder = Padder {
        writer: Writer::for_track(output, &padded)?,
        time_base,
        span: span.in_ticks_of(time_base),
        rounding: track.time_base.rescale(2, time_base),
        keep_alive,
        silence: None,
        latest: None,
        played: 0,
    };
    let (mut padding, mut preroll, mut has_started) = (Padding::default(), None, false);
    let mut is_first = true;
    for packet in packets {
        let mut packet = packet?;
        if is_adts {
            aac::strip_adts(&mut packet.data);
        }
        let Some(frame) = decoder.examine(&packet) else {
            damaged += 1;
            continue;
        };
        if std::mem::take(&mut is_first) {
            padder.silence = silence::packet_like(&padded.codec, frame)
                .map(|data| (data, frame.length_in(time_base).max(1)));
        }
        let next = Placed {
            time: track.time_base.rescale(packet.pts.unwrap_or(0), time_base),
            length: frame.length_in(time_base),
            stated_length: track.time_base.rescale(packet.duration, time_base),
            packet,
        };
        // What the source's edit list hides must not be heard. Only the time before the package
        // starts can hold it, but for the one packet that the first audible one needs.
        let due = match (next.packet.hidden, has_started) {
            (true, true) => [None, None],
            (true, false) => {
                let earlier = preroll.replace(next);
                [earlier.filter(|one| one.end() <= padder.span.start), None]
            }
            (false, false) => {
                padding.before = time_base.seconds(next.time.saturating_sub(padder.span.start));
                [preroll.take(), Some(next)]
            }
            (false, true) => [None, Some(next)],
        };
        for one in due.into_iter().flatten() {
            let is_audible = !one.packet.hidden;
            let Some(filled) = padder.push(one)? else {
                return Ok(None);
            };
            if has_started {
                padding.within += filled;
            }
            has_started |= is_audible;
        }
    }
    let Some(after) = padder.finish()? else {
        return Ok(None);
    };
    padding.after = after;
    let message =
        format!("stream {stream} has {damaged} packets that cannot be decoded, and are left out");
    let damage = (damaged > 0).then(|| Warning::new("source_damaged", message));
    Ok(Some(
        damage.into_iter().chain(padding.warning(stream)).collect(),
    ))
}

/// A packet, with its time and length in samples.
struct Placed {
    packet: Packet,
    time: i64,
    /// What it decodes to.
    length: i64,
    /// What the container says. It is less in the last packet, to cut off the encoder's padding.
    stated_length: i64,
}

impl Placed {
    fn end(&self) -> i64 {
        self.time.saturating_add(self.length)
    }
}

/// Writes packets, and silence between them. One tick is one sample.
struct Padder<'a> {
    writer: Writer,
    time_base: Ratio,
    span: Range<i64>,
    /// How far the source's coarser time base may have moved a packet.
    rounding: i64,
    keep_alive: &'a dyn Fn(),
    /// A silent packet and its length.
    silence: Option<(Vec<u8>, i64)>,
    /// The latest packet, which is held back in case it is the last.
    latest: Option<Placed>,
    /// The time that a player reaches if it plays all packets so far back to back.
    played: i64,
}

impl Padder<'_> {
    /// Fills the hole before the packet, and returns its seconds. `None` if it cannot be filled.
    fn push(&mut self, mut next: Placed) -> Result<Option<f64>> {
        let from = self.latest.as_ref().map_or(self.span.start, Placed::end);
        let rounding = self.rounding.min(next.length / 2).unsigned_abs();
        if self.latest.is_some() && next.time.abs_diff(from) <= rounding {
            next.time = from;
        }
        let (hole, mut count) = (next.time.saturating_sub(from).max(0), 0);
        let frame = self.silence.as_ref().map(|(_, length)| *length);
        match frame {
            None if self.time_base.seconds(hole) > MAX_UNFILLED => return Ok(None),
            None => {}
            // Count back from the first packet, so that it keeps its time to the sample. The part
            // of the silence that falls before time zero is hidden as priming is.
            Some(frame) if self.latest.is_none() => {
                count = frames_to_cover(hole, frame);
                self.fill(next.time - count * frame, count * frame, count)?;
            }
            // Less than most of a frame is jitter. The count makes up for what earlier holes were
            // rounded by, so a player that ignores times stays within half a frame too.
            Some(frame) if hole >= frame * 3 / 4 => {
                let behind = next.time.saturating_sub(self.played).min(hole + frame / 2);
                count = (behind.max(0) + frame / 2) / frame;
                self.fill(from, hole, count)?;
            }
            Some(_) => {}
        }
        self.append(next)?;
        Ok(Some(self.time_base.seconds(count * frame.unwrap_or(0))))
    }

    /// Spreads `count` silent packets over `length` ticks.
    fn fill(&mut self, from: i64, length: i64, count: i64) -> Result<()> {
        let Some((data, frame)) = self.silence.clone() else {
            return Ok(());
        };
        for index in 0..count {
            (self.keep_alive)();
            let offset = i128::from(length) * i128::from(index) / i128::from(count);
            self.append(Placed {
                packet: Packet {
                    data: data.clone(),
                    key: true,
                    ..Packet::default()
                },
                time: from + offset as i64,
                length: frame,
                stated_length: 1,
            })?;
        }
        Ok(())
    }

    fn append(&mut self, next: Placed) -> Result<()> {
        self.played = match self.latest {
            None => next.end(),
            Some(_) => self.played + next.length,
        };
        match self.latest.replace(next) {
            Some(previous) => self.write(previous.length, previous),
            None => Ok(()),
        }
    }

    fn write(&mut self, duration: i64, placed: Placed) -> Result<()> {
        self.writer.write(&Packet {
            pts: Some(placed.time),
            dts: Some(placed.time),
            duration,
            ..placed.packet
        })
    }

    /// Fills the time up to the span's end, and returns its seconds. `None` if it cannot be filled.
    fn finish(mut self) -> Result<Option<f64>> {
        let Some(from) = self.latest.as_ref().map(Placed::end) else {
            return Ok(None);
        };
        let hole = self.span.end.saturating_sub(from).max(0);
        match self.silence {
            None if self.time_base.seconds(hole) > MAX_UNFILLED => return Ok(None),
            Some((_, frame)) if hole > self.rounding.min(frame / 2) => {
                let count = frames_to_cover(hole, frame);
                self.fill(from, count * frame, count)?;
            }
            _ => {}
        }
        if let Some(last) = self.latest.take() {
            let to_end = self.span.end.saturating_sub(last.time);
            self.write(to_end.max(last.stated_length).max(1), last)?;
        }
        self.writer.finish()?;
        Ok(Some(self.time_base.seconds(hole)))
    }
}

fn frames_to_cover(length: i64, frame: i64) -> i64 {
    (length + frame - 1) / frame
}
