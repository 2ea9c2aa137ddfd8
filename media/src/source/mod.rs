//! Opens an untrusted file, and chooses its tracks.

mod crop;
mod losses;
mod packets;
mod programs;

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
    media::Type,
};
use serde::{Deserialize, Serialize};

use self::crop::Headers;
pub(crate) use self::crop::{Crop, Window};
use crate::{
    Error, Kind, Ratio, Result, Tags, Track, decode, display::Display, elements::Syntax,
    error::During, ffi, limits, splice::Splicer, tags::tags_of, truncation,
};

/// Demuxers that read nothing but the file they are given: no playlists, no image sequences.
/// Those for sound alone are here so that such a file is refused for the right reason.
const FORMATS: &str = "mov,matroska,mpegts,mpeg,avi,flv,asf,ogg,mxf,nut,dv,rm,wtv,ivf,gif,apng,\
    yuv4mpegpipe,h264,hevc,mpegvideo,m4v,h263,vc1,obu,av1,dnxhd,mjpeg,\
    wav,w64,aiff,caf,mp3,flac,aac,ac3,eac3,dts";

/// Tags that describe the source's own encoding, and would be false of the output.
const STALE_TAGS: [&str; 6] = [
    "encoder",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "duration",
    "software",
];

/// Opens a container through `io`, with no way to reach any other file or URL. `head` are its
/// first bytes, if it may be a raw stream.
pub(crate) fn open_input(io: StreamIo, head: &[u8]) -> Result<Input, av::Error> {
    crate::init();
    let options = [
        ("format_whitelist", FORMATS),
        ("protocol_whitelist", "none"),
    ];
    // FFmpeg's probe does not know raw H.265 with a second view. Such a stream opens with a VPS.
    match head {
        [0, 0, 1, 0x40, 1, ..] | [0, 0, 0, 1, 0x40, 1, ..] => {
            ffi::open_as(io, c"hevc", crate::options(options))
        }
        _ => av::format::input_from_stream(io, None, Some(crate::options(options))),
    }
}

/// What a file says about itself as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Metadata {
    pub(crate) tags: Tags,
    pub(crate) chapters: Vec<Chapter>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Chapter {
    pub(crate) time_base: Ratio,
    pub(crate) start: i64,
    pub(crate) end: i64,
    pub(crate) title: Option<String>,
}

/// What the user has said about reading a source.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    /// How each picture holds two eyes, if it does.
    pub stereo: Option<Stereo>,
    /// Whether interlaced pictures are made progressive.
    pub deinterlace: bool,
    /// Whether a file that is cut off is taken as far as it goes.
    pub tolerate_damage: bool,
}

/// A file that has video. As an iterator, it gives the packets of that track.
pub struct Source {
    input: Input,
    pub(crate) video_stream: usize,
    pub(crate) video: Track,
    /// What the container says about showing the video.
    pub(crate) display: Display,
    pub(crate) crop: Option<Crop>,
    pub(crate) frame_rate: Option<Ratio>,
    pub(crate) reading: Reading,
    /// MP4 or MOV: it has a full index, and an edit list hides the pictures before time zero.
    is_mp4: bool,
    video_packets: i64,
    /// Each further video stream: how many packets of ours came before its first, and its own count.
    rivals: BTreeMap<usize, (i64, i64)>,
    /// The seconds that the video's packets have covered so far, and those of all tracks.
    video_end: f64,
    covered: Option<Range<f64>>,
    /// For containers whose clock may be reset.
    splicer: Option<Splicer>,
    pub(crate) has_upper_layer: bool,
    /// How many packets are damaged, and when the first of them comes.
    unreadable: Option<(u64, f64)>,
    /// Whether the latest packet of the video is nothing but zeros.
    ends_blank: bool,
    /// How the file is cut off, where that is tolerated.
    cut: Option<String>,
    /// The file's size, unless it is a pipe.
    length: Option<u64>,
    /// Where in the file the latest packet ends.
    consumed: i64,
}

