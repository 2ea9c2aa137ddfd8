//! Stores the audio and subtitle tracks of a source.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use super::gaps::Gaps;
use crate::{
    Ratio, Result, Warning,
    audio::{self, AudioMode, AudioPlan, Planner},
    container::Container,
    packets::{Kind, Packet, Track, Writer},
    subtitle::{OverlapSplitter, TextTranscoder},
};

/// An audio track of a source.
pub struct AudioFile {
    /// Its stream's number in the source.
    pub stream: usize,
    /// Its packet file.
    pub path: PathBuf,
    /// What becomes of it.
    pub plan: AudioPlan,
}

/// The samples with which FFmpeg's AAC starts, and the lowest sample rate that AAC has.
const AAC_PRIMING: f64 = 1024.0;
const LOWEST_AAC_RATE: i32 = 7350;

/// The writers of all audio and subtitle tracks that go into the output, by stream number.
pub(super) struct TrackWriters(BTreeMap<usize, TrackWriter>);

/// The audio and subtitle tracks, once they are stored.
#[derive(Default)]
pub(super) struct StoredTracks {
    pub(super) audio: Vec<AudioFile>,
    pub(super) subtitles: Vec<PathBuf>,
    /// When the earliest audio track starts, in the time base that was asked for.
    pub(super) audio_start: Option<i64>,
    /// When the latest one ends, likewise.
    pub(super) audio_end: Option<i64>,
    /// The seconds of priming that the audio may start with, where its container does not mark it.
    pub(super) priming: f64,
    /// The gaps in each track, by stream number.
    pub(super) gaps: Vec<(usize, Gaps)>,
}

impl TrackWriters {
    /// Creates a packet file in `directory` for each track that the output can carry, and warns of
    /// the others.
    pub(super) fn new(
        tracks: &[(usize, Track)],
        container: Container,
        mode: AudioMode,
        directory: &Path,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self> {
        let mut writers = BTreeMap::new();
        let is_wanted = |track: &Track| track.codec.kind != Kind::Audio || mode != AudioMode::Drop;
        for (stream, track) in tracks.iter().filter(|(_, track)| is_wanted(track)) {
            let path = directory.join(format!("stream-{stream}"));
            if let Some(writer) = TrackWriter::new(track, container, mode, path)? {
                writers.insert(*stream, writer);
            } else {
                let reason = match track.codec.is_described() {
                    true => &format!("cannot be carried in {container}"),
                    false => "cannot be read by this FFmpeg",
                };
                warnings.push(dropped(*stream, track, reason));
            }
        }
        Ok(Self(writers))
    }

    /// Stores the packet, unless its stream is left out.
    pub(super) fn write(&mut self, stream: usize, packet: Packet) -> Result<()> {
        self.0
            .get_mut(&stream)
            .map_or(Ok(()), |writer| writer.write(packet))
    }

    /// Finishes every file, and warns of empty audio tracks and of lost subtitles.
    pub(super) fn finish(
        self,
        time_base: Ratio,
        warnings: &mut Vec<Warning>,
    ) -> Result<StoredTracks> {
        let mut all = StoredTracks::default();
        for (stream, writer) in self.0 {
            let end = writer.track.time_base.rescale(writer.next_time, time_base);
            let StoredTrack {
                track,
                path,
                start,
                plan,
                is_unplayable,
                gaps,
                errors,
            } = writer.finish()?;
            all.gaps.push((stream, gaps));
            if errors > 0 {
                let message = match track.codec.kind {
                    Kind::Audio => format!(
                        "{errors} packets of stream {stream} have a damaged header and are left out"
                    ),
                    _ => format!(
                        "{errors} subtitles of stream {stream} cannot be converted and are left out"
                    ),
                };
                warnings.push(Warning::new("source_damaged", message));
            }
            match (track.codec.kind, start) {
                (Kind::Audio, None) => warnings.push(dropped(stream, &track, "is empty")),
                (Kind::Audio, _) if is_unplayable => {
                    warnings.push(dropped(stream, &track, "has no packet that can be decoded"));
                }
                (Kind::Audio, Some(start)) => {
                    let start = track.time_base.rescale_down(start, time_base);
                    all.audio_start = Some(all.audio_start.map_or(start, |other| other.min(start)));
                    all.audio_end = all.audio_end.max(Some(end));
                    if track.codec.name == "aac" {
                        let rate = track.codec.sample_rate.max(LOWEST_AAC_RATE);
                        all.priming = all.priming.max(AAC_PRIMING / f64::from(rate));
                    }
                    all.audio.push(AudioFile { stream, path, plan });
                }
                _ => all.subtitles.push(path),
            }
        }
        Ok(all)
    }
}

fn dropped(stream: usize, track: &Track, reason: &str) -> Warning {
    let kind = if track.codec.kind == Kind::Audio {
        "audio"
    } else {
        "subtitles"
    };
    let message = format!(
        "stream {stream} ({} {kind}) {reason}, and is left out",
        track.codec.name
    );
    Warning::new("track_dropped", message)
}

/// Stores an audio or subtitle track, with a time on every packet.
struct TrackWriter {
    track: Track,
    container: Container,
    path: PathBuf,
    writer: Writer,
    transcoder: Option<TextTranscoder>,
    /// For subtitles that are converted for MP4.
    overlaps: Option<OverlapSplitter>,
    /// For audio.
    planner: Option<Planner>,
    /// The time of the first audio packet that is not hidden.
    first: Option<i64>,
    /// When the previous packet ends.
    next_time: i64,
    /// Whether the previous packet was audio with a duration, so that a gap after it can be
    /// measured.
    expects_next: bool,
    gaps: Gaps,
    errors: u64,
}

/// A track that has been stored to its end.
struct StoredTrack {
    track: Track,
    path: PathBuf,
    /// When the track starts in the output's container. `None` for subtitles, and for audio without
    /// packets.
    start: Option<i64>,
    plan: AudioPlan,
    is_unplayable: bool,
    gaps: Gaps,
    /// How many subtitles could not be converted, or audio packets had a damaged header.
    errors: u64,
}

impl TrackWriter {
    /// `None` for a track that can neither be copied into the container nor converted for it.
    fn new(
        track: &Track,
        container: Container,
        mode: AudioMode,
        path: PathBuf,
    ) -> Result<Option<Self>> {
        let mut track = track.clone();
        let (mut transcoder, target) = (None, mode.target(&track.codec, container));
        if track.codec.kind == Kind::Audio {
            if !audio::can_carry(&track.codec, target) {
                return Ok(None);
            }
        } else if !container.takes(&track.codec) {
            let Some((converted, made)) = TextTranscoder::new(&track, container) else {
                return Ok(None);
            };
            (track, transcoder) = (converted, Some(made));
        }
        let writer = Writer::for_track(&path, &track)?;
        let next_time = track.start.unwrap_or(0);
        Ok(Some(Self {
            gaps: Gaps::new(track.time_base),
            expects_next: false,
            overlaps: (transcoder.is_some() && container == Container::Mp4)
                .then(OverlapSplitter::default),
            planner: (track.codec.kind == Kind::Audio)
                .then(|| Planner::new(&track, container, mode)),
            track,
            container,
            path,
            writer,
            transcoder,
            first: None,
            next_time,
            errors: 0,
        }))
    }

