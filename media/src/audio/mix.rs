//! Chooses the channel layout of encoded audio, and mixes and resamples decoded audio to it.

use ffmpeg_next as av;

use crate::{
    Result,
    error::During,
    ffi::{self, Resampler},
    packets::Codec,
};

/// The channel masks of Opus, for one to eight channels (RFC 7845, section 5.1.1.2).
pub(super) const OPUS_CHANNEL_MASKS: [u64; 8] = [0x4, 0x3, 0x7, 0x33, 0x37, 0x3f, 0x70f, 0x63f];

/// The channel mask to encode to AAC. The standard surround layouts of AAC have a back pair where
/// other codecs have a side pair, and few players understand any other layout.
pub(super) fn aac_channel_mask(codec: &Codec) -> u64 {
    const BACK_PAIR: u64 = 0x30;
    const SIDE_PAIR: u64 = 0x600;
    match codec.channel_mask {
        mask if mask == 0 || codec.channels <= 2 => Resampler::default_mask(codec.channels),
        mask if mask & (BACK_PAIR | SIDE_PAIR) == SIDE_PAIR && codec.channels <= 6 => {
            mask ^ SIDE_PAIR ^ BACK_PAIR
        }
        mask => mask,
    }
}

/// Converts decoded audio of any layout and sample rate to those of the encoder.
pub(super) struct Mixer {
    resampler: Resampler,
    /// Whether any frame had more channels than the encoder.
    pub(super) has_downmixed: bool,
}

impl Mixer {
    pub(super) fn new(channel_mask: u64, sample_rate: i32) -> Self {
        Self {
            resampler: Resampler::new(channel_mask, sample_rate),
            has_downmixed: false,
        }
    }

    /// Appends the frame's converted samples to `planes`, which has one entry for each channel.
    pub(super) fn mix(
        &mut self,
        frame: &mut av::frame::Audio,
        planes: &mut [Vec<f32>],
    ) -> Result<()> {
        self.has_downmixed |= ffi::channel_count(frame) > planes.len();
        self.resampler
            .run(Some(frame), planes)
            .during("convert sound")
    }

    /// Appends the samples that the resampler still holds.
    pub(super) fn flush(&mut self, planes: &mut [Vec<f32>]) -> Result<()> {
        self.resampler.run(None, planes).during("convert sound")
    }
}
