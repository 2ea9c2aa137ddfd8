//! Describes a source's tracks for its job's page.

use media::{Source, TrackSummary, packets::Kind};
use protocol::job::SourceTrack;

pub(super) fn of(source: &Source) -> Vec<SourceTrack> {
    source.inventory().into_iter().map(describe).collect()
}

fn describe(track: TrackSummary) -> SourceTrack {
    let (width, height) = track.size.unzip();
    let kind = match track.kind {
        Kind::Video => "video",
        Kind::Audio => "audio",
        Kind::Subtitle => "subtitle",
    };
    SourceTrack {
        stream: track.stream as u32,
        kind: kind.into(),
        codec: track.codec,
        language: track.language,
        title: track.title,
        default: track.is_default,
        forced: track.is_forced,
        bitrate: track.bit_rate,
        width,
        height,
        frame_rate: track.frame_rate.map(|rate| rate as f32),
        pixel_format: track.pixel_format,
        hdr: track.hdr.map(Into::into),
        channels: track.channels,
        sample_rate: track.sample_rate,
    }
}
