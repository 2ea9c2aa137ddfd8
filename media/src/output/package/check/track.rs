//! Measures a track from its segments, and checks what HLS and DASH both ask of tracks.

use std::ops::Range;

use super::{Fault, Files, Result, malformed};
use crate::syntax::{cmaf::InitSegment, sample_entry::SampleEntry};

/// How far a time in a manifest may be off by rounding, in seconds.
pub(super) const ROUNDING: f64 = 0.002;
/// How many seconds other tracks may start or end from the video. Players step over that much, so it
/// is not filled.
const UNFILLED: f64 = 0.1;
/// Audio may be off by this many of its packets more.
const AUDIO_SLACK: f64 = 2.0;
/// A segment may exceed the declared frame rate by this factor, since times jitter.
const FRAME_RATE_SLACK: f64 = 1.15;
/// A segment with fewer frames or seconds than these is too short to have a frame rate.
const MIN_FRAMES: u64 = 10;
const MIN_SECONDS: f64 = 0.125;
/// A declared bit rate may exceed the measured one by this factor, as Apple's specification allows.
const BANDWIDTH_SLACK: f64 = 1.1;

pub(super) struct Segment {
    pub name: String,
    /// In seconds. It lasts until the next segment starts.
    pub time: Range<f64>,
    pub bytes: u64,
    pub first_sample_end: u64,
    samples: u64,
}

pub(super) struct Track {
    /// The name of its playlist, or its id.
    pub name: String,
    pub entry: SampleEntry,
    pub timescale: u32,
    /// There is at least one.
    pub segments: Vec<Segment>,
    /// The duration of its longest sample, in seconds.
    longest_sample: f64,
}

impl Track {
    /// Reads a track, which must have no break, and be decodable from the start of each segment.
    pub(super) fn read(
        files: &mut Files<'_, '_>,
        name: &str,
        header: &str,
        names: &[String],
    ) -> Result<Self> {
        ensure!(!names.is_empty(), "{name} has no segments");
        let init = InitSegment::parse(&files.whole(header)?).ok_or_else(|| malformed(header))?;
        let seconds = |ticks: i64| ticks as f64 / f64::from(init.timescale);
        let (mut segments, mut decoded, mut longest) = (Vec::<Segment>::new(), None, 0);
        for name in names {
            let member = files.member(name)?;
            let found = init.segment(member.size, &mut |range| files.range(member, range))?;
            let found = found.ok_or_else(|| malformed(name))?;
            ensure!(
                found.starts_with_sync,
                "{name} does not start with a keyframe"
            );
            ensure!(
                decoded.is_none_or(|end| end == found.decoded.start),
                "{name} does not continue the segment before it"
            );
            (decoded, longest) = (Some(found.decoded.end), found.longest_sample.max(longest));
            let time = seconds(found.shown.start)..seconds(found.shown.end);
            if let Some(last) = segments.last_mut() {
                last.time.end = time.start;
            }
            segments.push(Segment {
                name: name.clone(),
                time,
                bytes: member.size,
                first_sample_end: found.first_sample_end,
                samples: found.samples,
            });
        }
        Ok(Self {
            name: name.into(),
            segments,
            longest_sample: seconds(longest.into()),
            timescale: init.timescale,
            entry: init.entry,
        })
    }

    pub(super) fn is_video(&self) -> bool {
        self.entry.size.is_some()
    }

    pub(super) fn span(&self) -> Range<f64> {
        self.segments[0].time.start..self.segments[self.segments.len() - 1].time.end
    }

    /// `listed` is the time of each segment, by the manifest.
    pub(super) fn check_times(&self, listed: &[Range<f64>]) -> Result<()> {
        for (segment, listed) in self.segments.iter().zip(listed) {
            let Range { start, end } = segment.time;
            ensure!(
                (start - listed.start).abs() <= ROUNDING && (end - listed.end).abs() <= ROUNDING,
                "{} plays from {start:.3} to {end:.3} s, but is listed from {:.3} to {:.3} s",
                segment.name,
                listed.start,
                listed.end
            );
        }
        Ok(())
    }

    /// Whether the codec string is true of the track. The extensions of AAC need not be in its
    /// header.
    pub(super) fn has_codec(&self, declared: &str) -> bool {
        let own = self.entry.codec.as_str();
        own.eq_ignore_ascii_case(declared)
            || matches!(declared, "mp4a.40.5" | "mp4a.40.29")
                && matches!(own, "mp4a.40.2" | "mp4a.40.5")
    }