    fn write(&mut self, mut packet: Packet) -> Result<()> {
        let time = packet.pts.or(packet.dts).unwrap_or(self.next_time);
        (packet.pts, packet.dts) = (Some(time), Some(time));
        if let Some(planner) = &mut self.planner
            && !planner.observe(&packet)
        {
            self.errors += 1;
            self.next_time = time.saturating_add(packet.duration);
            // A damaged header gives a false duration too.
            self.expects_next = false;
            return Ok(());
        }
        if self.expects_next {
            self.gaps.note(self.next_time, time);
        }
        self.expects_next = self.track.codec.kind == Kind::Audio && packet.duration > 0;
        self.next_time = time.saturating_add(packet.duration);
        if self.track.codec.kind == Kind::Audio && !packet.hidden {
            self.first.get_or_insert(time);
        }
        if let Some(transcoder) = &mut self.transcoder {
            match transcoder.transcode(&packet) {
                Ok(Some(data)) => packet.data = data,
                Ok(None) => return Ok(()),
                Err(_) => {
                    self.errors += 1;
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

    fn finish(mut self) -> Result<StoredTrack> {
        if let Some(overlaps) = &mut self.overlaps {
            for sample in overlaps.until(i64::MAX) {
                self.writer.write(&sample)?;
            }
            self.errors += overlaps.left_out;
        }
        self.writer.finish()?;
        let (plan, target) = self.planner.as_ref().map(Planner::plan).unwrap_or_default();
        let start = |first| audio::start_in(self.container, &self.track, target, first);
        Ok(StoredTrack {
            start: self.first.map(start),
            plan,
            is_unplayable: self.planner.as_ref().is_some_and(Planner::is_unplayable),
            track: self.track,
            path: self.path,
            gaps: self.gaps,
            errors: self.errors,
        })
    }
}
