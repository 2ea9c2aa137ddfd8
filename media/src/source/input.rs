//! Opens a source file, and chooses its video track.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{Cursor, Read, Seek},
    ops::Range,
    path::Path,
};

use codec_core::Stereo;
use ffmpeg_next::{
    self as av,
    format::{context::Input, context::StreamIo, stream::Disposition},
};

use super::{
    crop::Headers,
    demuxer::{frame_rate_of, is_video, open_input, track_of},
    limits, programs,
    splice::Splicer,
    tags::tags_of,
    truncation,
};
use crate::{
    Error, Ratio, Result, Warning,
    error::During,
    ffi::{self, MediaType},
    metadata::{Chapter, Metadata},
    packets::{Kind, Track},
    syntax::elements::ElementSyntax,
    video::{Crop, DisplayMetadata, Frame, PictureFormat, Rotation, StreamInfo},
};

/// The frame rate of a stream that states none.
pub(super) const DEFAULT_FRAME_RATE: Ratio = Ratio::new(25, 1);

/// Tags that describe the source's own encoding, and would be false of the output.
const STALE_TAGS: [&str; 6] = [
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "duration",
    "software",
];

/// The user's options for reading a source.
#[derive(Clone, Copy, Debug, Default)]
pub struct SourceOptions {
    /// How two views are packed in each picture, for a stereo source.
    pub stereo: Option<Stereo>,
    /// Whether interlaced pictures are made progressive.
    pub deinterlace: bool,
    /// Whether a truncated file is accepted, and read as far as it goes.
    pub tolerate_damage: bool,
}

/// A file that has video. As an iterator, it gives the packets of that track.
pub struct Source {
    pub(super) input: Input,
    pub(super) video_stream: usize,
    pub(super) video: Track,
    /// The container's display metadata for the video.
    pub(super) display: DisplayMetadata,
    pub(super) crop: Option<Crop>,
    pub(super) frame_rate: Option<Ratio>,
    pub(super) options: SourceOptions,
    /// MP4 or MOV: it has a full index, and an edit list hides the pictures before time zero.
    pub(super) is_mp4: bool,
    pub(super) video_packets: i64,
    /// For each other video stream: the value of `video_packets` when its first packet came, and
    /// how many packets it has had.
    pub(super) other_videos: BTreeMap<usize, (i64, i64)>,
    /// The latest time of a video packet so far, in seconds.
    pub(super) video_end: f64,
    /// The span of time that video and audio packets have covered so far, in seconds.
    pub(super) covered: Option<Range<f64>>,
    /// For containers whose clock may be reset.
    pub(super) splicer: Option<Splicer>,
    pub(super) has_upper_layer: bool,
    /// How many packets are damaged, and the time of the first in seconds.
    pub(super) unreadable: Option<(u64, f64)>,
    /// Whether the latest packet of the video is nothing but zeros.
    pub(super) ends_blank: bool,
    /// Why the file counts as truncated, if it does and that is tolerated.
    pub(super) truncation: Option<String>,
    /// The file's size, unless it is a pipe.
    pub(super) length: Option<u64>,
    /// Where in the file the latest packet ends.
    pub(super) consumed: i64,
}

impl Source {
    /// Opens a file. Its name plays no part in telling its format.
    pub fn open(path: &Path, options: SourceOptions) -> Result<Self> {
        let mut file = File::open(path)?;
        let length = file.metadata()?.len();
        let head = head_of(&mut file)?;
        file.rewind()?;
        let mut source = Self::new(StreamIo::from_read_seek(file), &head, options)?;
        source.length = Some(length);
        // A second handle, so that the demuxer's file position is not disturbed.
        let mut file = File::open(path)?;
        source.crop = source.stated_crop(&mut file)?;
        if source.input.format().name() == "mpegts"
            && let Some(change) = programs::codec_change(&file, source.video_id() as u16)?
        {
            let [from, to] = change.codecs;
            source.report_truncation(format!(
                "its video changes from {from} to {to} after {} of {length} bytes, as where recordings are joined end to end",
                change.position
            ))?;
            file.rewind()?;
            let before = StreamIo::from_read_seek(file.take(change.position));
            source = Self {
                truncation: source.truncation,
                length: Some(change.position),
                ..Self::new(before, &head, options)?
            };
        }

        let indexed = source
            .input
            .streams()
            .filter_map(|stream| ffi::indexed_end(&stream));
        let indexed = indexed.max().filter(|_| source.is_mp4);
        let stated = indexed.and_then(|end| u64::try_from(end).ok());
        if let Some(stated) = stated.or_else(|| truncation::stated_length(&head))
            && stated > length
        {
            source.report_truncation(format!(
                "it is cut off after {length} of at least {stated} bytes"
            ))?;
        }
        Ok(source)
    }

    /// The container's own number for the video: a PID, or MP4's `track_ID`.
    fn video_id(&self) -> u32 {
        let stream = self.input.stream(self.video_stream);
        stream.map_or(0, |stream| stream.id().cast_unsigned())
    }

    fn stated_crop(&self, file: &mut File) -> Result<Option<Crop>> {
        Ok(if self.is_mp4 {
            Headers::new(file, ElementSyntax::Boxes).clean_aperture(self.video_id().into())?
        } else if self.input.format().name().starts_with("matroska") {
            let earlier = self
                .input
                .streams()
                .take(self.video_stream)
                .filter(is_video);
            Headers::new(file, ElementSyntax::Ebml).pixel_crop(earlier.count())?
        } else {
            None
        })
    }

