//! Decides which audio tracks can be copied, and transcodes the others to AAC or Opus.
//!
//! The probe makes an [`AudioPlan`] for each track, and an [`AudioJob`] carries it out. To transcode
//! is to decode a track, fill the gaps in its timestamps, mix it to a standard channel layout, and
//! encode it. For a package, a copied track is padded with silent packets instead. The job ends by
//! measuring the track, and the output is verified against that [`ExpectedAudio`].

mod aac;
mod check;
mod config_change;
mod decode;
mod encode;
mod gaps;
mod garbled;
mod layout;
mod mix;
mod mode;
mod pad;
mod plan;
mod prepare;
mod silence;
mod transcode;

pub(crate) use self::{
    check::AudioMeter,
    mode::{can_carry, start_in},
    plan::Planner,
};
pub use self::{
    check::{ExpectedAudio, MeasuredAudio},
    mode::{AudioCodec, AudioMode},
    plan::AudioPlan,
    prepare::{AudioJob, Prepared},
};
