//! Finds the packets of a copied track whose damaged header would derail the muxer.

use crate::{packets::Packet, syntax::aac};

/// Judges each packet of a track by those before it.
#[derive(Default)]
pub(super) struct GarbledHeaders {
    /// How many more packets of E-AC-3 have had six audio blocks than have had fewer.
    lead_of_full_frames: i64,
}

impl GarbledHeaders {
    pub(super) fn has(&mut self, codec: &str, packet: &Packet) -> bool {
        match (codec, &packet.data[..]) {
            // The muxer fails at an ADTS header that states both a CRC and several blocks.
            ("aac", [_, flags, _, _, _, _, blocks, ..]) => {
                aac::config_of_adts(&packet.data).is_some() && flags & 1 == 0 && blocks & 3 != 0
            }
            // MP4 joins short frames into samples of six blocks. After a single stray one, the muxer
            // waits for the rest of that sample, and refuses every later frame.
            ("eac3", [0x0b, 0x77, _, _, codes, version, ..]) => {
                let (rate_code, blocks_code, is_ac3) =
                    (codes >> 6, codes >> 4 & 3, version >> 3 <= 10);
                let is_short = !is_ac3 && rate_code != 3 && blocks_code != 3;
                self.lead_of_full_frames += if is_short { -1 } else { 1 };
                is_short && self.lead_of_full_frames >= 0
            }
            _ => false,
        }
    }
}
