//! Writes encoded video and the other tracks into MP4 or Matroska, the same bytes every time.

use std::{fmt, path::Path};

use ffmpeg_next::{self as av, format::context::Output};
use serde::{Deserialize, Serialize};

use crate::{
    Camera, Codec, Error, Kind, Metadata, Packet, PictureFormat, Ratio, Result, Rotation, Tags,
    Track, Warning, error::During, ffi, lane::Lane, nal, spatial::SpatialBoxes,
};

/// The file format of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    /// MP4, tagged `hvc1`, with its index in front.
    Mp4,
    /// Matroska.
    Matroska,
    /// The tracks of a [`package`](crate::package): each a fragmented MP4, or WebVTT.
    Cmaf,
}

impl Container {
    /// Whether a track can be copied in as it is, and common players will then play it.
    pub fn takes(self, codec: &Codec) -> bool {
        const BOTH: &[&str] = &["aac", "mp3", "ac3", "eac3", "alac", "opus"];
        const MATROSKA: &[&str] = &[
            "mp2",
            "dts",
            "truehd",
            "flac",
            "vorbis",
            "pcm_u8",
            "pcm_s16le",
            "pcm_s24le",
            "pcm_s32le",
            "pcm_s16be",
            "pcm_s24be",
            "pcm_s32be",
            "pcm_f32le",
            "subrip",
            "ass",
            "webvtt",
            "dvd_subtitle",
            "dvb_subtitle",
            "hdmv_pgs_subtitle",
        ];
        let name = codec.name.as_str();
        // MP4 has no code for the lowest rates of MP3, which were never standardised.
        if self == Self::Mp4 && name == "mp3" && codec.sample_rate < 16_000 {
            return false;
        }
        match self {
            Self::Mp4 => BOTH.contains(&name) || name == "mov_text",
            Self::Matroska => BOTH.contains(&name) || MATROSKA.contains(&name),
            Self::Cmaf => ["aac", "ac3", "eac3", "webvtt"].contains(&name),
        }
    }

    /// Few players honour a rotation in Matroska or in a package.
    pub(crate) fn rotation(self) -> Rotation {
        match self {
            Self::Mp4 => Rotation::Signal,
            Self::Matroska | Self::Cmaf => Rotation::Apply,
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mp4 => "MP4",
            Self::Matroska => "Matroska",
            Self::Cmaf => "HLS or DASH",
        })
    }
}

/// Maps the source's times to the output's. Each is converted by itself, so errors never add up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    source: Ratio,
    origin: i64,
    output: Ratio,
}

impl Clock {
    /// The clock for video with the given time base, whose time `origin` becomes zero.
    pub fn new(container: Container, time_base: Ratio, origin: i64) -> Self {
        // An MP4 keeps the source's ticks. They are subdivided if coarse, because track offsets
        // are counted in them, and give way if so fine that durations would overflow. The finest
        // scale divides by all common frame rates.
        const COARSEST: i32 = 10_000;
        const FINEST: i32 = 120_000;
        let output = match (container, time_base.den) {
            (Container::Matroska, _) => Ratio::MILLISECOND,
            (_, scale @ ..=FINEST) => Ratio::new(1, scale * ((COARSEST + scale - 1) / scale)),
            _ => Ratio::new(1, FINEST),
        };
        Self {
            source: time_base,
            origin,
            output,
        }
    }

    /// The time base of the output's video.
    pub fn time_base(&self) -> Ratio {
        self.output
    }

    /// When the picture of source time `time` is shown in the output.
    pub fn output_time(&self, time: i64) -> i64 {
        self.shift(time, self.source, self.output)
    }

    pub(crate) fn shift(&self, time: i64, from: Ratio, to: Ratio) -> i64 {
        from.rescale(
            time.saturating_sub(self.source.rescale(self.origin, from)),
            to,
        )
    }
}

/// A track and its packets, in decoding order and with the source's times.
pub struct Feed<'a> {
    /// The track.
    pub track: Track,
    /// Its packets.
    pub packets: Box<dyn Iterator<Item = Result<Packet>> + 'a>,
}

/// All that goes into an output file.
pub struct Movie<'a> {
    /// The file format.
    pub container: Container,
    /// The mapping of times.
    pub clock: Clock,
    /// The format of the pictures.
    pub format: &'a PictureFormat,
    /// How the video was filmed, if it has two views. The container must then be MP4.
    pub camera: Option<Camera>,
    /// Tags and chapters.
    pub metadata: &'a Metadata,
    /// The video, as H.265 in Annex B, then the other tracks.
    pub feeds: Vec<Feed<'a>>,
}

/// Writes the movie to `path`, which must be absolute.
pub fn mux(mut movie: Movie<'_>, path: &Path) -> Result<Vec<Warning>> {
    let Some((camera, Feed { track, .. })) = movie.camera.zip(movie.feeds.first_mut()) else {
        return write(movie, path);
    };
    let sets = &mut track.codec.extradata;
    let boxes = SpatialBoxes::new(sets, camera);
    *sets = nal::annex_b(nal::hevc_units(sets, false));
    track
        .tags
        .insert("handler_name".into(), boxes.handler_name());
    let warnings = write(movie, path)?;
    boxes.insert(path)?;
    Ok(warnings)
}

