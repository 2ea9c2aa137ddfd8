//! The tasks, one module each. They run in a child process, and block.

mod audio;
mod chunk;
mod chunk_decoder;
mod context;
mod details;
mod encode;
mod failure;
mod host;
mod object_reader;
mod probe;
mod renditions;
mod source_tracks;
mod stitch;
mod survey;
#[cfg(test)]
mod tests;
mod thumbnails;
mod vbv;
mod verify;
mod verify_audio;
mod verify_package;

use media::{
    SystemCodec,
    audio::{AudioCodec, AudioMode},
};
use protocol::{
    Codec, Notice,
    lease::Failure,
    task::{TaskResult, TaskSpec},
};

pub(crate) use context::Context;
pub(crate) use failure::local_failure;
use failure::{Result, TaskError};
pub(crate) use host::Host;

pub(crate) fn run(spec: TaskSpec, context: &Context) -> Result<TaskResult, Failure> {
    context.paused.borrow_mut().drop_stale();
    let result = match spec {
        TaskSpec::Probe(spec) => probe::run(&spec, context).map(TaskResult::Probe),
        TaskSpec::Survey(spec) => survey::run(&spec, context).map(TaskResult::Survey),
        TaskSpec::Encode(spec) => encode::run(&spec, context)
            .map(Box::new)
            .map(TaskResult::Encode),
        TaskSpec::Audio(spec) => audio::run(&spec, context).map(TaskResult::Audio),
        TaskSpec::Stitch(spec) => stitch::run(&spec, context).map(TaskResult::Stitch),
        TaskSpec::Verify(spec) => verify::run(&spec, context).map(TaskResult::Verify),
        TaskSpec::VerifyPackage(spec) => {
            verify_package::run(spec, context).map(|()| TaskResult::VerifyPackage {})
        }
        TaskSpec::VerifyAudio(spec) => {
            verify_audio::run(&spec, context).map(|()| TaskResult::VerifyAudio {})
        }
        TaskSpec::Fetch(_) | TaskSpec::Deliver(_) => Err(TaskError::Incompatible(format!(
            "workers do no {} tasks",
            spec.kind()
        ))),
    };
    result.map_err(Failure::from)
}

/// The encoder's preset for a job's. `protocol` does not depend on the encoder, so each has its own type.
pub fn encoder_preset(preset: protocol::Preset) -> codec_core::Preset {
    match preset {
        protocol::Preset::Fastest => codec_core::Preset::Fastest,
        protocol::Preset::Fast => codec_core::Preset::Fast,
        protocol::Preset::Medium => codec_core::Preset::Medium,
        protocol::Preset::Slow => codec_core::Preset::Slow,
        protocol::Preset::Slower => codec_core::Preset::Slower,
    }
}

/// The encoder's tune for a job's.
pub fn encoder_tune(tune: protocol::Tune) -> codec_core::Tune {
    match tune {
        protocol::Tune::Visual => codec_core::Tune::Visual,
        protocol::Tune::Psnr => codec_core::Tune::Psnr,
        protocol::Tune::Grain => codec_core::Tune::Grain,
    }
}

/// The encoder's stereo layout for a job's.
pub fn encoder_stereo(layout: protocol::Stereo) -> codec_core::Stereo {
    match layout {
        protocol::Stereo::SideBySide => codec_core::Stereo::SideBySide,
        protocol::Stereo::TopBottom => codec_core::Stereo::TopBottom,
    }
}

/// The codec, unless our own encoder writes it.
fn system_codec(codec: Codec) -> Option<SystemCodec> {
    match codec {
        Codec::Hevc => None,
        Codec::Av1 => Some(SystemCodec::Av1),
        Codec::H264 => Some(SystemCodec::H264),
    }
}

/// The codecs that this machine can encode and verify.
pub fn codecs() -> Vec<Codec> {
    let is_available = |&codec: &Codec| system_codec(codec).is_none_or(SystemCodec::is_available);
    Codec::ALL.into_iter().filter(is_available).collect()
}

fn container(container: protocol::Container) -> media::Container {
    match container {
        protocol::Container::Mp4 => media::Container::Mp4,
        protocol::Container::Mkv => media::Container::Matroska,
        protocol::Container::Hls | protocol::Container::Dash => media::Container::Cmaf,
    }
}

fn audio_mode(audio: protocol::Audio) -> AudioMode {
    match audio {
        protocol::Audio::Copy => AudioMode::Copy,
        protocol::Audio::Aac => AudioMode::Encode(AudioCodec::Aac),
        protocol::Audio::Opus => AudioMode::Encode(AudioCodec::Opus),
        protocol::Audio::None => AudioMode::Drop,
    }
}

/// The hash that identifies an output picture. Swapping the two views of stereo changes it.
fn hash_of_views(base: u64, second: Option<u64>) -> u64 {
    base ^ second.map_or(0, |second| second.rotate_left(1))
}

fn notices(warnings: Vec<media::Warning>) -> Vec<Notice> {
    warnings
        .into_iter()
        .map(|warning| Notice::new(warning.code, warning.message))
        .collect()
}
