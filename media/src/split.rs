//! Reads a source once and stores each of its tracks as a packet file, the video with an index.

use std::{
    collections::BTreeMap,
    fs::File,
    path::{Path, PathBuf},
};

use crate::{
    Clock, Container, Decoder, Frame, Kind, Metadata, Packet, PictureFormat, Ratio, Result, Side,
    Source, Track, Warning,
    audio::{Change, Wish},
    error::During,
    ffi::{self, HeaderParser},
    gaps::Gaps,
    nal::{ParameterSets, Syntax},
    packet_file::{self, Reader, Writer},
    side_track::{SideWriter, Stored},
    tags,
    timeline::{self, Entry},
};

/// A keyframe opens a new run only after this many packets, which keeps the index of an
/// all-intra source small.
const MIN_RUN: usize = 4;
/// A run ends after this many packets, so that a chunk fetches little past its end.
const MAX_RUN: usize = 32;
/// The reference count assumed at least, since most decoders do not tell theirs.
const MIN_REFERENCES: u32 = 4;

/// Consecutive packets of the stored video.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// Where its first record starts.
    pub offset: u64,
    /// The time of its first packet, if that is a keyframe.
    pub keyframe: Option<i64>,
    /// The earliest time of any of its packets.
    pub earliest: i64,
}

/// An audio track of a source.
pub struct Sound {
    /// Its stream's number in the source.
    pub stream: usize,
    /// Its packet file.
    pub path: PathBuf,
    /// Whether it goes into the container as it is.
    pub is_copied: bool,
    /// How it changes on the way, if it does.
    pub change: Option<Change>,
}

/// A source, taken apart. Times are ticks of the video's time base.
pub struct Split {
    /// The video track.
    pub video: Track,
    /// Its stream's number in the source.
    pub video_stream: usize,
    /// Its packets, without a header.
    pub video_file: PathBuf,
    /// What its pictures are to become.
    pub format: PictureFormat,
    /// The packets in runs. Decoding can always start at the first.
    pub runs: Vec<Run>,
    /// When pictures are shown, ascending.
    pub times: Vec<i64>,
    /// When the last picture stops being shown.
    pub end_time: i64,
    /// The time that becomes zero in the output: the start of the earliest track.
    pub origin: i64,
    /// How many pictures in a row must be right for a decoder's state to be right.
    pub overlap: u32,
    /// How many pictures before one are needed to convert it.
    pub lead: u32,
    /// The audio tracks.
    pub audio: Vec<Sound>,
    /// The packet files of subtitle tracks, ready for the container.
    pub subtitles: Vec<PathBuf>,
    /// Tags and chapters.
    pub metadata: Metadata,
    /// What cannot be kept.
    pub warnings: Vec<Warning>,
}

