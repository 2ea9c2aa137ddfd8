//! Packages tracks for streaming: CMAF segments and WebVTT, with an HLS or a DASH manifest.
//!
//! The files go into one tar archive, so that a package is stored, checked and published as one object.

mod archive;
mod dash;
mod fragments;
mod hls;
mod language;
mod representation;
mod webvtt;
mod wvtt;

use std::path::Path;

pub use self::archive::Member;
use self::{
    archive::Archive,
    representation::{Representation, Segment, duration_of, name_uniquely},
};
use super::{mux::refused_packets_warning, stream::MuxInput};
use crate::{Result, Warning, container::Clock, packets::Kind, video::PictureFormat};

/// Each chunk is one segment, except that a segment ends at the next keyframe once it has lasted
/// this many seconds.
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
    /// The kind of manifest to write.
    pub manifest: Manifest,
    /// The mapping of times.
    pub clock: Clock,
    /// The formats of the renditions, the largest first.
    pub formats: &'a [PictureFormat],
    /// The renditions' tracks in the same order, as H.265 in Annex B, and then the audio and
    /// subtitles.
    pub inputs: Vec<MuxInput<'a>>,
    /// The source time at which each chunk starts, with a keyframe in every rendition.
    pub starts: &'a [i64],
}

/// What has been packaged.
pub struct Packaged {
    /// The files, with the manifest last.
    pub members: Vec<Member>,
    /// For each rendition, indices into `members`: the first segment of each chunk, and then one
    /// past the rendition's last segment. Its initialization segment comes just before its first
    /// segment.
    pub segments: Vec<Vec<usize>>,
    /// What could not be kept.
    pub warnings: Vec<Warning>,
}

/// Writes the archive to `path`, which must be absolute. Each track is first muxed into a temporary
/// file beside it.
pub fn write(package: Package<'_>, path: &Path) -> Result<Packaged> {
    let Package { clock, formats, .. } = package;
    let (mut archive, track_file) = (Archive::create(path)?, path.with_extension("track"));
    let starts: Vec<f64> = (package.starts.iter())
        .map(|&time| clock.time_base().seconds(clock.output_time(time)))
        .collect();
    let (mut representations, mut segments, mut refused) =
        (Vec::<Representation>::new(), Vec::new(), 0);
    for (index, input) in package.inputs.into_iter().enumerate() {
        let kind = input.track.codec.kind;
        let number = 1 + representations
            .iter()
            .filter(|representation| representation.kind() == kind)
            .count();
        let format = &formats[if kind == Kind::Video { index } else { 0 }];
        let mut representation = Representation::new(&input.track, format, number);
        match kind {
            Kind::Subtitle => {
                let (cues, duration) = (
                    webvtt::cues(input, clock)?,
                    (duration_of(&representations) * 1e3).ceil() as i64,
                );
                archive.add(representation.text_name(), webvtt::file(&cues).as_bytes())?;
                let segment = wvtt::segment(&cues, duration);
                if package.manifest == Manifest::Dash {
                    archive.add(representation.header_name(), &wvtt::header())?;
                    archive.add(representation.segment_name(1), &segment)?;
                }
                representation.segments = vec![Segment {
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
                fragments::write(
                    input,
                    clock,
                    &is_cut,
                    &mut representation,
                    &track_file,
                    &mut archive,
                )?;
                let times = representation.starts();
                let indices = starts
                    .iter()
                    .map(|start| first + times.partition_point(|time| time < start));
                segments.push(indices.chain([archive.len()]).collect());
            }
            Kind::Audio => {
                // Audio is cut at the video's segment boundaries. After the video's end, it is cut
                // at the length of the longest video segment.
                let (cuts, longest) = (
                    representations[0].starts(),
                    representations[0].longest().max(1.0),
                );
                let after = |time: f64| cuts[1..].partition_point(|&cut| cut <= time);
                let is_cut = |from: f64, time: f64| {
                    after(time) > after(from)
                        || time >= representations[0].end() && time - from >= longest
                };
                refused += fragments::write(
                    input,
                    clock,
                    &is_cut,
                    &mut representation,
                    &track_file,
                    &mut archive,
                )?;
            }
        }
        if !representation.segments.is_empty() {
            representations.push(representation);
        }
    }
    name_uniquely(&mut representations);
    let manifests = match package.manifest {
        Manifest::Hls => hls::playlists(&representations),
        Manifest::Dash => vec![dash::manifest(&representations)],
    };
    for (name, text) in manifests {
        archive.add(name, text.as_bytes())?;
    }
    Ok(Packaged {
        members: archive.finish()?,
        segments,
        warnings: Vec::from_iter(refused_packets_warning(refused)),
    })
}
