//! Reads a source once, and stores each of its tracks as a packet file, the video with an index.

mod gaps;
pub(super) mod holds;
pub(super) mod index;
mod timeline;
pub(super) mod tracks;
mod video;
mod video_writer;

use std::path::{Path, PathBuf};

use self::{
    gaps::Gaps,
    holds::Holds,
    index::{IndexEntry, Run},
    tracks::{AudioFile, StoredTracks, TrackWriters},
    video::StoredVideo,
    video_writer::VideoWriter,
};
use super::input::Source;
use crate::{
    Ratio, Result, Warning,
    audio::AudioMode,
    container::{Clock, Container},
    metadata::Metadata,
    packets::Track,
    video::{PictureFormat, Rotation},
};

/// A frame rate counts as variable if its mean is below this share of that of its fastest stretch.
const VARIABLE_RATE: f64 = 0.9;

/// A source that has been split into packet files. Times are ticks of the video's time base.
pub struct Split {
    /// The video track.
    pub video: Track,
    /// Its stream's number in the source.
    pub video_stream: usize,
    /// The packet file of the video, which has no track header.
    pub video_file: PathBuf,
    /// The format that its pictures are converted to.
    pub format: PictureFormat,
    /// The index of `video_file`. Decoding can always start at the first run.
    pub runs: Vec<Run>,
    /// When pictures are shown, ascending. Repeats count too.
    pub times: Vec<i64>,
    /// When pictures are repeated. Only a package does that.
    pub holds: Option<Holds>,
    /// The mean number of pictures a second, if that is well below the format's frame rate.
    pub mean_frame_rate: Option<f64>,
    /// When the last picture stops being shown.
    pub end_time: i64,
    /// The time that becomes zero in the output: the start of the earliest track.
    pub origin: i64,
    /// How many pictures past its end a chunk decodes, to compare with the next chunk. If that many
    /// in a row match, both decoders have the same state.
    pub overlap: u32,
    /// How many earlier pictures are needed to convert a picture: 1 when deinterlacing, and
    /// otherwise 0.
    pub lead: u32,
    /// The audio tracks.
    pub audio: Vec<AudioFile>,
    /// The packet files of subtitle tracks, ready for the container.
    pub subtitles: Vec<PathBuf>,
    /// The attached files that the container keeps, for [`Metadata::attach`].
    pub attachments: Option<PathBuf>,
    /// Tags and chapters.
    pub metadata: Metadata,
    /// What cannot be kept.
    pub warnings: Vec<Warning>,
}

/// Splits `source` into packet files in `directory`, for an output in `container`.
///
/// `keep_alive` is called for every packet, to show that the work is progressing.
pub fn split(
    mut source: Source,
    container: Container,
    audio: AudioMode,
    directory: &Path,
    keep_alive: &dyn Fn(),
) -> Result<Split> {
    let (time_base, video_file) = (source.video.time_base, directory.join("video"));
    let mut warnings = Vec::new();

    let announced = source.audio_and_subtitle_tracks();
    let mut writers = TrackWriters::new(&announced, container, audio, directory, &mut warnings)?;
    let entries = store_packets(&mut source, &video_file, &mut writers, keep_alive)?;
    warnings.extend(source.warnings());
    let is_announced = |stream| announced.iter().any(|(known, _)| *known == stream);
    let (attached, attachments) = source.store_attachments(container, directory)?;
    warnings.extend(
        source.dropped_streams(|stream| is_announced(stream) || attached.contains(&stream)),
    );

    let rotation = rotation_for(container);
    let mut video = StoredVideo::analyse(
        &source,
        entries,
        &video_file,
        rotation,
        keep_alive,
        &mut warnings,
    )?;
    let tracks = writers.finish(time_base, &mut warnings)?;

    let origin = video.first_time.min(tracks.audio_start.unwrap_or(i64::MAX));
    warnings.extend(gap_warnings(&video, &tracks, time_base, origin));
    let clock = Clock::new(container, time_base, origin);
    warnings.extend(video.separate_times(clock, &video_file)?);

    let mut span = video.first_time..video.end_time(source.stated_video_end(), time_base);
    let holds = (container == Container::Cmaf).then(|| {
        Holds::new(
            time_base,
            &mut span,
            origin,
            tracks.audio_end,
            tracks.priming,
            &mut warnings,
        )
    });
    let mut runs = index::runs(&video.entries, video.first_time);
    if let Some(holds) = holds {
        video.add_repeats(holds, span.end, &mut runs);
    }
    video.raise_frame_rate(time_base);
    let mean = video.times.len() as f64 / time_base.seconds(span.end.saturating_sub(span.start));
    let mean_frame_rate = Some(mean)
        .filter(|&mean| mean > 0.0 && mean < VARIABLE_RATE * video.format.frame_rate.to_f64());

    let mut metadata = source.metadata();
    warnings.extend(metadata.fit_to(container));

    Ok(Split {
        runs,
        end_time: span.end,
        holds,
        mean_frame_rate,
        video: source.video,
        video_stream: source.video_stream,
        video_file,
        format: video.format,
        times: video.times,
        origin,
        overlap: video.overlap,
        lead: video.lead,
        audio: tracks.audio,
        subtitles: tracks.subtitles,
        attachments,
        metadata,
        warnings,
    })
}

/// Reads the source to its end and stores every packet. Returns an entry for each video packet.
fn store_packets(
    source: &mut Source,
    video_file: &Path,
    others: &mut TrackWriters,
    keep_alive: &dyn Fn(),
) -> Result<Vec<IndexEntry>> {
    let mut video = VideoWriter::new(&source.video, video_file)?;
    while let Some((stream, packet)) = source.read()? {
        keep_alive();
        if stream == source.video_stream {
            video.write(packet)?;
        } else {
            others.write(stream, packet)?;
        }
    }
    video.finish()
}

/// Few players honour a display matrix in Matroska or in a package.
fn rotation_for(container: Container) -> Rotation {
    match container {
        Container::Mp4 => Rotation::Signal,
        Container::Matroska | Container::Cmaf => Rotation::Apply,
    }
}

/// A warning for each track that has gaps. `time_base` is that of the video and of `origin`.
fn gap_warnings(
    video: &StoredVideo,
    tracks: &StoredTracks,
    time_base: Ratio,
    origin: i64,
) -> Vec<Warning> {
    let origin = time_base.seconds(origin);
    let in_video = Gaps::in_video(&video.times, time_base).warning("the video", origin);
    let in_audio = tracks.gaps.iter().filter_map(|(stream, gaps)| {
        gaps.warning(&format!("the sound of stream {stream}"), origin)
    });
    in_video.into_iter().chain(in_audio).collect()
}
