//! One track of a package as manifests describe it: its files and their times.

use ffmpeg_next::format::stream::Disposition;

use super::{archive::Archive, language::to_bcp47};
use crate::{
    Error, Ratio, Result,
    packets::{Kind, Track},
    syntax::cmaf::InitSegment,
    video::PictureFormat,
};

/// Audio comes in whole packets, so it may end this many seconds after the video without making
/// the package longer.
pub(super) const AUDIO_OVERHANG: f64 = 0.5;

#[derive(Clone)]
pub(super) struct Segment {
    /// In ticks of the track's time base, as is `duration`.
    pub start: i64,
    pub duration: i64,
    pub bytes: u64,
}

impl Segment {
    pub(super) fn at(start: i64) -> Self {
        Self {
            start,
            duration: 0,
            bytes: 0,
        }
    }
}

pub(super) struct Representation {
    /// What the names of its files start with.
    pub id: String,
    /// Its number among the tracks of its kind, from 1. A fallback has that of its original.
    pub number: usize,
    /// For a player's menu.
    pub label: String,
    pub language: Option<String>,
    pub track: Track,
    /// For video, the rendition's own format. For other tracks, that of the largest rendition.
    pub format: PictureFormat,
    pub time_base: Ratio,
    pub segments: Vec<Segment>,
    /// For each segment of video, how many bytes there are up to the end of its first keyframe.
    pub keyframe_ends: Vec<u64>,
}

impl Representation {
    pub(super) fn new(track: &Track, format: &PictureFormat, number: usize) -> Self {
        let (height, codec) = (format.size().1, &track.codec.name);
        let id = match track.codec.kind {
            Kind::Video if codec == "hevc" => format!("{height}p"),
            Kind::Video => format!("{height}p-{codec}"),
            Kind::Audio if track.fallback_for.is_some() => format!("audio{number}-aac"),
            Kind::Audio => format!("audio{number}"),
            Kind::Subtitle => format!("subtitles{number}"),
        };
        Self {
            id,
            number,
            label: String::new(),
            language: track.tags.get("language").and_then(|code| to_bcp47(code)),
            track: track.clone(),
            format: format.clone(),
            time_base: Ratio::MILLISECOND,
            segments: Vec::new(),
            keyframe_ends: Vec::new(),
        }
    }

    /// Takes note of what only the muxer knew, from the files that it wrote. They are in the archive
    /// from the index `header` on.
    pub(super) fn read_back(&mut self, archive: &mut Archive, header: usize) -> Result<()> {
        if self.segments.is_empty() {
            return Ok(());
        }
        let malformed = || Error::Unsupported(format!("the segments of {} are malformed", self.id));
        let init = archive.read(header, 0..archive.size_of(header))?;
        let init = InitSegment::parse(&init).ok_or_else(malformed)?;
        let mut written = Vec::new();
        for index in (header + 1..).take(self.segments.len()) {
            let segment = init.segment(archive.size_of(index), &mut |range| {
                archive.read(index, range)
            })?;
            written.push(segment.ok_or_else(malformed)?);
        }
        if self.kind() == Kind::Video {
            self.keyframe_ends = written.iter().map(|one| one.first_sample_end).collect();
            return Ok(());
        }
        // The muxer joins short packets of E-AC-3, and closes the gap that a refused packet leaves
        // at the end of a segment.
        let mut end = written.last().map_or(0, |last| last.shown.end);
        for (segment, written) in self.segments.iter_mut().zip(&written).rev() {
            segment.start = written.shown.start;
            segment.duration = (end - segment.start).max(1);
            end = segment.start;
        }
        // A broadcast may change its channels after the first packet, from which the header is made.
        // Parametric stereo is two channels, though its header says one.
        let codec = &mut self.track.codec;
        let stated = (init.entry.channels).filter(|&count| count > 1 || codec.name != "aac");
        codec.channels = stated.map_or(codec.channels, u32::cast_signed);
        Ok(())
    }

    /// Whether it is the stereo AAC version of another track.
    pub(super) fn is_fallback(&self) -> bool {
        self.track.fallback_for.is_some()
    }

    /// Its BCP 47 tag, which says "undetermined" for a track without a language.
    pub(super) fn language_tag(&self) -> &str {
        self.language.as_deref().unwrap_or("und")
    }

    pub(super) fn kind(&self) -> Kind {
        self.track.codec.kind
    }

    /// Whether it has any of these flags.
    pub(super) fn has(&self, disposition: Disposition) -> bool {
        self.track.disposition & disposition.bits() != 0
    }

    pub(super) fn header_name(&self) -> String {
        format!("{}-init.mp4", self.id)
    }

    /// `number` counts from 1.
    pub(super) fn segment_name(&self, number: impl std::fmt::Display) -> String {
        format!("{}-{number}.m4s", self.id)
    }

    pub(super) fn text_name(&self) -> String {
        format!("{}.vtt", self.id)
    }

    pub(super) fn text_segment_name(&self, number: usize) -> String {
        format!("{}-{number}.vtt", self.id)
    }

    /// The start of each segment, in seconds.
    pub(super) fn starts(&self) -> Vec<f64> {
        self.segments
            .iter()
            .map(|segment| self.time_base.seconds(segment.start))
            .collect()
    }

    /// When the last segment ends, in seconds.
    pub(super) fn end(&self) -> f64 {
        (self.segments.last()).map_or(0.0, |last| {
            self.time_base.seconds(last.start + last.duration)
        })
    }

    /// The duration of the longest segment, in seconds.
    pub(super) fn longest(&self) -> f64 {
        let longest = self.segments.iter().map(|segment| segment.duration).max();
        self.time_base.seconds(longest.unwrap_or(0))
    }
}

pub(super) fn of_kind(
    representations: &[Representation],
    kind: Kind,
) -> impl Iterator<Item = &Representation> + Clone {
    representations
        .iter()
        .filter(move |representation| representation.kind() == kind)
}

/// How long the package plays, in seconds.
pub(super) fn duration_of(representations: &[Representation]) -> f64 {
    let video = representations[0].end();
    let ends = representations.iter().map(Representation::end);
    ends.filter(|&end| end > video + AUDIO_OVERHANG)
        .fold(video, f64::max)
}
