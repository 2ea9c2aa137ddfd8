//! The output containers: which codecs each accepts, and how it counts time.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    Ratio,
    packets::{Codec, TableEntry},
};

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
    /// By how many output ticks decoding must run ahead of display: see [`Self::make_room_for`].
    #[serde(skip)]
    decoding_lead: i64,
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
            decoding_lead: 0,
        }
    }

    /// Has decoding start early enough for a video of these `packets`, which are in decoding order.
    ///
    /// In MP4 a sample's duration is also the time until the next is decoded. For durations to be
    /// those of display, a picture that is decoded ahead of its turn must delay the others by its
    /// whole duration, and none of those may then be late.
    pub fn make_room_for(&mut self, packets: &[TableEntry]) {
        let mut elapsed = None;
        for packet in packets {
            let [start, end] = [packet.pts, packet.pts.saturating_add(packet.duration)]
                .map(|time| self.output_time(time));
            let decoded: i64 = elapsed.unwrap_or(start);
            self.decoding_lead = self.decoding_lead.max(decoded.saturating_sub(start));
            elapsed = Some(decoded.saturating_add(end.saturating_sub(start).max(1)));
        }
    }

    /// By how many output ticks the first packet of a video is decoded before it is shown.
    pub(crate) fn decoding_lead(&self, reorder_depth: u32, frame_duration: i64) -> i64 {
        match reorder_depth {
            0 => 0,
            depth => (i64::from(depth) * frame_duration).max(self.decoding_lead),
        }
    }

    pub(crate) fn source_time_base(&self) -> Ratio {
        self.source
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
