//! Lists a source's tracks for people, including those that the output will lack.

use ffmpeg_next::format::stream::Disposition;

use super::{
    demuxer::{frame_rate_of, is_video, track_of},
    input::Source,
};
use crate::{
    Ratio,
    packets::{Color, Kind, Track},
};

/// A longer tag is cut to this many characters, since a file can hold megabytes in one.
const MAX_TAG: usize = 200;

/// What a source states of one track.
#[derive(Debug)]
pub struct TrackSummary {
    /// The stream's number in the source.
    pub stream: usize,
    /// What it carries.
    pub kind: Kind,
    /// FFmpeg's name for the codec, if it knows it.
    pub codec: Option<String>,
    /// The language, unless it is undetermined.
    pub language: Option<String>,
    /// The title.
    pub title: Option<String>,
    /// Whether it is marked as the default.
    pub is_default: bool,
    /// Whether it is marked as forced.
    pub is_forced: bool,
    /// In bits per second.
    pub bit_rate: Option<u64>,
    /// The coded width and height of video.
    pub size: Option<(u32, u32)>,
    /// The nominal frame rate of video.
    pub frame_rate: Option<f64>,
    /// FFmpeg's name for the pixel format of video.
    pub pixel_format: Option<String>,
    /// `pq` or `hlg`.
    pub hdr: Option<&'static str>,
    /// The channel count of audio.
    pub channels: Option<u32>,
    /// The sample rate of audio.
    pub sample_rate: Option<u32>,
}

impl Source {
    /// The video, audio and subtitle tracks, in the source's order. Cover art is no track.
    pub fn inventory(&self) -> Vec<TrackSummary> {
        let videos = self.input.streams().filter(is_video).map(|stream| {
            let rate = frame_rate_of(&self.input, &stream);
            summary(stream.index(), track_of(&stream, Kind::Video), rate)
        });
        let others = self.audio_and_subtitle_tracks().into_iter();
        let others = others.map(|(stream, track)| summary(stream, track, None));
        let mut tracks: Vec<_> = videos.chain(others).collect();
        tracks.sort_by_key(|track| track.stream);
        tracks
    }
}

fn summary(stream: usize, track: Track, frame_rate: Option<Ratio>) -> TrackSummary {
    let (codec, marks) = (
        track.codec,
        Disposition::from_bits_truncate(track.disposition),
    );
    let is_video = codec.kind == Kind::Video;
    let tag = |name: &str| {
        let text = track.tags.get(name).filter(|text| !text.is_empty())?;
        Some(text.chars().take(MAX_TAG).collect::<String>())
    };
    // FFmpeg writes "unknown" as 0.
    let known = |value: i32| (value > 0).then_some(value.cast_unsigned());
    TrackSummary {
        stream,
        kind: codec.kind,
        language: tag("language").filter(|language| language != "und"),
        title: tag("title"),
        is_default: marks.contains(Disposition::DEFAULT),
        is_forced: marks.contains(Disposition::FORCED),
        bit_rate: (codec.bit_rate > 0).then_some(codec.bit_rate.cast_unsigned()),
        size: (known(codec.width).zip(known(codec.height))).filter(|_| is_video),
        frame_rate: frame_rate.map(Ratio::to_f64),
        pixel_format: codec.format.filter(|_| is_video),
        hdr: match codec.color.transfer {
            Color::PQ => Some("pq"),
            Color::HLG => Some("hlg"),
            _ => None,
        },
        channels: known(codec.channels),
        sample_rate: known(codec.sample_rate),
        codec: Some(codec.name).filter(|name| name != "none" && name != "unknown_codec"),
    }
}
