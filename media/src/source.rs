//! Opens an untrusted file, chooses its tracks and reads its packets.

use std::{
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
    packet::side_data::Type as AvSide,
};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Kind, Packet, Ratio, Result, Tags, Track, Warning,
    display::Display,
    error::During,
    ffi, limits,
    nal::Syntax,
    splice::{Role, Splicer},
    track::tags_of,
    truncation::{self, Shortfall},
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
    pub(crate) frame_rate: Option<Ratio>,
    pub(crate) reading: Reading,
    /// MP4 or MOV: it has a full index, and an edit list hides the pictures before time zero.
    is_mp4: bool,
    video_packets: i64,
    /// The seconds that the video's packets have covered so far, and those of all tracks.
    video_end: f64,
    covered: Option<Range<f64>>,
    /// For containers whose clock may be reset.
    splicer: Option<Splicer>,
    pub(crate) has_upper_layer: bool,
    /// How many packets are damaged, and when the first of them comes.
    unreadable: Option<(u64, f64)>,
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
            .filter(|stream| stream.parameters().medium() == Type::Video && !is_cover(stream))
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
        limits::check_size(video.codec.width, video.codec.height)?;
        Ok(Self {
            video_stream: stream.index(),
            video,
            display: Display::of_stream(&stream),
            frame_rate: frame_rate.filter(|rate| rate.to_f64() < 1000.0),
            reading,
            is_mp4: input.format().name().starts_with("mov,"),
            video_packets: 0,
            video_end: 0.0,
            covered: None,
            splicer: matches!(input.format().name(), "mpegts" | "mpeg").then(Splicer::new),
            has_upper_layer: false,
            unreadable: None,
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
            let (stated, found) = (
                self.video.time_base.seconds(stream.duration()),
                self.video_end,
            );
            // An edit list alone explains missing packets, and a still ending alone missing time.
            if self.is_mp4
                && self.cut.is_none()
                && self.video_packets < stream.frames()
                && truncation::falls_short(stated, found)
            {
                let message =
                    format!("the source's video claims {stated:.3} s, but ends at {found:.3} s");
                warnings.push(Warning::new("source_damaged", message));
            }
            // WebM keeps transparency beside the pictures, where FFmpeg's own decoders do not look.
            if tags_of(&stream.metadata(), |key| key == "alpha_mode")
                .values()
                .any(|mode| mode == "1")
            {
                warnings.push(Warning::new("alpha_dropped", "transparency is left out"));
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
                let is_kept = kind == AvSide::Stereo3d && self.reading.stereo.is_some();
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
        if let Some(reset) = self
            .splicer
            .as_ref()
            .and_then(|splicer| splicer.first_reset)
        {
            let at = self.video.time_base.seconds(reset) - self.start();
            let message = format!(
                "the source's clock is reset, first at {at:.3} s; its parts are played one after the other"
            );
            warnings.push(Warning::new("clock_reset", message));
        }
        if let Some(reason) = &self.cut {
            let message = format!(
                "{reason}; the output ends with it, at {:.3} s",
                self.elapsed()
            );
            warnings.push(Warning::new(
                "source_damaged",
                format!("the source is damaged: {message}"),
            ));
        } else if let Some((count, at)) = self.unreadable {
            let message =
                format!("{count} packets of the source are damaged, the first near {at:.3} s");
            warnings.push(Warning::new("source_damaged", message));
        }
        warnings
    }

    /// The earliest time so far, in seconds.
    fn start(&self) -> f64 {
        self.covered.as_ref().map_or(0.0, |covered| covered.start)
    }

    /// The seconds that have been read.
    fn elapsed(&self) -> f64 {
        self.covered
            .as_ref()
            .map_or(0.0, |covered| covered.end - covered.start)
    }

    /// Fails, unless the user wants what there is.
    fn cut_off(&mut self, reason: String) -> Result<()> {
        if !self.reading.tolerate_damage {
            return Err(Error::Damaged(format!(
                "{reason}; --tolerate-damage takes what there is"
            )));
        }
        self.cut.get_or_insert(reason);
        Ok(())
    }

    fn note_unreadable(&mut self) {
        let at = self.elapsed();
        self.unreadable.get_or_insert((0, at)).0 += 1;
    }

    /// The next packet of any track, with its stream number. A read error is never the end.
    pub(crate) fn read(&mut self) -> Result<Option<(usize, Packet)>> {
        let mut faults = 0;
        loop {
            let mut packet = av::Packet::empty();
            match packet.read(&mut self.input) {
                // An empty packet repeats the previous picture, which a gap in time does too.
                Ok(()) if packet.size() == 0 => {}
                Ok(()) => return self.take_in(&packet).map(Some),
                Err(av::Error::Eof) => return self.check_end().map(|()| None),
                Err(
                    cause @ (av::Error::InvalidData
                    | av::Error::Other {
                        errno: av::error::EAGAIN,
                    }),
                ) => {
                    if faults == MAX_READ_FAULTS {
                        return self
                            .cut_off(format!("it cannot be read to its end: {cause}"))
                            .map(|()| None);
                    } else if faults == 0 {
                        self.note_unreadable();
                    }
                    faults += 1;
                }
                // Some demuxers report the end of a cut-off file as any other error.
                Err(cause) => {
                    let reason = format!("it cannot be read to its end: {cause}");
                    return match self.is_exhausted() {
                        true => self.cut_off(reason).map(|()| None),
                        false => Err(Error::Damaged(reason)),
                    };
                }
            }
        }
    }

    /// Whether every byte of the file has been read.
    fn is_exhausted(&mut self) -> bool {
        let position = ffi::read_position(&mut self.input);
        self.length
            .is_some_and(|length| position >= length.cast_signed())
    }

    fn take_in(&mut self, read: &av::Packet) -> Result<(usize, Packet)> {
        let (stream, mut packet) = (read.stream(), Packet::from_ffmpeg(read));
        self.consumed = self
            .consumed
            .max((read.position() as i64).saturating_add(read.size() as i64));
        if read.is_corrupt() {
            self.note_unreadable();
        }
        let (role, time_base) = match self.input.stream(stream) {
            Some(_) if stream == self.video_stream => (Role::Video, self.video.time_base),
            Some(sound) if sound.parameters().medium() == Type::Audio => {
                (Role::Sound, time_base_of(&sound))
            }
            _ => (Role::Follower, self.video.time_base),
        };
        if let Some(splicer) = &mut self.splicer {
            splicer.shift(stream, role, &mut packet);
        }
        if let Some(time) = packet.pts.or(packet.dts).filter(|_| role != Role::Follower) {
            let [start, end] =
                [time, time.saturating_add(packet.duration)].map(|time| time_base.seconds(time));
            let covered = self.covered.get_or_insert(start..end);
            *covered = covered.start.min(start)..covered.end.max(end);
            if role == Role::Video {
                self.video_end = self.video_end.max(start);
            }
        }
        if role == Role::Video {
            packet.hidden |= self.is_mp4 && packet.pts.is_some_and(|time| time < 0);
            packet.hidden |= is_only_for_reference(&self.video.codec.name, &packet.data);
            self.video_packets += 1;
            // In a raw stream, FFmpeg may give each layer's picture a packet of its own.
            let syntax =
                Syntax::of(&self.video.codec).filter(|_| packet.key || self.video_packets <= 2);
            self.has_upper_layer |=
                syntax.is_some_and(|syntax| syntax.has_upper_layer(&packet.data));
        }
        limits::check_length(self.elapsed(), self.video_packets)?;
        Ok((stream, packet))
    }

    /// Demuxers take the end of what they can make sense of for the end of the recording.
    fn check_end(&mut self) -> Result<()> {
        let (position, format) = (ffi::read_position(&mut self.input), self.input.format());
        let shortfall = Shortfall {
            format: format.name(),
            stated: Ratio::MICROSECOND.seconds(self.input.duration()),
            found: self.covered.as_ref().map_or(0.0, |covered| covered.end),
            consumed: self.consumed,
            length: self.length.map_or(position, u64::cast_signed),
        };
        shortfall
            .reason()
            .map_or(Ok(()), |reason| self.cut_off(reason))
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

/// Whether the header of a VP8 or VP9 frame says that it is not shown. Its time means nothing.
fn is_only_for_reference(codec: &str, packet: &[u8]) -> bool {
    match (codec, packet) {
        ("vp8", [first, ..]) => first & 0x10 == 0,
        // A superframe, which ends in its index, has a shown frame too.
        ("vp9", [first, .., last]) if last & 0xe0 != 0xc0 => {
            // Profile 3 takes one bit more. Then come show_existing_frame, frame_type and show_frame.
            let flags = first << u8::from(first & 0x30 == 0x30);
            flags & 0b1010 == 0
        }
        _ => false,
    }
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

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("the disk is gone"))
        }
    }

    #[test]
    fn read_error_is_not_the_end_of_the_file_even_where_damage_is_tolerated() {
        for format in ["mpegts", "matroska", "flv"] {
            let options = format!(
                "-v error -f lavfi -i testsrc2=s=96x64:d=30 -c:v libx264 -preset ultrafast -f {format} -"
            );
            let made = std::process::Command::new("ffmpeg")
                .args(options.split(' '))
                .output();
            let bytes = made.unwrap().stdout;
            let pipe = Cursor::new(bytes[..bytes.len() * 3 / 4].to_vec()).chain(Broken);
            let reading = Reading {
                tolerate_damage: true,
                ..Reading::default()
            };
            let mut packets = Source::from_pipe(pipe, reading).unwrap();
            let error = packets.find_map(Result::err).map(|error| error.to_string());
            assert!(
                error.is_some_and(|error| error.contains("cannot be read to its end")),
                "{format}"
            );
        }
    }
}