impl Source {
    /// Opens a file. Its name plays no part in telling its format.
    pub fn open(path: &Path, reading: Reading) -> Result<Self> {
        let mut file = File::open(path)?;
        let length = file.metadata()?.len();
        let head = head_of(&mut file)?;
        file.rewind()?;
        let mut source = Self::new(StreamIo::from_read_seek(file), &head, reading)?;
        source.length = Some(length);
        // A handle of its own, which leaves the demuxer's where it is.
        let mut file = File::open(path)?;
        source.crop = source.stated_crop(&mut file)?;
        if source.input.format().name() == "mpegts"
            && let Some(change) = programs::codec_change(&file, source.video_id() as u16)?
        {
            let [from, to] = change.codecs;
            source.cut_off(format!(
                "its video changes from {from} to {to} after {} of {length} bytes, as where recordings are joined end to end",
                change.position
            ))?;
            file.rewind()?;
            let before = StreamIo::from_read_seek(file.take(change.position));
            source = Self {
                cut: source.cut,
                length: Some(change.position),
                ..Self::new(before, &head, reading)?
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
            source.cut_off(format!(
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
            Headers::new(file, Syntax::Boxes).clean_aperture(self.video_id().into())?
        } else if self.input.format().name().starts_with("matroska") {
            let earlier = self
                .input
                .streams()
                .take(self.video_stream)
                .filter(is_video);
            Headers::new(file, Syntax::Ebml).pixel_crop(earlier.count())?
        } else {
            None
        })
    }

    /// Opens a stream that cannot seek, such as a pipe.
    pub fn from_pipe(mut pipe: impl Read + Send + 'static, reading: Reading) -> Result<Self> {
        let head = head_of(&mut pipe)?;
        Self::new(
            StreamIo::from_read(Cursor::new(head.clone()).chain(pipe)),
            &head,
            reading,
        )
    }

    fn new(io: Result<StreamIo, av::Error>, head: &[u8], reading: Reading) -> Result<Self> {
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
        let is_track = |stream: &av::Stream<'_>| stream.parameters().medium() != Type::Attachment;
        limits::check_tracks(input.streams().filter(is_track).count())?;
        // Cover art is a video stream too, and a thumbnail may be one of a single picture. Among
        // real ones, the first marked as default wins.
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
        // The base rate is exact where the average is off by a rounding, and far too high
        // where the rate varies.
        let frame_rate = match (
            Ratio::known(stream.rate()),
            Ratio::known(stream.avg_frame_rate()),
        ) {
            (Some(base), Some(mean)) if (base.to_f64() / mean.to_f64() - 1.0).abs() > 0.01 => {
                Some(mean)
            }
            (base, mean) => base.or(mean),
        };
        let video = track_of(&stream, Kind::Video);
        let is_protected = input.metadata().get("ASF_Protection_Type").is_some()
            || stream.metadata().get("enc_key_id").is_some();
        if is_protected {
            return Err(encrypted());
        } else if !decode::is_available(&video.codec) {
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
            display: Display::of_stream(&stream),
            crop: None,
            frame_rate: frame_rate.filter(|rate| rate.to_f64() < 1000.0),
            reading,
            is_mp4: input.format().name().starts_with("mov,"),
            video_packets: 0,
            rivals: BTreeMap::new(),
            video_end: 0.0,
            covered: None,
            splicer: matches!(input.format().name(), "mpegts" | "mpeg").then(Splicer::new),
            has_upper_layer: false,
            unreadable: None,
            ends_blank: false,
            cut: None,
            length: None,
            consumed: 0,
            input,
        })
    }

    /// The video track.
    pub fn video(&self) -> &Track {
        &self.video
    }

    /// The audio and subtitle tracks, by stream number.
    pub(crate) fn side_tracks(&self) -> Vec<(usize, Track)> {
        let tracks = self.input.streams().filter_map(|stream| {
            let kind = match stream.parameters().medium() {
                Type::Audio => Kind::Audio,
                Type::Subtitle => Kind::Subtitle,
                _ => return None,
            };
            Some((stream.index(), track_of(&stream, kind)))
        });
        tracks.collect()
    }

    pub(crate) fn metadata(&self) -> Metadata {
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
        }
    }
}

fn encrypted() -> Error {
    Error::Unsupported("the source is encrypted".into())
}

fn head_of(input: &mut impl Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    match input.take(truncation::HEAD).read_to_end(&mut head)? {
        0 => Err(Error::Empty),
        _ => Ok(head),
    }
}

fn is_video(stream: &av::Stream<'_>) -> bool {
    stream.parameters().medium() == Type::Video && !is_cover(stream)
}

fn is_cover(stream: &av::Stream<'_>) -> bool {
    stream.disposition().contains(Disposition::ATTACHED_PIC)
}

fn time_base_of(stream: &av::Stream<'_>) -> Ratio {
    Ratio::known(stream.time_base()).unwrap_or(Ratio::MICROSECOND)
}

pub(crate) fn track_of(stream: &av::Stream<'_>, kind: Kind) -> Track {
    Track {
        codec: ffi::codec_of(&stream.parameters(), kind),
        time_base: time_base_of(stream),
        start: Some(stream.start_time()).filter(|&time| time != av::ffi::AV_NOPTS_VALUE),
        tags: tags_of(&stream.metadata(), |key| {
            matches!(key, "language" | "title")
        }),
        disposition: stream.disposition().bits(),
    }
}
