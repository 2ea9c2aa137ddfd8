//! Notices AAC whose rate or channels change on the way, as between a programme and its adverts.
//!
//! MP4 and Matroska describe a track once, so such a track cannot be copied into them.

use crate::{Codec, Packet, Side, audio::Change};

/// How many packets in a row must agree on a header, for it not to be damage.
const STEADY: u32 = 3;

/// The sampling frequency index and the channel configuration of ISO/IEC 14496-3.
type Setup = (u8, u8);

pub(crate) struct Watcher {
    first: Option<Setup>,
    latest: Option<Setup>,
    run: u32,
    has_changed: bool,
    most_channels: u8,
}

impl Watcher {
    pub(crate) fn new(codec: &Codec) -> Self {
        Self {
            first: None,
            latest: of_config(&codec.extradata),
            run: 0,
            has_changed: false,
            most_channels: 0,
        }
    }

    pub(crate) fn observe(&mut self, packet: &Packet) {
        let config = packet.side(Side::NewExtradata).and_then(of_config);
        let setup = of_adts(&packet.data).or(config).or(self.latest);
        self.run = if setup == self.latest {
            self.run.saturating_add(1)
        } else {
            1
        };
        self.latest = setup;
        // The muxer describes the track by its very first header, steady or not.
        self.first = self.first.or(setup);
        if let (Some((_, configuration)), STEADY) = (setup, self.run) {
            self.has_changed |= setup != self.first;
            let channels = if configuration < 7 { configuration } else { 8 };
            self.most_channels = self.most_channels.max(channels);
        }
    }

    pub(crate) fn change(&self) -> Option<Change> {
        let most_channels = self.most_channels;
        self.has_changed.then_some(Change { most_channels })
    }
}

fn of_adts(packet: &[u8]) -> Option<Setup> {
    let &[0xff, sync, high, low] = packet.first_chunk()? else {
        return None;
    };
    (sync & 0xf6 == 0xf0).then_some((high >> 2 & 15, (high & 1) << 2 | low >> 6))
}

/// Of an AudioSpecificConfig.
fn of_config(config: &[u8]) -> Option<Setup> {
    let &[high, low] = config.first_chunk()?;
    Some(((high & 7) << 1 | low >> 7, low >> 3 & 15))
}

/// Takes the header off a packet of ADTS, and returns the AudioSpecificConfig that says the same.
pub(crate) fn strip_adts(packet: &mut Vec<u8>) -> Option<Vec<u8>> {
    let (rate, channels) = of_adts(packet)?;
    let (object_type, has_crc) = ((packet[2] >> 6) + 1, packet[1] & 1 == 0);
    packet.drain(..packet.len().min(if has_crc { 9 } else { 7 }));
    Some(vec![
        object_type << 3 | rate >> 1,
        rate << 7 | channels << 3,
    ])
}
