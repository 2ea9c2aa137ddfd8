//! Decides, while a source is read, what becomes of each of its audio tracks.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{
    aac::Header,
    config_change::{ConfigChange, ConfigTracker},
    decode::AudioDecoder,
    garbled::GarbledHeaders,
    mode::{AudioCodec, AudioMode},
};
use crate::{
    Ratio,
    container::Container,
    packets::{Codec, Packet, Track},
};

/// What an audio task is to make of a stored track. Plans of older releases have only the first two
/// fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AudioPlan {
    /// Whether the track's packets go into the container as they are.
    pub(super) copy: bool,
    /// Set if its sample rate or channels change in mid-stream.
    pub(super) change: Option<ConfigChange>,
    /// Whether it is AAC that is encoded again because browsers refuse it.
    pub(super) is_refused: bool,
    /// Whether this FFmpeg decodes none of it.
    pub(super) is_opaque: bool,
    /// Whether a package needs a stereo AAC track beside it.
    needs_fallback: bool,
    /// See [`Track::fallback_for`].
    pub(super) fallback_for: Option<usize>,
    pub(super) span: Option<Span>,
}

/// The source times at which the output starts and its video ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Span {
    time_base: Ratio,
    start: i64,
    end: i64,
}

impl Span {
    pub(super) fn in_ticks_of(self, to: Ratio) -> Range<i64> {
        self.time_base.rescale(self.start, to)..self.time_base.rescale(self.end, to)
    }

    pub(super) fn seconds(self) -> Range<f64> {
        self.time_base.seconds(self.start)..self.time_base.seconds(self.end)
    }
}

impl AudioPlan {
    /// The plan for an output that starts at the source time `origin`, and whose video ends at `end`.
    pub fn spanning(self, time_base: Ratio, origin: i64, end: i64) -> Self {
        let span = Some(Span {
            time_base,
            start: origin,
            end,
        });
        Self { span, ..self }
    }

    /// The plan of the track's stereo AAC fallback, if it needs one. `place` is the track's place
    /// among the audio tracks.
    pub fn fallback(self, place: usize) -> Option<Self> {
        self.needs_fallback.then_some(Self {
            copy: false,
            needs_fallback: false,
            fallback_for: Some(place),
            ..self
        })
    }
}

/// Watches the packets of a track, to plan it at their end.
pub(crate) struct Planner {
    codec: Codec,
    container: Container,
    mode: AudioMode,
    changes: Option<ConfigTracker>,
    garbled: GarbledHeaders,
    /// Open until a packet has been decoded.
    decoder: Option<AudioDecoder>,
    has_decoded: bool,
    /// For AAC, as of that packet.
    header: Option<Header>,
}

impl Planner {
    pub(crate) fn new(track: &Track, container: Container, mode: AudioMode) -> Self {
        Self {
            codec: track.codec.clone(),
            container,
            mode,
            changes: (track.codec.name == "aac").then(|| ConfigTracker::new(&track.codec)),
            garbled: GarbledHeaders::default(),
            decoder: AudioDecoder::without_skipping(track).ok(),
            has_decoded: false,
            header: None,
        }
    }

    /// Returns whether the packet is kept. One whose header would derail the muxer is not.
    pub(crate) fn observe(&mut self, packet: &Packet) -> bool {
        if self.garbled.has(&self.codec.name, packet) {
            return false;
        }
        if let Some(changes) = &mut self.changes {
            changes.observe(packet);
        }
        let decoded = self.decoder.as_mut().and_then(|one| one.examine(packet));
        if decoded.is_some() {
            (self.decoder, self.has_decoded) = (None, true);
            self.header = Header::of(&self.codec, packet);
        }
        true
    }

    /// Whether every packet is damaged in a track that a package would copy. A browser would stop
    /// playing the video too.
    pub(crate) fn is_unplayable(&self) -> bool {
        self.container == Container::Cmaf && self.decoder.is_some() && self.plan().0.copy
    }

    /// The plan, and the codec that the track is encoded to unless it is copied.
    pub(crate) fn plan(&self) -> (AudioPlan, Option<AudioCodec>) {
        let is_package = self.container == Container::Cmaf;
        let asked = self.mode.target(&self.codec, self.container);
        let change = self.changes.as_ref().and_then(ConfigTracker::change);
        let is_refused = asked.is_none()
            && self.header.is_some_and(|header| match is_package {
                true => !header.suits_browsers(),
                false => self.mode != AudioMode::Copy && header.has_custom_layout(),
            });
        let target = asked.or((change.is_some() || is_refused).then_some(AudioCodec::Aac));
        let plays_everywhere = match target {
            None => self.header.is_some_and(Header::plays_everywhere),
            Some(AudioCodec::Aac) => most_channels(&self.codec, change).0 <= 2,
            Some(AudioCodec::Opus) => false,
        };
        let plan = AudioPlan {
            copy: target.is_none(),
            change,
            is_refused,
            is_opaque: !self.has_decoded,
            needs_fallback: is_package && self.has_decoded && !plays_everywhere,
            fallback_for: None,
            span: None,
        };
        (plan, target)
    }
}

/// The highest channel count that a track reaches, and its mask if that is known.
pub(super) fn most_channels(codec: &Codec, change: Option<ConfigChange>) -> (usize, u64) {
    let channels = codec.channels.max(1) as usize;
    match change.map(|change| usize::from(change.most_channels)) {
        Some(most) if most > channels => (most, 0),
        _ => (channels, codec.channel_mask),
    }
}
