//! One track of a package as manifests describe it: its files, its codec and its measured bit
//! rates.

use ffmpeg_next::format::stream::Disposition;

use super::language::to_bcp47;
use crate::{
    Ratio,
    packets::{Kind, Track},
    syntax::nal,
    video::PictureFormat,
};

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
    /// For a player's menu.
    pub label: String,
    pub language: Option<String>,
    pub track: Track,
    /// For video, the rendition's own format. For other tracks, that of the largest rendition.
    pub format: PictureFormat,
    pub time_base: Ratio,
    /// A subtitle track has one segment, which lasts as long as the other tracks.
    pub segments: Vec<Segment>,
}

impl Representation {
    /// `number` counts the tracks of its kind, from 1.
    pub(super) fn new(track: &Track, format: &PictureFormat, number: usize) -> Self {
        let id = match track.codec.kind {
            Kind::Video => format!("{}p", format.size().1),
            Kind::Audio => format!("audio{number}"),
            Kind::Subtitle => format!("subtitles{number}"),
        };
        let language = track.tags.get("language").and_then(|code| to_bcp47(code));
        // Neither HLS nor DASH allows control characters or double quotes in a label.
        let title = (track.tags.get("title"))
            .map(|title| {
                title
                    .replace(
                        |c: char| c.is_control() || "\u{fffe}\u{ffff}".contains(c),
                        " ",
                    )
                    .replace('"', "'")
            })
            .filter(|title| !title.trim().is_empty());
        Self {
            label: title.or(language.clone()).unwrap_or_else(|| id.clone()),
            id,
            language,
            track: track.clone(),
            format: format.clone(),
            time_base: Ratio::MILLISECOND,
            segments: Vec::new(),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        self.track.codec.kind
    }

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

    fn rate(&self, segments: &[Segment]) -> u64 {
        let (bytes, ticks) = (segments.iter()).fold((0, 0), |sums, segment| {
            (sums.0 + segment.bytes, sums.1 + segment.duration)
        });
        (8.0 * bytes as f64 / self.time_base.seconds(ticks.max(1))).ceil() as u64
    }

    /// The mean bit rate, in bits per second.
    pub(super) fn mean_rate(&self) -> u64 {
        self.rate(&self.segments)
    }

    /// The highest bit rate of any segment.
    pub(super) fn peak_rate(&self) -> u64 {
        self.segments
            .chunks(1)
            .map(|one| self.rate(one))
            .max()
            .unwrap_or(0)
    }

    /// The codec string of RFC 6381.
    pub(super) fn codec(&self) -> String {
        let codec = &self.track.codec;
        match codec.name.as_str() {
            "hevc" => hevc_codec(&codec.extradata).unwrap_or_else(|| "hvc1".into()),
            // FFmpeg's profile is the audio object type minus one. Unlike the type in the header,
            // it reflects implicit SBR.
            "aac" if codec.profile >= 0 => format!("mp4a.40.{}", codec.profile + 1),
            "aac" => "mp4a.40.2".into(),
            "ac3" => "ac-3".into(),
            "eac3" => "ec-3".into(),
            "webvtt" => "wvtt".into(),
            other => other.into(),
        }
    }
}

/// ISO/IEC 14496-15, annex E.3, from the profile, tier and level in the sequence parameter set.
fn hevc_codec(parameter_sets: &[u8]) -> Option<String> {
    const SPS: u8 = 33;
    let unit = nal::hevc_units(parameter_sets, false)
        .find(|unit| unit.first().is_some_and(|first| first >> 1 == SPS))?;
    let is_escape = |at: usize| at >= 2 && unit[at - 2..=at] == [0, 0, 3];
    let bytes: Vec<u8> = (3..unit.len())
        .filter(|&at| !is_escape(at))
        .map(|at| unit[at])
        .collect();
    let &[first, a, b, c, d, ref constraints @ .., level] = bytes.first_chunk::<12>()?;
    let tier = if first & 0x20 == 0 { 'L' } else { 'H' };
    let compatible = u32::from_be_bytes([a, b, c, d]).reverse_bits();
    let used = constraints
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1);
    let constraints: String = constraints[..used]
        .iter()
        .map(|byte| format!(".{byte:X}"))
        .collect();
    Some(format!(
        "hvc1.{}.{compatible:X}.{tier}{level}{constraints}",
        first & 0x1f
    ))
}

pub(super) fn of_kind(
    representations: &[Representation],
    kind: Kind,
) -> impl Iterator<Item = &Representation> + Clone {
    representations
        .iter()
        .filter(move |representation| representation.kind() == kind)
}

/// The id of the audio track that plays by default.
pub(super) fn default_audio(representations: &[Representation]) -> Option<&str> {
    let audio = of_kind(representations, Kind::Audio)
        .min_by_key(|representation| !representation.has(Disposition::DEFAULT));
    audio.map(|representation| representation.id.as_str())
}

/// The end of the longest track, in seconds.
pub(super) fn duration_of(representations: &[Representation]) -> f64 {
    representations
        .iter()
        .map(Representation::end)
        .fold(0.0, f64::max)
}

/// Makes labels unique within each kind of track, as HLS requires within a group.
pub(super) fn name_uniquely(representations: &mut [Representation]) {
    for index in 0..representations.len() {
        let (earlier, [representation, ..]) = representations.split_at_mut(index) else {
            return;
        };
        if of_kind(earlier, representation.kind()).any(|other| other.label == representation.label)
        {
            representation.label = format!("{} ({})", representation.label, representation.id);
        }
    }
}
