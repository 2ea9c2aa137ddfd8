//! Declares a level and tier that allow the stream as it was really encoded, and checks those of an
//! output.
//!
//! An encoder chooses its level before it has seen a picture, from their size and rate. Only the
//! finished packets show their bit rate, the buffer that they need, and the largest picture. The
//! level is raised to the lowest that allows those, and is never lowered, so the encoder's choice
//! of reference pictures stays valid.

mod limits;

use self::limits::{Limits, Standard};
use crate::{
    Ratio, Warning,
    packets::{Codec, Packet, TableEntry, Track},
    syntax::level::{self, Level},
};

/// How full the decoder's buffer is taken to be at the start. A player should not have to wait until
/// it is full, and a capped stream starts the same way.
const INITIAL_FULLNESS: f64 = 0.75;
/// The mean bit rate is taken over at least this many seconds, as a few pictures have none to speak of.
const MIN_MEAN_SECONDS: f64 = 0.5;
/// What the container may add to a packet's share of a limit, by rounding times and framing units.
const CONTAINER_ALLOWANCE: f64 = 1.01;

/// Consecutive packets of a video track, in decoding order.
pub(crate) struct Stream<'a> {
    pub(crate) codec: &'a Codec,
    pub(crate) time_base: Ratio,
    pub(crate) frame_rate: f64,
    pub(crate) packets: &'a [TableEntry],
}

/// How much of a stream is held against a level.
#[derive(Clone, Copy, PartialEq)]
enum Extent {
    /// All of it, before it is muxed.
    Whole,
    /// A range of an output. The buffer may be full at its start, and its mean rate proves nothing.
    Range { is_first: bool },
}

impl Stream<'_> {
    /// The first of the `limits` that the stream exceeds.
    fn excess(&self, standard: Standard, limits: &Limits, extent: Extent) -> Option<&'static str> {
        let side =
            |side: i32| f64::from(side.unsigned_abs().next_multiple_of(standard.block_size()));
        let area = side(self.codec.width) * side(self.codec.height);
        if area > limits.area {
            return Some("picture size");
        } else if area * self.frame_rate > limits.sample_rate {
            return Some("frame rate");
        }

        let (allowance, mut fullness, is_first) = match extent {
            Extent::Whole => (1.0, INITIAL_FULLNESS * limits.buffer, true),
            Extent::Range { is_first } => (CONTAINER_ALLOWANCE, limits.buffer, is_first),
        };
        let max_bits =
            |samples: f64| 8.0 * standard.bytes_per_sample() * samples / limits.min_ratio;
        let mut first = (standard.first_interval().filter(|_| is_first))
            .map(|seconds| area.max(seconds * limits.sample_rate));
        let (mut all_bits, mut all_seconds) = (0.0, 0.0);
        for packet in self.packets {
            let bits = 8.0 * packet.size as f64 / allowance;
            let seconds = self.time_base.seconds(packet.duration);
            if bits > fullness {
                return Some("bit rate");
            } else if bits > max_bits(first.take().unwrap_or(limits.sample_rate / self.frame_rate))
            {
                return Some("largest picture");
            }
            fullness = (fullness - bits + seconds * limits.bit_rate).min(limits.buffer);
            (all_bits, all_seconds) = (all_bits + bits, all_seconds + seconds);
        }
        // A short stream could live off the buffer at any rate.
        let mean = all_bits / f64::max(all_seconds, MIN_MEAN_SECONDS);
        (extent == Extent::Whole && mean > limits.bit_rate).then_some("bit rate")
    }

    /// The level to declare, and a warning if even that is exceeded. `None` if the header has none
    /// that sets limits.
    fn needed_level(&self) -> Option<(Level, Option<Warning>)> {
        let (profile, own) = level::read(self.codec)?;
        let standard = Standard::of(&self.codec.name, profile);
        let levels = standard.levels();
        let mut candidates =
            levels[levels.iter().position(|limits| limits.level == own)?..].to_vec();
        let highest = *candidates.last()?;
        candidates.sort_by_key(|limits| limits.level != own && standard.is_unusual(limits.level));
        let excess = |limits: &Limits| self.excess(standard, limits, Extent::Whole);
        if let Some(limits) = candidates.iter().find(|limits| excess(limits).is_none()) {
            return Some((limits.level, None));
        }
        let message = format!(
            "the video's {} is beyond {}, the highest there is, and some decoders may not keep up",
            excess(&highest)?,
            standard.name(highest.level)
        );
        Some((highest.level, Some(Warning::new("level_exceeded", message))))
    }

    /// Checks a range of an output against the level in its header. A stream that no level allows
    /// must have the highest.
    pub(crate) fn check_level(&self, is_first: bool) -> Result<(), String> {
        let (profile, own) = level::read(self.codec).ok_or("its level cannot be read")?;
        let standard = Standard::of(&self.codec.name, profile);
        let mut below_highest = standard.levels();
        below_highest.pop();
        let limits = below_highest.iter().find(|limits| limits.level == own);
        match limits.and_then(|limits| self.excess(standard, limits, Extent::Range { is_first })) {
            Some(what) => Err(format!("its {what} is beyond its {}", standard.name(own))),
            None => Ok(()),
        }
    }
}