/// Takes `source` apart into files in `directory`, for an output in `container`.
///
/// `tick` is called for every packet, as a sign of life.
pub fn split(
    mut source: Source,
    container: Container,
    sound: Wish,
    directory: &Path,
    tick: &dyn Fn(),
) -> Result<Split> {
    let video = source.video.clone();
    let video_file = directory.join("video");
    let mut warnings = Vec::new();
    let mut pictures = VideoWriter::new(&video, &video_file)?;
    let announced = source.side_tracks();
    let mut sides = BTreeMap::new();
    let is_wanted = |track: &Track| track.codec.kind != Kind::Audio || sound != Wish::Drop;
    for (stream, track) in announced.iter().filter(|(_, track)| is_wanted(track)) {
        let path = directory.join(format!("stream-{stream}"));
        match SideWriter::new(track, container, sound, path)? {
            Some(side) => drop(sides.insert(*stream, side)),
            None => {
                let reason = match track.codec.is_described() {
                    true => &format!("cannot be carried in {container}"),
                    false => "cannot be read by this FFmpeg",
                };
                warnings.push(dropped(*stream, track, reason));
            }
        }
    }

    while let Some((stream, packet)) = source.read()? {
        tick();
        if stream == source.video_stream {
            pictures.write(packet)?;
        } else if let Some(side) = sides.get_mut(&stream) {
            side.write(packet)?;
        }
    }
    warnings.extend(source.warnings());
    warnings.extend(
        source.dropped_streams(|stream| announced.iter().any(|(known, _)| *known == stream)),
    );

    let mut entries = pictures.finish()?;
    let frame_duration = source
        .frame_rate
        .unwrap_or(Ratio::new(25, 1))
        .inverse()
        .rescale(1, video.time_base)
        .max(1);
    store_times(&mut entries, &video, frame_duration, &video_file, tick)?;

    let mut decoder = Decoder::new(&video, Reader::new(File::open(&video_file)?))?;
    let first = decoder.first_frame()?;
    let (mut format, losses) = PictureFormat::new(&source, &first, container.rotation())?;
    warnings.extend(losses);
    warnings.extend(hide_before(first.time, &mut entries, &video_file)?);

    let mut times: Vec<_> = entries.iter().filter_map(|entry| entry.pts).collect();
    times.sort_unstable();
    if source.frame_rate.is_none() {
        format.frame_rate = measured_rate(&times, video.time_base).unwrap_or(format.frame_rate);
    }
    if entries.first().is_some_and(|entry| entry.field)
        && is_rate_of_fields(frame_duration, &times, decoder.next_frame()?)
    {
        format.frame_rate.den = format.frame_rate.den.saturating_mul(2);
    }
    let last = entries.iter().max_by_key(|entry| entry.pts);
    let last_duration = last
        .map(|entry| i64::from(entry.duration))
        .filter(|&duration| duration > 0);
    let end_time = times
        .last()
        .unwrap_or(&first.time)
        .saturating_add(last_duration.unwrap_or(frame_duration));

    let mut origin = first.time;
    let (mut audio, mut subtitles) = (Vec::new(), Vec::new());
    let mut all_gaps = vec![("the video".into(), Gaps::in_video(&times, video.time_base))];
    for (stream, side) in sides {
        let Stored {
            track,
            path,
            start,
            is_copied,
            change,
            gaps,
            faults,
        } = side.finish()?;
        all_gaps.push((format!("the sound of stream {stream}"), gaps));
        if faults > 0 {
            let message = format!(
                "{faults} subtitles of stream {stream} cannot be converted and are left out"
            );
            warnings.push(Warning::new("source_damaged", message));
        }
        match (track.codec.kind, start) {
            (Kind::Audio, None) => warnings.push(dropped(stream, &track, "is empty")),
            (Kind::Audio, Some(start)) => {
                origin = origin.min(track.time_base.rescale_down(start, video.time_base));
                audio.push(Sound {
                    stream,
                    path,
                    is_copied,
                    change,
                });
            }
            _ => subtitles.push(path),
        }
    }

    let warn =
        |(track, gaps): &(String, Gaps)| gaps.warning(track, video.time_base.seconds(origin));
    warnings.extend(all_gaps.iter().filter_map(warn));

    warnings.extend(merged_times(
        &times,
        Clock::new(container, video.time_base, origin),
    ));
    let mut metadata = source.metadata();
    warnings.extend(match container {
        Container::Mp4 => tags::fit_to_mp4(&mut metadata.tags),
        Container::Cmaf if !metadata.chapters.is_empty() => Some(Warning::new(
            "chapters_dropped",
            "a package has no place for chapters",
        )),
        Container::Cmaf | Container::Matroska => None,
    });

    let intra_only = entries.iter().all(|entry| entry.key);
    let references = if intra_only {
        1
    } else {
        MIN_REFERENCES.max(decoder.references() as u32)
    };
    Ok(Split {
        runs: runs(&entries, first.time),
        overlap: video.codec.reorder_depth + references,
        lead: (format.deinterlace && first.is_interlaced()).into(),
        metadata,
        video_stream: source.video_stream,
        video,
        video_file,
        format,
        times,
        end_time,
        origin,
        audio,
        subtitles,
        warnings,
    })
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

/// Warns of pictures that are closer together than the output's clock can tell.
fn merged_times(times: &[i64], clock: Clock) -> Option<Warning> {
    let is_merged = |[a, b]: &&[i64; 2]| clock.output_time(*a) == clock.output_time(*b);
    let count = times.array_windows().filter(is_merged).count();
    let message = format!(
        "{count} pictures get the time of the one before, as the container counts in 1/{} s",
        clock.time_base().den
    );
    (count > 0).then(|| Warning::new("times_merged", message))
}

/// Settles the time of every picture, and corrects the stored packets where they differ.
fn store_times(
    entries: &mut [Entry],
    track: &Track,
    frame_duration: i64,
    stored: &Path,
    tick: &dyn Fn(),
) -> Result<()> {
    let before: Vec<_> = entries.iter().map(|entry| entry.pts).collect();
    timeline::assign_times(entries, track, frame_duration, stored, tick)?;
    let file = File::options().read(true).write(true).open(stored)?;
    let mut changed = entries
        .iter()
        .zip(before)
        .filter(|(entry, before)| entry.pts != *before);
    changed.try_for_each(|(entry, _)| packet_file::set_pts(&file, entry.offset, entry.pts))
}

/// Takes the time from packets before the first picture: they refer to pictures from before the
/// recording began.
fn hide_before(first: i64, entries: &mut [Entry], stored: &Path) -> Result<Option<Warning>> {
    let file = File::options().read(true).write(true).open(stored)?;
    let mut count = 0;
    for entry in entries {
        if entry.pts.take_if(|time| *time < first).is_some() {
            packet_file::set_pts(&file, entry.offset, None)?;
            count += 1;
        }
    }
    let message = format!("the first {count} pictures cannot be decoded, and are left out");
    Ok((count > 0).then(|| Warning::new("pictures_missing", message)))
}

/// Whether a container has a packet for each field, and states the rate of those. The `second`
/// picture then has the third of the `times`.
fn is_rate_of_fields(frame_duration: i64, times: &[i64], second: Option<Frame>) -> bool {
    let &[start, other_field, next, ..] = times else {
        return false;
    };
    second.is_some_and(|second| second.time == next)
        && frame_duration < other_field.midpoint(next).saturating_sub(start)
}

/// The mean rate of ascending times, to the nearest whole picture a second.
fn measured_rate(times: &[i64], time_base: Ratio) -> Option<Ratio> {
    let [first, .., last] = times else {
        return None;
    };
    let rate = (times.len() - 1) as f64 / time_base.seconds(last.saturating_sub(*first));
    Some(Ratio::new(rate.round().clamp(1.0, 1000.0) as i32, 1))
}

fn runs(entries: &[Entry], first_time: i64) -> Vec<Run> {
    let mut runs = vec![Run {
        offset: 0,
        keyframe: Some(first_time),
        earliest: first_time,
    }];
    let mut length = 0;
    for entry in entries {
        length += 1;
        // A packet without a picture of its own may complete the one before it, so it never
        // opens a run.
        let Some(time) = entry.pts else { continue };
        if length > if entry.key { MIN_RUN } else { MAX_RUN } && time != first_time {
            let keyframe = entry.key.then_some(time);
            runs.push(Run {
                offset: entry.offset,
                keyframe,
                earliest: time,
            });
            length = 1;
        } else if let Some(run) = runs.last_mut() {
            run.earliest = run.earliest.min(time);
        }
    }
    runs
}

/// Stores video packets so that every keyframe carries the state that earlier packets set up.
struct VideoWriter {
    writer: Writer,
    entries: Vec<Entry>,
    parameter_sets: Option<ParameterSets>,
    parser: Option<HeaderParser>,
    /// The latest palette and codec header.
    lasting: BTreeMap<Side, Vec<u8>>,
}

impl VideoWriter {
    fn new(track: &Track, path: &Path) -> Result<Self> {
        let syntax = Syntax::of(&track.codec);
        let context =
            ffmpeg_next::codec::Context::from_parameters(ffi::parameters_of(&track.codec)?)
                .during("set up a parser")?;
        Ok(Self {
            writer: Writer::create(path)?,
            entries: Vec::new(),
            parameter_sets: syntax.map(ParameterSets::new),
            parser: syntax.and_then(|_| HeaderParser::new(context)),
            lasting: BTreeMap::new(),
        })
    }

    fn write(&mut self, mut packet: Packet) -> Result<()> {
        if let Some(sets) = &mut self.parameter_sets {
            if packet.side(Side::NewExtradata).is_some() {
                sets.clear();
            }
            sets.observe(&packet.data);
        }
        self.lasting.extend(packet.side.iter().cloned());
        if packet.key {
            packet.side = self.lasting.clone().into_iter().collect();
            let sets = self.parameter_sets.as_ref().map(ParameterSets::replay);
            packet
                .side
                .extend(sets.map(|sets| (Side::ParameterSets, sets)));
        }
        let header = self
            .parser
            .as_mut()
            .and_then(|parser| parser.parse(&packet.to_ffmpeg()));
        packet.field = matches!(header, Some((_, true)));
        self.entries.push(Entry {
            order_count: header.map(|(count, _)| count),
            offset: self.writer.position(),
            pts: packet.pts,
            dts: packet.dts,
            duration: packet.duration.try_into().unwrap_or(0),
            key: packet.key,
            hidden: packet.hidden,
            field: packet.field,
        });
        self.writer.write(&packet)
    }

    fn finish(self) -> Result<Vec<Entry>> {
        self.writer.finish()?;
        Ok(self.entries)
    }
}
