//! The output containers: which codecs each accepts, and how it counts time.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Ratio, packets::Codec};

/// The file format of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    /// MP4, tagged `hvc1`, with its index in front.
    Mp4,
    /// Matroska.
    Matroska,
    /// The tracks of a [`package`](crate::package): each a fragmented MP4, or WebVTT.
    Cmaf,
}

impl Container {
    /// Whether a track can be copied in as it is, and common players will then play it.
    pub fn takes(self, codec: &Codec) -> bool {
        const BOTH: &[&str] = &["aac", "mp3", "ac3", "eac3", "alac", "opus"];
        const MATROSKA: &[&str] = &[
            "mp2",
            "dts",
            "truehd",
            "flac",
            "vorbis",
            "pcm_u8",
            "pcm_s16le",
            "pcm_s24le",
            "pcm_s32le",
            "pcm_s16be",
            "pcm_s24be",
            "pcm_s32be",
            "pcm_f32le",
            "subrip",
            "ass",
            "webvtt",
            "dvd_subtitle",
            "dvb_subtitle",
            "hdmv_pgs_subtitle",
        ];
        let name = codec.name.as_str();
        // MP4 has no code for the lowest rates of MP3, which were never standardised.
        if self == Self::Mp4 && name == "mp3" && codec.sample_rate < 16_000 {
            return false;
        }
        match self {
            Self::Mp4 => BOTH.contains(&name) || name == "mov_text",
            Self::Matroska => BOTH.contains(&name) || MATROSKA.contains(&name),
            Self::Cmaf => ["aac", "ac3", "eac3", "webvtt"].contains(&name),
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mp4 => "MP4",
            Self::Matroska => "Matroska",
            Self::Cmaf => "HLS or DASH",
        })
    }
}

/// Maps the source's times to the output's. Each time is converted separately, so rounding errors
/// do not accumulate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    source: Ratio,
    origin: i64,
    output: Ratio,
}

impl Clock {
    /// The clock for video with the given time base, whose time `origin` becomes zero.
    pub fn new(container: Container, time_base: Ratio, origin: i64) -> Self {
        // An MP4 keeps the source's timescale where it can. A coarse one is multiplied, because
        // track offsets are counted in it. One so fine that durations would overflow is replaced by
        // `FINEST`, which all common frame rates divide.
        const COARSEST: i32 = 10_000;
        const FINEST: i32 = 120_000;
        let output = match (container, time_base.den) {
            (Container::Matroska, _) => Ratio::MILLISECOND,
            (_, scale @ ..=FINEST) => Ratio::new(1, scale * ((COARSEST + scale - 1) / scale)),
            _ => Ratio::new(1, FINEST),
        };
        Self {
            source: time_base,
            origin,
            output,
        }
    }

    /// The time base of the output's video.
    pub fn time_base(&self) -> Ratio {
        self.output
    }

    /// When the picture of source time `time` is shown in the output.
    pub fn output_time(&self, time: i64) -> i64 {
        self.shift(time, self.source, self.output)
    }

    /// The source time that is shown at exactly `time` in the output. It is exact only if the
    /// source's time base is at least as fine as the output's.
    pub(crate) fn source_time(&self, time: i64) -> i64 {
        self.output
            .rescale(time, self.source)
            .saturating_add(self.origin)
    }

    /// Converts a source time in the time base `from` to an output time in the time base `to`.
    pub(crate) fn shift(&self, time: i64, from: Ratio, to: Ratio) -> i64 {
        from.rescale(
            time.saturating_sub(self.source.rescale(self.origin, from)),
            to,
        )
    }
}