    pub(super) fn check_channels(&self, declared: f64) -> Result<()> {
        let own = self.entry.channels.map_or(declared, f64::from);
        let may_be_parametric =
            self.entry.codec.starts_with("mp4a") && (own, declared) == (1.0, 2.0);
        ensure!(
            own == declared || may_be_parametric,
            "{} has {own} channels, but declares {declared}",
            self.name
        );
        Ok(())
    }

    /// `declared` is the size in square pixels.
    pub(super) fn check_display_size(&self, declared: (f64, f64)) -> Result<()> {
        let (width, height) = self.entry.size.unwrap_or_default();
        let width = f64::from(width) * self.entry.sample_aspect_ratio.unwrap_or(1.0);
        ensure!(
            (width - declared.0).abs() <= 1.0 && f64::from(height) == declared.1,
            "{} is shown at {width:.0}x{height}, but declares {:.0}x{}",
            self.name,
            declared.0,
            declared.1
        );
        Ok(())
    }

    /// The declared rate is the highest, so a segment may have fewer frames.
    pub(super) fn check_frame_rate(&self, declared: f64) -> Result<()> {
        for segment in &self.segments {
            let (frames, seconds) = (segment.samples, segment.time.end - segment.time.start);
            let is_short = frames < MIN_FRAMES || seconds < MIN_SECONDS;
            ensure!(
                is_short || frames as f64 <= declared * seconds * FRAME_RATE_SLACK + 1.0,
                "{} has {frames} frames in {seconds:.3} s, but declares {declared:.3} a second",
                segment.name
            );
        }
        Ok(())
    }
}

/// All tracks span the same time, and a player can change renditions at any segment.
pub(super) fn check_alignment(tracks: &[&Track], is_audio_padded: bool) -> Result<()> {
    let video = tracks.iter().find(|track| track.is_video());
    let video = video.ok_or_else(|| Fault::Wrong("it has no video".into()))?;
    // Subtitles start with the audio, whose first packet may come before the first picture.
    let audio = tracks
        .iter()
        .filter(|track| !track.is_video() && track.entry.codec != "wvtt");
    let priming = audio.map(|track| track.longest_sample).fold(0.0, f64::max);
    for track in tracks {
        let (own, wanted) = (track.span(), video.span());
        let slack = match track.entry.codec.as_str() {
            _ if track.is_video() => 0.0,
            "wvtt" => UNFILLED + priming + ROUNDING,
            _ if !is_audio_padded => f64::INFINITY,
            _ => UNFILLED + AUDIO_SLACK * track.longest_sample,
        };
        ensure!(
            (own.start - wanted.start).abs() <= slack && (own.end - wanted.end).abs() <= slack,
            "{} spans {:.3} to {:.3} s, but {} spans {:.3} to {:.3} s",
            track.name,
            own.start,
            own.end,
            video.name,
            wanted.start,
            wanted.end
        );
        let times = [track, video].map(|one| one.segments.iter().map(|segment| &segment.time));
        let [own, wanted] = times;
        ensure!(
            !track.is_video() || own.eq(wanted),
            "{} and {} are cut at different times",
            track.name,
            video.name
        );
    }
    Ok(())
}

/// The peak and the average bit rate of segments of so many seconds and bytes. The peak is that of
/// RFC 8216, 4.1, but no less than the average.
pub(super) fn bit_rates(segments: &[(f64, u64)], target: f64) -> [f64; 2] {
    /// Sums of durations that are exactly at a limit may miss it by this many seconds.
    const EPSILON: f64 = 1e-7;
    let seconds: f64 = segments.iter().map(|segment| segment.0).sum();
    let average = 8.0 * segments.iter().map(|segment| segment.1).sum::<u64>() as f64 / seconds;
    let mut peak = average;
    for first in 0..segments.len() {
        let (mut seconds, mut bytes) = (0.0, 0);
        for segment in &segments[first..] {
            (seconds, bytes) = (seconds + segment.0, bytes + segment.1);
            if seconds > 1.5 * target + EPSILON {
                break;
            } else if seconds >= 0.5 * target - EPSILON {
                peak = peak.max(8.0 * bytes as f64 / seconds);
            }
        }
    }
    [peak, average]
}

/// `allowed` runs from the least that is true to the most that is not overstated.
pub(super) fn check_bit_rate(
    name: &str,
    attribute: &str,
    declared: f64,
    allowed: Range<f64>,
) -> Result<()> {
    // Each track's rate is rounded up, and measured over rounded times.
    ensure!(
        declared >= allowed.start * 0.999 && declared <= allowed.end * BANDWIDTH_SLACK + 3.0,
        "{name} needs {:.0} b/s, but its {attribute} is {declared}",
        allowed.start
    );
    Ok(())
}