    /// Opens a stream that cannot seek, such as a pipe.
    pub fn from_pipe(mut pipe: impl Read + Send + 'static, options: SourceOptions) -> Result<Self> {
        let head = head_of(&mut pipe)?;
        Self::new(
            StreamIo::from_read(Cursor::new(head.clone()).chain(pipe)),
            &head,
            options,
        )
    }

    fn new(io: Result<StreamIo, av::Error>, head: &[u8], options: SourceOptions) -> Result<Self> {
        let input = match io
            .and_then(|io| open_input(io, head))
            .during("read the source")
        {
            Err(Error::Ffmpeg { .. }) if head.get(4..8) == Some(b"ftyp") => {
                let reason = "its MP4 index is missing or unreadable, as in an unfinished copy";
                return Err(Error::Damaged(reason.into()));
            }
            Err(Error::Ffmpeg { .. }) => return Err(Error::NotVideo),
            other => other?,
        };
        let is_track = |stream: &av::Stream<'_>| MediaType::of(stream) != MediaType::Attachment;
        limits::check_tracks(input.streams().filter(is_track).count())?;
        // Cover art is a video stream too, and a thumbnail may be a stream of one picture. Among
        // the real video streams, the first that is marked as default is chosen.
        let stream = input
            .streams()
            .filter(is_video)
            .min_by_key(|stream| {
                (
                    stream.frames() == 1,
                    !stream.disposition().contains(Disposition::DEFAULT),
                )
            })
            .ok_or(Error::NoVideo)?;
        let video = track_of(&stream, Kind::Video);
        let is_protected = input.metadata().get("ASF_Protection_Type").is_some()
            || stream.metadata().get("enc_key_id").is_some();
        if is_protected {
            return Err(encrypted());
        } else if !ffi::has_decoder(&video.codec) {
            return Err(Error::Unsupported(match video.codec.is_described() {
                true => format!(
                    "this FFmpeg has no decoder for the source's {} video",
                    video.codec.name
                ),
                false => "the source's video is in a codec that this FFmpeg does not know".into(),
            }));
        }
        limits::check_size(video.codec.width, video.codec.height)?;
        Ok(Self {
            video_stream: stream.index(),
            video,
            display: DisplayMetadata::of_stream(&stream),
            crop: None,
            frame_rate: frame_rate_of(&input, &stream),
            options,
            is_mp4: input.format().name().starts_with("mov,"),
            video_packets: 0,
            other_videos: BTreeMap::new(),
            video_end: 0.0,
            covered: None,
            splicer: matches!(input.format().name(), "mpegts" | "mpeg").then(Splicer::new),
            has_upper_layer: false,
            unreadable: None,
            ends_blank: false,
            truncation: None,
            length: None,
            consumed: 0,
            input,
        })
    }

    /// The video track.
    pub fn video(&self) -> &Track {
        &self.video
    }

    /// The output format for a video whose first picture is `first`, and warnings for what that
    /// format cannot keep.
    pub fn picture_format(
        &self,
        first: &Frame,
        rotation: Rotation,
    ) -> Result<(PictureFormat, Vec<Warning>)> {
        let stream = StreamInfo {
            codec: &self.video.codec,
            frame_rate: self.frame_rate.unwrap_or(DEFAULT_FRAME_RATE),
            display: self.display,
            crop: self.crop,
            has_upper_layer: self.has_upper_layer,
            deinterlace: self.options.deinterlace,
            stereo: self.options.stereo,
        };
        PictureFormat::new(&stream, first, rotation)
    }

    /// When the video ends according to an MP4's index, if all that it lists has been read.
    pub(super) fn stated_video_end(&self) -> Option<i64> {
        let stream = self.input.stream(self.video_stream)?;
        let is_complete = self.is_mp4 && stream.frames() == self.video_packets;
        let start = self
            .video
            .start
            .filter(|_| is_complete && stream.duration() > 0)?;
        let end = start.checked_add(stream.duration())?;
        let is_plausible = limits::check_length(self.video.time_base.seconds(end), 0).is_ok();
        is_plausible.then_some(end)
    }

    /// The audio and subtitle tracks, by stream number.
    pub(super) fn audio_and_subtitle_tracks(&self) -> Vec<(usize, Track)> {
        let tracks = self.input.streams().filter_map(|stream| {
            let kind = match MediaType::of(&stream) {
                MediaType::Audio => Kind::Audio,
                MediaType::Subtitle => Kind::Subtitle,
                _ => return None,
            };
            Some((stream.index(), track_of(&stream, kind)))
        });
        tracks.collect()
    }

    pub(super) fn metadata(&self) -> Metadata {
        let chapters = self.input.chapters().filter_map(|chapter| {
            Some(Chapter {
                time_base: Ratio::known(chapter.time_base())?,
                start: chapter.start(),
                end: chapter.end(),
                title: tags_of(&chapter.metadata(), |_| true).remove("title"),
            })
        });
        Metadata {
            tags: tags_of(&self.input.metadata(), |key| !STALE_TAGS.contains(&key)),
            chapters: chapters.collect(),
            attachments: Vec::new(),
        }
    }
}

pub(super) fn encrypted() -> Error {
    Error::Unsupported("the source is encrypted".into())
}

fn head_of(input: &mut impl Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    match input.take(truncation::HEAD).read_to_end(&mut head)? {
        0 => Err(Error::Empty),
        _ => Ok(head),
    }
}
