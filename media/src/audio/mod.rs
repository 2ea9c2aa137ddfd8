//! Decides which audio tracks can be copied, and transcodes the others to AAC or Opus.
//!
//! [`transcode()`] decodes a track, fills the gaps in its timestamps, mixes it to the output's channel
//! layout and sample rate, and encodes it.

mod config_change;
mod decode;
mod encode;
mod gaps;
mod mix;
mod mode;
mod transcode;

pub use self::{
    config_change::ConfigChange,
    mode::{AudioCodec, AudioMode},
    transcode::transcode,
};
pub(crate) use self::{
    config_change::ConfigTracker,
    mode::{can_carry, start_in},
};