fn write(movie: Movie<'_>, path: &Path) -> Result<Vec<Warning>> {
    let (mut output, mut lanes) = open(movie, path, "+faststart")?;
    let mut refused = 0;
    // Interleaving here, rather than in libavformat, holds one packet of each track at a time.
    while let Some((stream, lane)) = (lanes.iter_mut().enumerate())
        .filter(|(_, lane)| lane.next.is_some())
        .min_by_key(|(_, lane)| lane.next_microsecond())
    {
        if let Some(packet) = lane.advance()? {
            refused += u64::from(!put(
                &mut output,
                stream,
                &packet,
                lane.feed.track.codec.kind,
            )?);
        }
    }
    output.write_trailer().during("finish the container")?;
    Ok(Vec::from_iter(refusals(refused)))
}

/// Returns whether the muxer took the packet.
pub(crate) fn put(output: &mut Output, stream: usize, packet: &Packet, kind: Kind) -> Result<bool> {
    let mut packet = packet.to_ffmpeg();
    packet.set_stream(stream);
    match packet.write(output) {
        // Copied sound is first parsed here, and a broadcast often has a broken packet.
        Err(av::Error::InvalidData) if kind == Kind::Audio => Ok(false),
        written => written
            .during("write a packet into the container")
            .map(|_| true),
    }
}

pub(crate) fn refusals(count: u64) -> Option<Warning> {
    let message = format!("{count} packets of sound are damaged, and are left out");
    (count > 0).then(|| Warning::new("source_damaged", message))
}

/// The file with its header written, and a lane for each feed. `flags` are for an MP4's muxer.
pub(crate) fn open<'a>(
    movie: Movie<'a>,
    path: &Path,
    flags: &str,
) -> Result<(Output, Vec<Lane<'a>>)> {
    let output = start(&movie, path, flags)?;
    let lane = |(feed, stream): (_, av::Stream<'_>)| {
        let time_base = Ratio::known(stream.time_base()).unwrap_or(movie.clock.output);
        let frame_duration = movie.format.frame_duration(time_base);
        Lane::new(
            feed,
            movie.container,
            movie.clock,
            time_base,
            frame_duration,
        )
    };
    let lanes = movie
        .feeds
        .into_iter()
        .zip(output.streams())
        .map(lane)
        .collect::<Result<_>>()?;
    Ok((output, lanes))
}

/// Creates the file and writes its header.
fn start(movie: &Movie<'_>, path: &Path, flags: &str) -> Result<Output> {
    crate::init();
    let path = path.to_str().ok_or_else(|| {
        Error::Unsupported(format!("the path {} is not valid UTF-8", path.display()))
    })?;
    let timescale = movie.clock.output.den.to_string();
    let mut options = vec![("fflags", "+bitexact"), ("avoid_negative_ts", "disabled")];
    let muxer = match movie.container {
        Container::Mp4 | Container::Cmaf => {
            options.extend([("movflags", flags), ("movie_timescale", &timescale)]);
            options.extend((movie.container == Container::Cmaf).then_some(("brand", "cmfc")));
            "mp4"
        }
        Container::Matroska => "matroska",
    };
    let mut output = av::format::output_as(path, muxer).during("create the container")?;
    output.set_metadata(dictionary(&movie.metadata.tags));

    for Feed { track, .. } in &movie.feeds {
        let is_video = track.codec.kind == Kind::Video;
        // A tag belongs to the container that it came from.
        let is_hvc1 = is_video && movie.container != Container::Matroska;
        let tag = if is_hvc1 {
            u32::from_le_bytes(*b"hvc1")
        } else {
            0
        };
        let mut stream = output
            .add_stream(av::codec::Id::None)
            .during("add a track")?;
        stream.set_parameters(ffi::parameters_of(&Codec {
            tag,
            ..track.codec.clone()
        })?);
        stream.set_metadata(dictionary(&track.tags));
        stream.set_time_base(match track.codec.kind {
            Kind::Video => movie.clock.output,
            Kind::Audio => Ratio::new(1, track.codec.sample_rate),
            Kind::Subtitle => Ratio::MILLISECOND,
        });
        let mut disposition = track.disposition;
        if is_video {
            disposition |= av::format::stream::Disposition::DEFAULT.bits();
            stream.set_avg_frame_rate(movie.format.frame_rate);
            movie.format.display.write_to(&mut stream);
        }
        ffi::finish_stream(&mut stream, disposition);
    }
    for (id, chapter) in (1..).zip(&movie.metadata.chapters) {
        let shifted = |time| {
            movie
                .clock
                .shift(time, chapter.time_base, Ratio::MILLISECOND)
                .max(0)
        };
        let (start, end) = (
            shifted(chapter.start),
            shifted(chapter.end.max(chapter.start)),
        );
        let title = chapter.title.as_deref().unwrap_or_default();
        output
            .add_chapter(id, Ratio::MILLISECOND, start, end, title)
            .during("add a chapter")?;
    }
    output
        .write_header_with(crate::options(options))
        .during("write the container's header")?;
    Ok(output)
}

fn dictionary(tags: &Tags) -> av::Dictionary<'static> {
    crate::options(
        tags.iter()
            .map(|(key, value)| (key.as_str(), value.as_str())),
    )
}
