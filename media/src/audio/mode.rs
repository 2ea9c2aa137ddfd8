//! Decides whether an audio track is copied or encoded, and to which codec.

use super::layout::{AAC_LAYOUTS, MAX_CHANNELS, OPUS_LAYOUTS};
use crate::{
    Ratio,
    container::Container,
    ffi,
    packets::{Codec, Track},
};

/// The sample rates that AAC is encoded at.
const SAMPLE_RATES: [i32; 12] = [
    8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 64_000, 88_200, 96_000,
];
/// The highest rate of AAC in a package. The decoders of some systems take no more.
const MAX_STREAMING_RATE: i32 = 48_000;

/// What the user wants done with the audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AudioMode {
    /// Copied if the container accepts its codec, and otherwise encoded to AAC.
    Copy,
    /// Encoded to this codec. A track that is already in it is copied.
    Encode(AudioCodec),
    /// Left out.
    Drop,
}

/// A codec that audio is encoded to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AudioCodec {
    /// AAC-LC.
    Aac,
    /// Opus, at 48 kHz.
    Opus,
}

impl AudioMode {
    /// The codec that a track is encoded to, or `None` if it is copied.
    pub fn target(self, codec: &Codec, container: Container) -> Option<AudioCodec> {
        match self {
            Self::Encode(target) if target.name() == codec.name => None,
            Self::Encode(AudioCodec::Opus) if codec.channels as usize <= OPUS_LAYOUTS.len() => {
                Some(AudioCodec::Opus)
            }
            Self::Encode(AudioCodec::Aac) if ffi::has_decoder(codec) => Some(AudioCodec::Aac),
            _ => (!container.takes(codec)).then_some(AudioCodec::Aac),
        }
    }
}

impl AudioCodec {
    /// FFmpeg's name for the codec.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Aac => "aac",
            Self::Opus => "opus",
        }
    }

    /// The channel layouts that it is encoded in, smallest first.
    pub(super) fn layouts(self) -> &'static [u64] {
        match self {
            Self::Aac => &AAC_LAYOUTS,
            Self::Opus => &OPUS_LAYOUTS,
        }
    }

    /// The output's sample rate. AAC keeps the source's if it can, and otherwise takes the next
    /// higher one.
    pub(super) fn sample_rate(self, source: &Codec, container: Container) -> i32 {
        let enough = SAMPLE_RATES
            .into_iter()
            .find(|&rate| rate >= source.sample_rate)
            .unwrap_or(SAMPLE_RATES[SAMPLE_RATES.len() - 1]);
        match (self, container) {
            (Self::Aac, Container::Cmaf) => enough.min(MAX_STREAMING_RATE),
            (Self::Aac, _) => enough,
            (Self::Opus, _) => 48_000,
        }
    }

    /// The encoder delay: how many priming samples come before the first real one.
    fn priming(self) -> i64 {
        match self {
            Self::Aac => 1024,
            Self::Opus => 312,
        }
    }
}

/// Whether the output can carry the track, encoded to `target` or, with `None`, copied.
pub(crate) fn can_carry(codec: &Codec, target: Option<AudioCodec>) -> bool {
    codec.is_described()
        && (target.is_none()
            || (ffi::has_decoder(codec) && codec.channels as usize <= MAX_CHANNELS))
}

/// The time at which the track starts in the output's container, priming included where that takes
/// up time. `first` is the time of its first packet that is not hidden.
pub(crate) fn start_in(
    container: Container,
    track: &Track,
    target: Option<AudioCodec>,
    first: i64,
) -> i64 {
    let samples = |count, rate| Ratio::new(1, rate).rescale_down(count, track.time_base);
    let audible = (first.saturating_add(samples(
        track.codec.initial_padding.into(),
        track.codec.sample_rate,
    )))
    .max(track.start.unwrap_or(first));
    match (container, target) {
        // An edit list hides what comes before time zero, so priming delays nothing.
        (Container::Mp4 | Container::Cmaf, _) => audible,
        // Matroska has no time before zero.
        (Container::Matroska, None) => first,
        (Container::Matroska, Some(target)) => {
            let rate = target.sample_rate(&track.codec, container);
            first.saturating_add(samples(-target.priming(), rate))
        }
    }
}
