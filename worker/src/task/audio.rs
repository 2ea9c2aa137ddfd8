//! Makes one audio track ready for the container, once and whole.

use media::{audio::AudioCodec, packets::Reader};
use protocol::task::{AudioResult, AudioSpec};

use super::{
    Context, Result,
    details::{AudioDetails, unpack},
};

pub(super) fn run(spec: &AudioSpec, context: &Context) -> Result<AudioResult> {
    let AudioDetails {
        packets,
        copy,
        change,
    } = unpack(&spec.track.details)?;
    if copy {
        return Ok(AudioResult {
            track: packets,
            warnings: Vec::new(),
        });
    }
    let (track, packets) = Reader::for_track(context.open_whole(&packets)?)?;
    let output = context.scratch.join("audio");
    let packets = packets.inspect(|_| context.keep_alive());
    let mode = super::audio_mode(spec.settings.audio);
    let target = mode.target(&track.codec, super::container(spec.settings.container));
    let how = (mode, change, target.unwrap_or(AudioCodec::Aac));
    let warnings = media::audio::transcode(spec.track.stream, &track, how, packets, &output)?;
    Ok(AudioResult {
        track: context.store(&output)?,
        warnings: super::notices(warnings),
    })
}