/// A track's header before and after its level was raised.
pub struct RaisedLevel {
    old: Vec<u8>,
    new: Vec<u8>,
    /// Whether keyframes repeat the header.
    is_in_band: bool,
}

impl RaisedLevel {
    /// Raises the level in the header of `track`, as far as its `packets` need. Each of them must
    /// then go through [`Self::apply`].
    pub fn of(
        track: &mut Track,
        frame_rate: Ratio,
        packets: &[TableEntry],
    ) -> (Self, Option<Warning>) {
        let stream = Stream {
            codec: &track.codec,
            time_base: track.time_base,
            frame_rate: frame_rate.to_f64(),
            packets,
        };
        let (new, warning) = raised_header(&stream);
        let raised = Self {
            old: std::mem::replace(&mut track.codec.extradata, new.clone()),
            new,
            is_in_band: track.codec.name == "av1",
        };
        (raised, warning)
    }

    /// Gives a packet that repeats the header the new one.
    pub fn apply(&self, mut packet: Packet) -> Packet {
        if self.is_in_band
            && packet.key
            && let Some(at) = media_dsp::bytes::find(&packet.data, &self.old)
        {
            (packet.data).splice(at..at + self.old.len(), self.new.iter().copied());
        }
        packet
    }
}

fn raised_header(stream: &Stream<'_>) -> (Vec<u8>, Option<Warning>) {
    let (needed, warning) = stream.needed_level().unzip();
    let header = needed.and_then(|level| level::rewrite(stream.codec, level));
    let header = header.unwrap_or_else(|| stream.codec.extradata.clone());
    (header, warning.flatten())
}

/// The `parameter_sets` of a raw H.265 stream, with a level that allows packets of these `sizes`.
pub fn with_needed_level(
    parameter_sets: &[u8],
    config: &codec_core::Config,
    sizes: &[u64],
) -> (Vec<u8>, Option<Warning>) {
    let (width, height) = config.view_size().unwrap_or_default();
    let codec = Codec {
        name: "hevc".into(),
        extradata: parameter_sets.to_vec(),
        width: width as i32,
        height: height as i32,
        ..Codec::default()
    };
    let frame_rate = f64::from(config.frame_rate.num) / f64::from(config.frame_rate.den);
    let duration = (1e6 / frame_rate).round() as i64;
    let entry = |(number, &size): (i64, &u64)| TableEntry {
        pts: number.saturating_mul(duration),
        duration,
        size,
    };
    raised_header(&Stream {
        codec: &codec,
        time_base: Ratio::MICROSECOND,
        frame_rate,
        packets: &(0..).zip(sizes).map(entry).collect::<Vec<_>>(),
    })
}

#[cfg(test)]
mod tests {
    use codec_core::{Config, Encoder};

    use super::*;

    /// The code and tier that 30 packets a second of these `sizes` get, and whether with a warning.
    fn raised((width, height): (u32, u32), sizes: &[u64]) -> (u8, bool, bool) {
        let config = Config::new(width, height);
        let encoder = Encoder::<u8>::new(&config).unwrap();
        let (extradata, warning) = with_needed_level(encoder.parameter_sets(), &config, sizes);
        let codec = Codec {
            name: "hevc".into(),
            extradata,
            ..Codec::default()
        };
        let (_, level) = level::read(&codec).unwrap();
        (level.code, level.high_tier, warning.is_some())
    }

    fn steady(megabits: f64, seconds: usize) -> Vec<u64> {
        vec![(megabits * 1e6 / 240.0) as u64; 30 * seconds]
    }

    #[test]
    fn level_rises_with_the_bit_rate_and_takes_the_high_tier_only_beyond_5_1() {
        for (megabits, wanted) in [
            (0.01, (63, false, false)),
            (2.9, (63, false, false)),
            (8.0, (93, false, false)),
            (39.0, (153, false, false)),
            (60.0, (150, true, false)),
            (900.0, (186, true, true)),
        ] {
            assert_eq!(raised((640, 360), &steady(megabits, 2)), wanted);
        }
        assert_eq!(raised((1920, 1080), &steady(45.0, 2)), (123, true, false));
    }

    #[test]
    fn burst_raises_the_level_only_if_the_buffer_cannot_take_it() {
        let with_burst = |seconds| [steady(0.1, 60), steady(5.0, seconds)].concat();
        assert_eq!(raised((640, 360), &with_burst(1)).0, 63);
        assert_eq!(raised((640, 360), &with_burst(2)).0, 90);
    }

    #[test]
    fn picture_that_is_compressed_too_little_raises_the_level() {
        let with_picture = |size| [steady(0.1, 9), vec![size]].concat();
        assert_eq!(raised((1920, 1080), &with_picture(830_000)).0, 120);
        assert_eq!(raised((1920, 1080), &with_picture(840_000)).0, 123);
    }
}
