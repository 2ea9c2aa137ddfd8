//! Detects AAC whose sample rate or channels change in mid-stream, as between a programme and its
//! adverts.
//!
//! MP4 and Matroska describe a track once, so such a track cannot be copied into them.

use serde::{Deserialize, Serialize};

use crate::{
    packets::{Codec, Packet, SideData},
    syntax::aac,
};

/// A new configuration counts once this many packets in a row have it. Fewer may be damage.
const MIN_REPEATS: u32 = 3;

/// Marks a track whose sample rate or channels change in mid-stream. It cannot be copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ConfigChange {
    /// The highest channel count in the track, or 0 if its headers do not give one.
    pub(crate) most_channels: u8,
}

/// Follows the configuration of an AAC track from packet to packet.
pub(crate) struct ConfigTracker {
    first: Option<aac::Config>,
    latest: Option<aac::Config>,
    /// How many packets in a row have had the `latest` configuration.
    repeats: u32,
    has_changed: bool,
    most_channels: u8,
}

impl ConfigTracker {
    pub(crate) fn new(codec: &Codec) -> Self {
        Self {
            first: None,
            latest: aac::parse_config(&codec.extradata),
            repeats: 0,
            has_changed: false,
            most_channels: 0,
        }
    }

    pub(crate) fn observe(&mut self, packet: &Packet) {
        let extradata = packet
            .side_data(SideData::NewExtradata)
            .and_then(aac::parse_config);
        let config = aac::config_of_adts(&packet.data)
            .or(extradata)
            .or(self.latest);
        self.repeats = if config == self.latest {
            self.repeats.saturating_add(1)
        } else {
            1
        };
        self.latest = config;
        // The muxer describes the track by the first packet's header, even if that one is damaged.
        self.first = self.first.or(config);
        if let (Some((_, configuration)), MIN_REPEATS) = (config, self.repeats) {
            self.has_changed |= config != self.first;
            let channels = if configuration < 7 { configuration } else { 8 };
            self.most_channels = self.most_channels.max(channels);
        }
    }

    pub(crate) fn change(&self) -> Option<ConfigChange> {
        let most_channels = self.most_channels;
        self.has_changed.then_some(ConfigChange { most_channels })
    }
}
