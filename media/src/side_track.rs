//! Stores the audio and subtitle tracks of a source.

use std::path::PathBuf;

use crate::{
    Container, Kind, Packet, Result, Track, aac,
    audio::{self, Change, Target, Wish},
    gaps::Gaps,
    overlaps::Overlaps,
    packet_file::Writer,
    subtitle,
};

/// Stores an audio or subtitle track, with a time on every packet.
pub(crate) struct SideWriter {
    track: Track,
    container: Container,
    /// What sound will be encoded to, unless it is copied.
    target: Option<Target>,
    path: PathBuf,
    writer: Writer,
    recoder: Option<subtitle::Recoder>,
    /// For subtitles that are converted for MP4.
    overlaps: Option<Overlaps>,
    aac: Option<aac::Watcher>,
    /// The time of the first packet that is heard.
    first: Option<i64>,
    /// When the previous packet ends.
    next_time: i64,
    /// Whether the previous packet is sound that said how long it is.
    is_running: bool,
    gaps: Gaps,
    faults: u64,
}

/// A track that has been stored to its end.
pub(crate) struct Stored {
    pub(crate) track: Track,
    pub(crate) path: PathBuf,
    /// The earliest time that the output must have room for, unless it has no sound.
    pub(crate) start: Option<i64>,
    pub(crate) is_copied: bool,
    pub(crate) change: Option<Change>,
    pub(crate) gaps: Gaps,
    /// Subtitles that cannot be converted.
    pub(crate) faults: u64,
}

impl SideWriter {
    /// `None` for a track that can neither be copied into the container nor converted for it.
    pub(crate) fn new(
        track: &Track,
        container: Container,
        wish: Wish,
        path: PathBuf,
    ) -> Result<Option<Self>> {
        let mut track = track.clone();
        let (mut recoder, target) = (None, wish.target(&track.codec, container));
        if track.codec.kind == Kind::Audio {
            if !audio::can_carry(&track.codec, target) {
                return Ok(None);
            }
        } else if !container.takes(&track.codec) {
            let Some((converted, made)) = subtitle::Recoder::new(&track, container) else {
                return Ok(None);
            };
            (track, recoder) = (converted, Some(made));
        }
        let writer = Writer::for_track(&path, &track)?;
        let next_time = track.start.unwrap_or(0);
        Ok(Some(Self {
            gaps: Gaps::new(track.time_base),
            is_running: false,
            overlaps: (recoder.is_some() && container == Container::Mp4).then(Overlaps::default),
            aac: (track.codec.name == "aac").then(|| aac::Watcher::new(&track.codec)),
            track,
            container,
            target,
            path,
            writer,
            recoder,
            first: None,
            next_time,
            faults: 0,
        }))
    }

    pub(crate) fn write(&mut self, mut packet: Packet) -> Result<()> {
        let time = packet.pts.or(packet.dts).unwrap_or(self.next_time);
        (packet.pts, packet.dts) = (Some(time), Some(time));
        if self.is_running {
            self.gaps.note(self.next_time, time);
        }
        self.is_running = self.track.codec.kind == Kind::Audio && packet.duration > 0;
        self.next_time = time.saturating_add(packet.duration);
        if self.track.codec.kind == Kind::Audio && !packet.hidden {
            self.first.get_or_insert(time);
        }
        if let Some(watcher) = &mut self.aac {
            watcher.observe(&packet);
        }
        if let Some(recoder) = &mut self.recoder {
            match recoder.recode(&packet) {
                Ok(Some(data)) => packet.data = data,
                Ok(None) => return Ok(()),
                Err(_) => {
                    self.faults += 1;
                    return Ok(());
                }
            }
        }
        match &mut self.overlaps {
            Some(overlaps) => (overlaps.push(time, packet).iter())
                .try_for_each(|sample| self.writer.write(sample)),
            None => self.writer.write(&packet),
        }
    }

    pub(crate) fn finish(mut self) -> Result<Stored> {
        if let Some(overlaps) = &mut self.overlaps {
            for sample in overlaps.until(i64::MAX) {
                self.writer.write(&sample)?;
            }
            self.faults += overlaps.left_out;
        }
        self.writer.finish()?;
        let change = self.aac.and_then(|watcher| watcher.change());
        let target = self.target.or(change.map(|_| Target::Aac));
        let start = |first| audio::start_in(self.container, &self.track, target, first);
        Ok(Stored {
            start: self.first.map(start),
            is_copied: target.is_none(),
            change,
            track: self.track,
            path: self.path,
            gaps: self.gaps,
            faults: self.faults,
        })
    }
}
