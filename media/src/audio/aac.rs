//! What the header of an AAC track means for browsers, and a silent frame that fits it
//! (ISO/IEC 14496-3).

use crate::{
    packets::{Codec, Packet},
    syntax::aac,
};

/// Audio object types.
const MAIN: u32 = 1;
const LOW_COMPLEXITY: u32 = 2;
const LONG_TERM_PREDICTION: u32 = 4;
const HIGH_EFFICIENCY: u32 = 5;
const HIGH_EFFICIENCY_2: u32 = 29;

/// The sampling frequency indices of 48 kHz down to 8 kHz.
const COMMON_RATES: std::ops::RangeInclusive<u32> = 3..=11;

/// The syntactic elements of a frame, by their `id_syn_ele`.
const SINGLE: u32 = 0;
const PAIR: u32 = 1;
const LFE: u32 = 3;
const END: u32 = 7;

/// The elements of channel configurations 1 to 7 (table 1.19).
const ELEMENTS: [&[u32]; 7] = [
    &[SINGLE],
    &[PAIR],
    &[SINGLE, PAIR],
    &[SINGLE, PAIR, SINGLE],
    &[SINGLE, PAIR, PAIR],
    &[SINGLE, PAIR, PAIR, LFE],
    &[SINGLE, PAIR, PAIR, PAIR, LFE],
];

/// The start of an AudioSpecificConfig (1.6.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    object_type: u32,
    rate_index: u32,
    channel_configuration: u32,
    /// Whether a frame has 960 samples instead of 1024.
    has_short_frames: bool,
}

impl Header {
    /// The header of a track, from one of its packets if that has ADTS. `None` for other codecs.
    pub(super) fn of(codec: &Codec, packet: &Packet) -> Option<Self> {
        if codec.name != "aac" {
            return None;
        }
        let adts = aac::strip_adts(&mut packet.data.clone());
        Self::parse(adts.as_deref().unwrap_or(&codec.extradata))
    }

    pub(super) fn parse(config: &[u8]) -> Option<Self> {
        config.get(1)?;
        let mut bits = (config.iter()).flat_map(|byte| (0..8).rev().map(move |at| byte >> at & 1));
        let mut read =
            |count| (bits.by_ref().take(count)).fold(0, |all, bit| all << 1 | u32::from(bit));
        let object_type = match read(5) {
            31 => 32 + read(6),
            short => short,
        };
        let rate_index = read(4);
        if rate_index == 15 {
            read(24);
        }
        Some(Self {
            object_type,
            rate_index,
            channel_configuration: read(4),
            has_short_frames: object_type <= LONG_TERM_PREDICTION && read(1) == 1,
        })
    }

    /// Whether a program config element (PCE) gives the layout, instead of a channel configuration.
    pub(super) fn has_custom_layout(self) -> bool {
        self.channel_configuration == 0
    }

    /// Whether browsers take its layout, sample rate and frame length. A manifest states none of
    /// these, so a player cannot avoid a track that fails here.
    pub(super) fn suits_browsers(self) -> bool {
        self.elements().is_some()
            && COMMON_RATES.contains(&self.rate_index)
            && !self.has_short_frames
    }

    /// Whether it is mono or stereo, in a profile that every browser decodes.
    pub(super) fn plays_everywhere(self) -> bool {
        self.channel_configuration <= 2
            && matches!(
                self.object_type,
                LOW_COMPLEXITY | HIGH_EFFICIENCY | HIGH_EFFICIENCY_2
            )
    }

    fn elements(self) -> Option<&'static [u32]> {
        let index = self.channel_configuration.checked_sub(1)?;
        ELEMENTS.get(index as usize).copied()
    }

    /// A `raw_data_block` (4.4.2.1) in which no channel has a scale factor band. `None` for the
    /// profiles whose frames have another syntax, or need more.
    pub(super) fn silent_frame(self) -> Option<Vec<u8>> {
        /// The length of an `individual_channel_stream` with no bands and no tools. Its fields are
        /// all 0: `global_gain` (8 bits), `ics_info` (11) and three flags.
        const EMPTY_CHANNEL: u32 = 22;

        if !matches!(
            self.object_type,
            MAIN | LOW_COMPLEXITY | LONG_TERM_PREDICTION
        ) {
            return None;
        }
        let mut bits = Vec::new();
        let mut write = |value: u32, count: u32| {
            bits.extend((0..count).rev().map(|at| (value >> at & 1) as u8));
        };
        let elements = self.elements()?;
        for (index, &element) in elements.iter().enumerate() {
            let instance = elements[..index].iter().filter(|&&other| other == element);
            write(element, 3);
            write(instance.count() as u32, 4);
            if element == PAIR {
                // No `common_window`, so that each channel is coded alone.
                write(0, 1);
                write(0, EMPTY_CHANNEL);
            }
            write(0, EMPTY_CHANNEL);
        }
        write(END, 3);
        let byte = |bits: &[u8]| {
            (bits.iter().zip((0..8).rev()))
                .map(|(bit, at)| bit << at)
                .sum()
        };
        Some(bits.chunks(8).map(byte).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_judged_by_profile_layout_rate_and_frame_length() {
        for (name, config, suits, everywhere, has_silence) in [
            ("LC stereo", &[0x11, 0x90][..], true, true, true),
            ("LC 5.1", &[0x11, 0xb0], true, false, true),
            ("Main", &[0x09, 0x90], true, false, true),
            ("HE", &[0x2b, 0x11, 0x88, 0x00], true, true, false),
            ("HE v2", &[0xeb, 0x09, 0x88, 0x00], true, true, false),
            ("ELD", &[0xf8, 0xe6, 0x40, 0x00], true, false, false),
            ("96 kHz", &[0x10, 0x10], false, true, true),
            ("960 samples", &[0x11, 0x94], false, true, true),
            ("6.1", &[0x11, 0xd8], false, false, false),
        ] {
            let header = Header::parse(config).unwrap();
            let silence = header.silent_frame();
            assert_eq!(
                (
                    header.suits_browsers(),
                    header.plays_everywhere(),
                    silence.is_some()
                ),
                (suits, everywhere, has_silence),
                "{name}"
            );
        }
        assert!(Header::parse(&[0x11, 0x80]).unwrap().has_custom_layout());
        assert_eq!(Header::parse(&[0x11]), None);
    }
}
