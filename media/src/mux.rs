//! Writes encoded video and the other tracks into MP4 or Matroska, the same bytes every time.

use std::{cmp::Reverse, collections::BinaryHeap, fmt, path::Path};

use ffmpeg_next::{self as av, format::context::Output};
use serde::{Deserialize, Serialize};

use crate::{
    Camera, Codec, Error, Kind, Metadata, Packet, PictureFormat, Ratio, Result, Rotation, Tags,
    Track, Warning, error::During, ffi, nal, spatial::SpatialBoxes,
};

/// The file format of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    /// MP4, tagged `hvc1`, with its index in front.
    Mp4,
    /// Matroska.
    Matroska,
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
        BOTH.contains(&name)
            || match self {
                Self::Mp4 => name == "mov_text",
                Self::Matroska => MATROSKA.contains(&name),
            }
    }

    /// Few players honour Matroska's way of signalling a rotation.
    pub(crate) fn rotation(self) -> Rotation {
        match self {
            Self::Mp4 => Rotation::Signal,
            Self::Matroska => Rotation::Apply,
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mp4 => "MP4",
            Self::Matroska => "Matroska",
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
            (Container::Mp4, scale @ ..=FINEST) => {
                Ratio::new(1, scale * ((COARSEST + scale - 1) / scale))
            }
            (Container::Mp4, _) => Ratio::new(1, FINEST),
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

    fn shift(&self, time: i64, from: Ratio, to: Ratio) -> i64 {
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
    let mut output = start(&movie, path)?;
    let Movie {
        container,
        clock,
        format,
        feeds,
        ..
    } = movie;
    let mut lanes = Vec::new();
    for (feed, stream) in feeds.into_iter().zip(output.streams()) {
        let time_base = Ratio::known(stream.time_base()).unwrap_or(clock.output);
        let frame_duration = format.frame_rate.inverse().rescale(1, time_base).max(1);
        lanes.push(Lane::new(
            feed,
            container,
            clock,
            time_base,
            frame_duration,
        )?);
    }

    let mut refused = 0;
    // Interleaving here, rather than in libavformat, holds one packet of each track at a time.
    while let Some((stream, lane)) = (lanes.iter_mut().enumerate())
        .filter(|(_, lane)| lane.next.is_some())
        .min_by_key(|(_, lane)| lane.next_microsecond())
    {
        if let Some(packet) = lane.advance()? {
            let mut packet = packet.to_ffmpeg();
            packet.set_stream(stream);
            match packet.write(&mut output) {
                // Copied sound is first parsed here, and a broadcast often has a broken packet.
                Err(av::Error::InvalidData) if lane.feed.track.codec.kind == Kind::Audio => {
                    refused += 1
                }
                written => drop(written.during("write a packet into the container")?),
            }
        }
    }
    output.write_trailer().during("finish the container")?;
    let message = format!("{refused} packets of sound are damaged, and are left out");
    Ok(Vec::from_iter(
        (refused > 0).then(|| Warning::new("source_damaged", message)),
    ))
}

/// Creates the file and writes its header.
fn start(movie: &Movie<'_>, path: &Path) -> Result<Output> {
    crate::init();
    let path = path.to_str().ok_or_else(|| {
        Error::Unsupported(format!("the path {} is not valid UTF-8", path.display()))
    })?;
    let timescale = movie.clock.output.den.to_string();
    let mut options = vec![("fflags", "+bitexact"), ("avoid_negative_ts", "disabled")];
    let muxer = match movie.container {
        Container::Mp4 => {
            options.extend([("movflags", "+faststart"), ("movie_timescale", &timescale)]);
            "mp4"
        }
        Container::Matroska => "matroska",
    };
    let mut output = av::format::output_as(path, muxer).during("create the container")?;
    output.set_metadata(dictionary(&movie.metadata.tags));

    for Feed { track, .. } in &movie.feeds {
        let is_video = track.codec.kind == Kind::Video;
        // A tag belongs to the container that it came from.
        let is_hvc1 = is_video && movie.container == Container::Mp4;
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

/// One track on its way into the file, with its next packet already on the output's clock.
struct Lane<'a> {
    feed: Feed<'a>,
    container: Container,
    clock: Clock,
    time_base: Ratio,
    frame_duration: i64,
    next: Option<Packet>,
    last_dts: Option<i64>,
    /// Presentation times of the video that have not yet served as a decoding time.
    waiting: BinaryHeap<Reverse<i64>>,
}

impl<'a> Lane<'a> {
    fn new(
        feed: Feed<'a>,
        container: Container,
        clock: Clock,
        time_base: Ratio,
        frame_duration: i64,
    ) -> Result<Self> {
        let waiting = BinaryHeap::new();
        let mut lane = Self {
            feed,
            container,
            clock,
            time_base,
            frame_duration,
            next: None,
            last_dts: None,
            waiting,
        };
        lane.advance()?;
        Ok(lane)
    }

    fn next_microsecond(&self) -> Option<i64> {
        Some(
            self.time_base
                .rescale(self.next.as_ref()?.dts?, Ratio::MICROSECOND),
        )
    }

    /// Takes the next packet, and reads the one after it.
    fn advance(&mut self) -> Result<Option<Packet>> {
        let current = self.next.take();
        while let Some(mut packet) = self.feed.packets.next().transpose()? {
            let time = packet
                .pts
                .ok_or_else(|| Error::Stored("a packet has no time".into()))?;
            let shifted = |time| {
                self.clock
                    .shift(time, self.feed.track.time_base, self.time_base)
            };
            let (start, end) = (shifted(time), shifted(time.saturating_add(packet.duration)));
            let times = match self.feed.track.codec.kind {
                Kind::Video => Some((start, self.decoding_time(start)?)),
                Kind::Audio => self
                    .sound_time(start, packet.hidden)
                    .map(|time| (time, time)),
                Kind::Subtitle => self.subtitle_time(start, end).map(|time| (time, time)),
            };
            if let Some((pts, dts)) = times {
                packet.duration = match self.feed.track.codec.kind {
                    Kind::Subtitle => end.saturating_sub(pts).max(0),
                    _ => end.saturating_sub(start),
                };
                (packet.pts, packet.dts, self.last_dts) = (Some(pts), Some(dts), Some(dts));
                self.next = Some(packet);
                break;
            }
        }
        Ok(current)
    }

    /// The n-th packet is decoded when the picture `reorder_depth` places before the n-th is shown.
    fn decoding_time(&mut self, pts: i64) -> Result<i64> {
        if self.last_dts.is_none() {
            let lead_in = 1..=i64::from(self.feed.track.codec.reorder_depth);
            self.waiting
                .extend(lead_in.map(|count| Reverse(pts - count * self.frame_duration)));
        }
        self.waiting.push(Reverse(pts));
        let dts = self.waiting.pop().map_or(pts, |Reverse(earliest)| earliest);
        if self.last_dts.is_some_and(|last| dts < last) {
            return Err(Error::Stored("the video's packets are out of order".into()));
        }
        Ok(dts)
    }

    fn sound_time(&self, mut time: i64, hidden: bool) -> Option<i64> {
        let Track {
            codec, time_base, ..
        } = &self.feed.track;
        if self.container == Container::Matroska {
            // Players take Opus's priming off its times, and before FFmpeg 6 the muxer does not add it.
            if codec.name == "opus" && av::format::version() >> 16 < 60 {
                let priming = codec.initial_padding.into();
                time = time.saturating_add(Ratio::new(1, 48_000).rescale(priming, self.time_base));
            }
            // With no edit list to hide it, what the source hid would be heard.
            return (!hidden).then(|| time.max(self.last_dts.unwrap_or(0)));
        }
        let Some(last) = self.last_dts else {
            return Some(time);
        };
        // Undo the rounding of a container that counts more coarsely than in samples.
        let seamless = last.saturating_add(codec.frame_size.into());
        if time.abs_diff(seamless) <= time_base.rescale(2, self.time_base).unsigned_abs() {
            time = seamless;
        }
        Some(time.max(last.saturating_add(1)))
    }

    /// `None` for a subtitle that is over before the output starts.
    fn subtitle_time(&self, start: i64, end: i64) -> Option<i64> {
        // MP4 cannot start two samples at once.
        let step = i64::from(self.container == Container::Mp4);
        let earliest = self.last_dts.map_or(0, |last| last.saturating_add(step));
        (end >= 0).then_some(start.max(earliest))
    }
}
