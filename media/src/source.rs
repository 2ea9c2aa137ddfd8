//! Opens an untrusted file, chooses its tracks and reads its packets.

use std::{
    fs::File,
    io::{Cursor, Read, Seek},
    path::Path,
};

use codec_core::Stereo;
use ffmpeg_next::{
    self as av,
    format::{context::Input, context::StreamIo, stream::Disposition},
    media::Type,
    packet::side_data::Type as AvSide,
};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Kind, Packet, Ratio, Result, Tags, Track, Warning, display::Display, error::During, ffi,
    nal::Syntax, track::tags_of, truncation,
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

/// How many unreadable packets in a row mean that the demuxer will not recover.
const MAX_READ_FAULTS: u32 = 1000;

/// How many seconds a track may end before its stated duration, which writers compute loosely.
const MAX_SHORTFALL: f64 = 0.5;

/// Opens a container through `io`, with no way to reach any other file or URL. `head` are its
/// first bytes, if it may be a raw stream.
pub(crate) fn open_input(io: StreamIo, head: &[u8]) -> Result<Input, av::Error> {
    crate::init();
    let options = [
        ("format_whitelist", FORMATS),
        ("protocol_whitelist", "none"),
    ];
    // FFmpeg knows raw H.265 with a second view only by its name. It opens with a VPS.
    let is_hevc = matches!(head, [0, 0, 1, 0x40, 1, ..] | [0, 0, 0, 1, 0x40, 1, ..]);
    av::format::input_from_stream(
        io,
        is_hevc.then_some("source.hevc"),
        Some(crate::options(options)),
    )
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

/// A file that has video. As an iterator, it gives the packets of that track.
pub struct Source {
    input: Input,
    pub(crate) video_stream: usize,
    pub(crate) video: Track,
    /// What the container says about showing the video.
    pub(crate) display: Display,
    pub(crate) frame_rate: Option<Ratio>,
    /// How each picture holds two eyes, if the user has said so.
    pub stereo: Option<Stereo>,
    /// MP4 or MOV: it has a full index, and an edit list hides the pictures before time zero.
    is_mp4: bool,
    video_packets: i64,
    /// The latest time of any video packet so far.
    video_end: i64,
    pub(crate) has_upper_layer: bool,
    unreadable: u64,
    /// Where in the file the latest packet ends.
    consumed: i64,
}

impl Source {
    /// Opens a file. Its name plays no part in telling its format.
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let length = file.metadata()?.len();
        let head = head_of(&mut file)?;
        file.rewind()?;
        let source = Self::new(StreamIo::from_read_seek(file), &head)?;

        let indexed = source
            .input
            .streams()
            .filter_map(|stream| ffi::indexed_end(&stream));
        let indexed = indexed.max().filter(|_| source.is_mp4);
        let stated = indexed.and_then(|end| u64::try_from(end).ok());
        match stated.or_else(|| truncation::stated_length(&head)) {
            Some(stated) if stated > length => Err(Error::Damaged(format!(
                "it is cut off after {length} of at least {stated} bytes"
            ))),
            _ => Ok(source),
        }
    }

    /// Opens a stream that cannot seek, such as a pipe.
    pub fn from_pipe(mut pipe: impl Read + Send + 'static) -> Result<Self> {
        let head = head_of(&mut pipe)?;
        Self::new(
            StreamIo::from_read(Cursor::new(head.clone()).chain(pipe)),
            &head,
        )
    }

    fn new(io: Result<StreamIo, av::Error>, head: &[u8]) -> Result<Self> {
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
        // Cover art is a video stream too. Among real ones, the first marked as default wins.
        let stream = input
            .streams()
            .filter(|stream| stream.parameters().medium() == Type::Video && !is_cover(stream))
            .min_by_key(|stream| !stream.disposition().contains(Disposition::DEFAULT))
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
        Ok(Self {
            video_stream: stream.index(),
            video: track_of(&stream, Kind::Video),
            display: Display::of_stream(&stream),
            frame_rate: frame_rate.filter(|rate| rate.to_f64() < 1000.0),
            stereo: None,
            is_mp4: input.format().name().starts_with("mov,"),
            video_packets: 0,
            video_end: 0,
            has_upper_layer: false,
            unreadable: 0,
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

    /// A warning for every stream but the video and those that are `handled`. Ask after the last
    /// packet, as some containers add streams on the way.
    pub(crate) fn dropped_streams(&self, handled: impl Fn(usize) -> bool) -> Vec<Warning> {
        let has_chapters = self.input.nb_chapters() > 0;
        let dropped = self.input.streams().filter_map(|stream| {
            let (number, parameters) = (stream.index(), stream.parameters());
            let what = match parameters.medium() {
                _ if number == self.video_stream || handled(number) => return None,
                // MP4 keeps its chapter titles in a stream.
                Type::Data if has_chapters && parameters.id() == av::codec::Id::BIN_DATA => {
                    return None;
                }
                Type::Video if is_cover(&stream) => "cover art",
                Type::Video => "a further video track",
                Type::Audio => "an audio track",
                Type::Subtitle => "a subtitle track",
                Type::Attachment => "an attached file",
                _ => "a data track",
            };
            Some(Warning::new(
                "track_dropped",
                format!("stream {number}, {what}, is left out"),
            ))
        });
        dropped.collect()
    }

    /// What the video loses, other than through conversion. Ask after the last packet.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some(stream) = self.input.stream(self.video_stream) {
            let [stated, found] =
                [stream.duration(), self.video_end].map(|time| self.video.time_base.seconds(time));
            // An edit list alone explains missing packets, and a still ending alone missing time.
            if self.is_mp4 && self.video_packets < stream.frames() && found + MAX_SHORTFALL < stated
            {
                let message =
                    format!("the source's video claims {stated:.3} s, but ends at {found:.3} s");
                warnings.push(Warning::new("source_damaged", message));
            }
            for (kind, code, what) in [
                (
                    AvSide::DOVI_CONF,
                    "dolby_vision_dropped",
                    "Dolby Vision metadata",
                ),
                (
                    AvSide::DataSpherical,
                    "projection_dropped",
                    "the spherical projection",
                ),
                (
                    AvSide::Stereo3d,
                    "stereo_layout_dropped",
                    "the stereoscopic layout",
                ),
            ] {
                let is_kept = kind == AvSide::Stereo3d && self.stereo.is_some();
                if !is_kept && ffi::stream_side_data(&stream, kind).is_some() {
                    warnings.push(Warning::new(code, format!("{what} is left out")));
                }
            }
        }
        if self.has_upper_layer {
            let message =
                "the video has a second view or another layer, and only the base view is kept";
            warnings.push(Warning::new("layer_dropped", message));
        }
        if self.unreadable > 0 {
            let message = format!("{} packets of the source are damaged", self.unreadable);
            warnings.push(Warning::new("source_damaged", message));
        }
        warnings
    }

    /// The next packet of any track, with its stream number. A read error is never the end.
    pub(crate) fn read(&mut self) -> Result<Option<(usize, Packet)>> {
        let mut faults = 0;
        loop {
            let mut packet = av::Packet::empty();
            match packet.read(&mut self.input) {
                // An empty packet repeats the previous picture, which a gap in time does too.
                Ok(()) if packet.size() == 0 => {}
                Ok(()) => {
                    self.consumed = (packet.position() as i64).saturating_add(packet.size() as i64);
                    self.unreadable += u64::from(packet.is_corrupt());
                    let (stream, mut packet) = (packet.stream(), Packet::from_ffmpeg(&packet));
                    if stream == self.video_stream {
                        packet.hidden |= self.is_mp4 && packet.pts.is_some_and(|time| time < 0);
                        self.video_packets += 1;
                        self.video_end = self.video_end.max(packet.pts.unwrap_or(0));
                        // In a raw stream, FFmpeg may give each layer's picture a packet of its own.
                        let syntax = Syntax::of(&self.video.codec)
                            .filter(|_| packet.key || self.video_packets <= 2);
                        self.has_upper_layer |=
                            syntax.is_some_and(|syntax| syntax.has_upper_layer(&packet.data));
                    }
                    return Ok(Some((stream, packet)));
                }
                Err(av::Error::Eof) => {
                    // Y4M has nothing after its last frame, and its demuxer drops half a one.
                    let is_y4m = self.input.format().name() == "yuv4mpegpipe";
                    if is_y4m
                        && self.consumed > 0
                        && ffi::read_position(&mut self.input) > self.consumed
                    {
                        return Err(Error::Damaged("it is cut off in its last frame".into()));
                    }
                    return Ok(None);
                }
                Err(
                    av::Error::InvalidData
                    | av::Error::Other {
                        errno: av::error::EAGAIN,
                    },
                ) if faults < MAX_READ_FAULTS => {
                    self.unreadable += u64::from(faults == 0);
                    faults += 1;
                }
                Err(cause) => {
                    return Err(Error::Damaged(format!(
                        "it cannot be read to its end: {cause}"
                    )));
                }
            }
        }
    }
}

impl Iterator for Source {
    type Item = Result<Packet>;

    /// Every packet that is to be shown has a time, but not a meaningful one: this is for
    /// decoding from start to end.
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.read().transpose()? {
                Ok((stream, _)) if stream != self.video_stream => {}
                Ok((_, packet)) => {
                    return Some(Ok(Packet {
                        pts: Some(0),
                        ..packet
                    }));
                }
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

fn head_of(input: &mut impl Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    match input.take(truncation::HEAD).read_to_end(&mut head)? {
        0 => Err(Error::Empty),
        _ => Ok(head),
    }
}

fn is_cover(stream: &av::Stream<'_>) -> bool {
    stream.disposition().contains(Disposition::ATTACHED_PIC)
}

pub(crate) fn track_of(stream: &av::Stream<'_>, kind: Kind) -> Track {
    Track {
        codec: ffi::codec_of(&stream.parameters(), kind),
        time_base: Ratio::known(stream.time_base()).unwrap_or(Ratio::MICROSECOND),
        start: Some(stream.start_time()).filter(|&time| time != av::ffi::AV_NOPTS_VALUE),
        tags: tags_of(&stream.metadata(), |key| {
            matches!(key, "language" | "title")
        }),
        disposition: stream.disposition().bits(),
    }
}
