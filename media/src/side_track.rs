//! Stores the audio and subtitle tracks of a source.

use std::path::PathBuf;

use crate::{
    Container, Kind, Packet, Result, Track,
    audio::{self, Target, Wish},
    gaps::Gaps,
    packet_file::Writer,
    subtitle,
};

/// Stores an audio or subtitle track, with a time on every packet.
pub(crate) struct SideWriter {
    pub(crate) track: Track,
    container: Container,
    /// What sound will be encoded to, unless it is copied.
    target: Option<Target>,
    pub(crate) path: PathBuf,
    pub(crate) writer: Writer,
    recoder: Option<subtitle::Recoder>,
    /// The earliest time that the output must have room for.
    pub(crate) start: Option<i64>,
    /// When the previous packet ends.
    next_time: i64,
    /// Whether the previous packet is sound that said how long it is.
    is_running: bool,
    pub(crate) gaps: Gaps,
    /// Subtitles that cannot be read.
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
            track,
            container,
            target,
            path,
            writer,
            recoder,
            start: None,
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
        if self.start.is_none() && self.track.codec.kind == Kind::Audio && !packet.hidden {
            self.start = Some(audio::start_in(
                self.container,
                &self.track,
                self.target,
                time,
            ));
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
        self.writer.write(&packet)
    }
}
