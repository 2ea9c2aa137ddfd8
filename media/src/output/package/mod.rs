//! Packages tracks for streaming: CMAF segments and WebVTT, with an HLS or a DASH manifest.
//!
//! The files go into one tar archive, so that a package is stored, checked and published as one object.

mod archive;
mod bandwidth;
mod check;
mod codecs;
mod cuts;
mod dash;
mod fragments;
mod groups;
mod hls;
mod language;
mod menu;
mod representation;
mod webvtt;
mod wvtt;

use std::path::{Path, PathBuf};

use self::{
    archive::Archive,
    cuts::{AudioCuts, VideoCuts},
    representation::{Representation, Segment, duration_of, of_kind},
};
pub use self::{
    archive::{Member, write_archive},
    check::{Fault, check},
};
use super::{mux::refused_packets_warning, stream::MuxInput};
use crate::{Ratio, Result, Warning, container::Clock, packets::Kind, video::PictureFormat};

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
    /// The formats of the renditions: codec by codec, and the largest of each first.
    pub formats: &'a [PictureFormat],
    /// The renditions' tracks in the same order, then the audio tracks, then their fallbacks, and
    /// then the subtitles.
    pub inputs: Vec<MuxInput<'a>>,
    /// The source time at which each chunk starts, with a keyframe in every rendition.
    pub starts: &'a [i64],
    /// The source time at which the video ends.
    pub end: i64,
    /// The names and bytes of files that no manifest refers to.
    pub thumbnails: Vec<(String, Vec<u8>)>,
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
    let cuts = VideoCuts::of(&package);
    let mut packager = Packager {
        clock: package.clock,
        archive: Archive::create(path)?,
        track_file: path.with_extension("track"),
        representations: Vec::new(),
        audio_numbers: Vec::new(),
        refused: 0,
    };
    let mut segments = Vec::new();
    for (index, input) in package.inputs.into_iter().enumerate() {
        match input.track.codec.kind {
            Kind::Video => segments.push(packager.video(input, &package.formats[index], &cuts)?),
            Kind::Audio => packager.audio(input, package.manifest)?,
            Kind::Subtitle => packager.subtitles(input, package.manifest)?,
        }
    }
    let Packager {
        mut archive,
        mut representations,
        refused,
        ..
    } = packager;
    menu::label(&mut representations);
    for (name, bytes) in package.thumbnails {
        archive.add(name, &bytes)?;
    }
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

/// Adds tracks to an archive, the video first.
struct Packager {
    clock: Clock,
    archive: Archive,
    track_file: PathBuf,
    representations: Vec<Representation>,
    /// The number in the file names of each audio track but the fallbacks. A track without segments
    /// is left out, and takes no number.
    audio_numbers: Vec<Option<usize>>,
    /// How many audio packets the muxer has refused.
    refused: u64,
}

impl Packager {
    /// Returns the rendition's entry of [`Packaged::segments`].
    fn video(
        &mut self,
        input: MuxInput<'_>,
        format: &PictureFormat,
        cuts: &VideoCuts,
    ) -> Result<Vec<usize>> {
        let mut video = Representation::new(&input.track, format, 0);
        let first = self.archive.len() + 1;
        self.fragment(input, &|from, time| cuts.is_cut(from, time), &mut video)?;
        let times = video.starts();
        self.representations.push(video);
        let indices = (cuts.chunk_starts().iter())
            .map(|start| first + times.partition_point(|time| time < start));
        Ok(indices.chain([self.archive.len()]).collect())
    }

    fn audio(&mut self, input: MuxInput<'_>, manifest: Manifest) -> Result<()> {
        let number = match input.track.fallback_for {
            Some(place) => self.audio_numbers.get(place).copied().flatten(),
            None => Some(1 + self.audio_numbers.iter().flatten().count()),
        };
        let Some(number) = number else { return Ok(()) };
        let video = &self.representations[0];
        let cuts = AudioCuts::beside(video, manifest);
        let mut audio = Representation::new(&input.track, &video.format, number);
        self.fragment(input, &|from, time| cuts.is_cut(from, time), &mut audio)?;
        let is_kept = !audio.segments.is_empty();
        if !audio.is_fallback() {
            self.audio_numbers.push(is_kept.then_some(number));
        }
        self.representations.extend(is_kept.then_some(audio));
        Ok(())
    }

    fn fragment(
        &mut self,
        input: MuxInput<'_>,
        is_cut: &dyn Fn(f64, f64) -> bool,
        representation: &mut Representation,
    ) -> Result<()> {
        let header = self.archive.len();
        self.refused += fragments::write(
            input,
            self.clock,
            is_cut,
            representation,
            &self.track_file,
            &mut self.archive,
        )?;
        representation.read_back(&mut self.archive, header)
    }

    fn subtitles(&mut self, input: MuxInput<'_>, manifest: Manifest) -> Result<()> {
        let (video, archive) = (&self.representations[0], &mut self.archive);
        let number = 1 + of_kind(&self.representations, Kind::Subtitle).count();
        let mut text = Representation::new(&input.track, &video.format, number);
        let cues = webvtt::cues(input, self.clock)?;
        archive.add(text.text_name(), webvtt::file(&cues).as_bytes())?;
        match manifest {
            Manifest::Hls => {
                (text.time_base, text.segments) = (video.time_base, video.segments.clone());
                let files = webvtt::segments(&cues, &text.segments, text.time_base);
                for (index, file) in files.iter().enumerate() {
                    text.segments[index].bytes = file.len() as u64;
                    archive.add(text.text_segment_name(index + 1), file.as_bytes())?;
                }
            }
            Manifest::Dash => {
                let duration = (duration_of(&self.representations) * 1e3).round().max(1.0) as i64;
                let segment = wvtt::segment(&cues, duration);
                archive.add(text.header_name(), &wvtt::header())?;
                archive.add(text.segment_name(1), &segment)?;
                text.time_base = Ratio::MILLISECOND;
                text.segments = vec![Segment {
                    start: 0,
                    duration,
                    bytes: segment.len() as u64,
                }];
            }
        }
        self.representations.push(text);
        Ok(())
    }
}
