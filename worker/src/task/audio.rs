//! Makes one audio track ready for the container, once and whole.

use media::{audio::Target, packet_file::Reader};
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
    let packets = packets.inspect(|_| context.tick());
    let wish = super::wish(spec.settings.audio);
    let target = wish.target(&track.codec, super::container(spec.settings.container));
    let how = (wish, change, target.unwrap_or(Target::Aac));
    let warnings = media::audio::encode(spec.track.stream, &track, how, packets, &output)?;
    Ok(AudioResult {
        track: context.store(&output)?,
        warnings: super::notices(warnings),
    })
}
