//! Verifies audio: measures what a track decodes to before it is muxed, and compares the output
//! with that.
//!
//! Both sides are measured alike, so damage that a copied track had in the source is no fault of the
//! output.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{decode::AudioDecoder, pad::MAX_UNFILLED, plan::Span, prepare::AudioJob};
use crate::{
    Ratio, Result,
    container::Container,
    packets::{Packet, Track},
    syntax::aac,
};

/// A container may hide or show one frame more at each end of a track, for priming and padding.
const SLACK_FRAMES: f64 = 2.0;
/// The least slack, in seconds. MP4 joins short frames of E-AC-3 into samples of up to 32 ms.
const MIN_SLACK: f64 = 0.035;

/// What a track decodes to. Times are in seconds from the start of the output.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MeasuredAudio {
    codec: String,
    /// The channels and the sample rate of the first frame.
    format: Option<(usize, i32)>,
    /// From the first frame to the end of the last.
    times: Option<Range<f64>>,
    /// The length of all frames together.
    seconds: f64,
    longest_frame: f64,
    /// How many packets are damaged.
    damaged: u64,
}

/// Measures a track, packet by packet.
pub(crate) struct AudioMeter {
    /// `None` if FFmpeg has no decoder for the track.
    decoder: Option<AudioDecoder>,
    time_base: Ratio,
    /// The time on the track's clock at which the output starts, in seconds.
    origin: f64,
    measured: MeasuredAudio,
}

impl AudioMeter {
    pub(crate) fn new(track: &Track, origin: f64) -> Self {
        Self {
            decoder: AudioDecoder::without_skipping(track).ok(),
            time_base: track.time_base,
            origin,
            measured: MeasuredAudio {
                codec: track.codec.name.clone(),
                ..MeasuredAudio::default()
            },
        }
    }

    pub(crate) fn add(&mut self, packet: &Packet) {
        let all = &mut self.measured;
        let Some(frame) = self.decoder.as_mut().and_then(|one| one.examine(packet)) else {
            all.damaged += 1;
            return;
        };
        if frame.samples == 0 {
            return;
        }
        all.format.get_or_insert((frame.channels, frame.rate));
        all.longest_frame = all.longest_frame.max(frame.seconds());
        let start = match packet.pts {
            Some(time) => self.time_base.seconds(time) - self.origin,
            None => all.times.as_ref().map_or(0.0, |times| times.end),
        };
        // What lies before time zero only primes the decoder.
        let (start, end) = (start.max(0.0), start + frame.seconds());
        if end > start {
            all.seconds += end - start;
            let times = all.times.get_or_insert(start..end);
            times.end = times.end.max(end);
        }
    }

    pub(crate) fn finish(self) -> MeasuredAudio {
        self.measured
    }
}

/// What an audio track of the output must decode to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ExpectedAudio {
    /// Names the track in errors.
    name: String,
    planned: MeasuredAudio,
    /// How far the output's times and length may be off, in seconds.
    slack: f64,
    /// For a track that spans a package, the length of that in seconds.
    span: Option<f64>,
}

impl ExpectedAudio {
    /// Measures a track that is ready for the container.
    pub(super) fn new(
        job: &AudioJob<'_>,
        track: &Track,
        packets: &mut dyn Iterator<Item = Result<Packet>>,
        span: Span,
        fills_span: bool,
    ) -> Result<Self> {
        let span = span.seconds();
        let mut meter = AudioMeter::new(track, span.start);
        let (mut first_config, mut latest, mut overlapping) = (None, None, 0_u32);
        for packet in packets {
            let packet = packet?;
            if packet.hidden && job.container == Container::Matroska {
                continue;
            }
            overlapping += u32::from(packet.pts <= latest);
            latest = latest.max(packet.pts);
            // The muxer drops ADTS headers, and with them what a damaged one told the decoder.
            let config = aac::config_of_adts(&packet.data).filter(|_| track.codec.name == "aac");
            match config == *first_config.get_or_insert(config) || config.is_none() {
                true => meter.add(&packet),
                false => meter.measured.damaged += 1,
            }
        }
        let planned = meter.finish();
        // The muxer undoes the rounding of a coarse time base, delays overlapping packets by a
        // sample each, and may keep or refuse a damaged one.
        let frames = SLACK_FRAMES + planned.damaged as f64;
        let slack = (frames * planned.longest_frame).max(MIN_SLACK)
            + track.time_base.seconds(2)
            + f64::from(overlapping) / f64::from(track.codec.sample_rate.max(1));
        let role = job.plan.fallback_for.map_or("sound", |_| "AAC fallback");
        Ok(Self {
            name: format!("the {role} of stream {}", job.stream),
            planned,
            slack,
            span: fills_span.then_some(span.end - span.start),
        })
    }

    /// Describes the first way in which a track of the output is not as planned.
    pub fn fault_of(&self, found: &MeasuredAudio) -> Option<String> {
        Some(format!("{} {}", self.name, self.difference(found)?))
    }

    fn difference(&self, found: &MeasuredAudio) -> Option<String> {
        let planned = &self.planned;
        if found.codec != planned.codec {
            return Some(format!("is {}, not {}", found.codec, planned.codec));
        }
        // No more can be said of a track that could not be decoded in the source either.
        let ((channels, rate), wanted) = planned.format.zip(planned.times.as_ref())?;
        if found.damaged > planned.damaged {
            let count = found.damaged - planned.damaged;
            return Some(format!("has {count} packets that cannot be decoded"));
        }
        let Some((format, times)) = found.format.zip(found.times.as_ref()) else {
            return Some("is empty".into());
        };
        if format != (channels, rate) {
            return Some(format!(
                "has {} channels at {} Hz, not {channels} at {rate} Hz",
                format.0, format.1
            ));
        }
        for (what, found, wanted) in [
            ("starts at", times.start, wanted.start),
            ("ends at", times.end, wanted.end),
            ("decodes to", found.seconds, planned.seconds),
        ] {
            if (found - wanted).abs() > self.slack {
                return Some(format!("{what} {found:.3} s, not {wanted:.3} s"));
            }
        }
        let length = self.span?;
        (times.start.max(length - times.end) > MAX_UNFILLED + self.slack).then(|| {
            format!(
                "plays from {:.3} s to {:.3} s of the package's {length:.3} s",
                times.start, times.end
            )
        })
    }
}
