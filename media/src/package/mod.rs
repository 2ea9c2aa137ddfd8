//! Packages tracks for streaming: CMAF segments and WebVTT, with an HLS or a DASH manifest.
//!
//! The files go into one tar archive, so that a package is stored, checked and published as one object.

mod archive;
mod dash;
mod fragments;
mod hls;
mod stream;
mod webvtt;
mod wvtt;

use std::path::Path;

pub use self::archive::Member;
use self::{
    archive::Archive,
    stream::{Segment, Stream, name_uniquely},
};
use crate::{Clock, Feed, Kind, PictureFormat, Result, Warning, mux::refusals};

/// A segment is a chunk, but one that has lasted this many seconds ends at the next keyframe.
const LONG_SEGMENT: f64 = 15.0;

/// The kind of a package's manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manifest {
    /// `master.m3u8`, and a playlist for each track.
    Hls,
    /// `manifest.mpd`.
    Dash,
}

/// All that goes into a package.
pub struct Package<'a> {
    /// What lists its files.
    pub manifest: Manifest,
    /// The mapping of times.
    pub clock: Clock,
    /// The formats of the renditions, the largest first.
    pub formats: &'a [PictureFormat],
    /// Their tracks in the same order, as H.265 in Annex B, and then the others.
    pub feeds: Vec<Feed<'a>>,
    /// The source time at which each chunk starts, with a keyframe in every rendition.
    pub starts: &'a [i64],
}

/// What has been packaged.
pub struct Packaged {
    /// The files, with the manifest last.
    pub members: Vec<Member>,
    /// For each rendition, places among the `members`: that of each chunk's first segment, and then
    /// the one after its last. The place before the first is its header's.
    pub segments: Vec<Vec<usize>>,
    /// What could not be kept.
    pub warnings: Vec<Warning>,
}

/// Writes the archive to `path`, which must be absolute. One track at a time passes through a file beside it.
pub fn write(package: Package<'_>, path: &Path) -> Result<Packaged> {
    let Package { clock, formats, .. } = package;
    let (mut archive, passage) = (Archive::create(path)?, path.with_extension("track"));
    let starts: Vec<f64> = (package.starts.iter())
        .map(|&time| clock.time_base().seconds(clock.output_time(time)))
        .collect();
    let (mut streams, mut segments, mut refused) = (Vec::<Stream>::new(), Vec::new(), 0);
    for (place, feed) in package.feeds.into_iter().enumerate() {
        let kind = feed.track.codec.kind;
        let number = 1 + streams
            .iter()
            .filter(|stream| stream.kind() == kind)
            .count();
        let format = &formats[if kind == Kind::Video { place } else { 0 }];
        let mut stream = Stream::new(&feed.track, format, number);
        match kind {
            Kind::Subtitle => {
                let (cues, duration) = (
                    webvtt::cues(feed, clock)?,
                    (stream::duration(&streams) * 1e3).ceil() as i64,
                );
                archive.add(stream.text_name(), webvtt::file(&cues).as_bytes())?;
                let segment = wvtt::segment(&cues, duration);
                if package.manifest == Manifest::Dash {
                    archive.add(stream.header_name(), &wvtt::header())?;
                    archive.add(stream.segment_name(1), &segment)?;
                }
                stream.segments = vec![Segment {
                    start: 0,
                    duration,
                    bytes: segment.len() as u64,
                }];
            }
            Kind::Video => {
                let first = archive.len() + 1;
                let is_cut = |from: f64, time: f64| {
                    time - from >= LONG_SEGMENT
                        || starts
                            .binary_search_by(|start| start.total_cmp(&time))
                            .is_ok()
                };
                fragments::write(feed, clock, &is_cut, &mut stream, &passage, &mut archive)?;
                let times = stream.starts();
                let places = starts
                    .iter()
                    .map(|start| first + times.partition_point(|time| time < start));
                segments.push(places.chain([archive.len()]).collect());
            }
            Kind::Audio => {
                // Sound is cut where the pictures are, and as often where it outlasts them.
                let (cuts, longest) = (streams[0].starts(), streams[0].longest().max(1.0));
                let after = |time: f64| cuts[1..].partition_point(|&cut| cut <= time);
                let is_cut = |from: f64, time: f64| {
                    after(time) > after(from) || time >= streams[0].end() && time - from >= longest
                };
                refused +=
                    fragments::write(feed, clock, &is_cut, &mut stream, &passage, &mut archive)?;
            }
        }
        if !stream.segments.is_empty() {
            streams.push(stream);
        }
    }
    name_uniquely(&mut streams);
    let manifests = match package.manifest {
        Manifest::Hls => hls::playlists(&streams),
        Manifest::Dash => vec![dash::manifest(&streams)],
    };
    for (name, text) in manifests {
        archive.add(name, text.as_bytes())?;
    }
    Ok(Packaged {
        members: archive.finish()?,
        segments,
        warnings: Vec::from_iter(refusals(refused)),
    })
}
