//! Makes one audio track ready for the container, once and whole.

use media::{Split, audio::AudioJob};
use protocol::task::{AudioResult, AudioSpec, AudioTrack};

use super::{
    Context, Result,
    details::{AudioDetails, pack, unpack},
};

/// Stores the audio of a source, and lists the output's tracks: the source's own, and then the stereo
/// AAC fallbacks of a package.
pub(super) fn store_tracks(split: &Split, context: &Context) -> Result<Vec<AudioTrack>> {
    let (mut tracks, mut fallbacks) = (Vec::new(), Vec::new());
    for (place, file) in split.audio.iter().enumerate() {
        let packets = context.store(&file.path)?;
        let track = |plan| -> Result<AudioTrack> {
            let packets = packets.clone();
            Ok(AudioTrack {
                stream: file.stream as u32,
                details: pack(AudioDetails { packets, plan })?,
            })
        };
        let plan = (file.plan).spanning(split.video.time_base, split.origin, split.end_time);
        tracks.push(track(plan)?);
        fallbacks.extend(plan.fallback(place).map(track).transpose()?);
    }
    tracks.append(&mut fallbacks);
    Ok(tracks)
}

pub(super) fn run(spec: &AudioSpec, context: &Context) -> Result<AudioResult> {
    let AudioDetails { packets, plan } = unpack(&spec.track.details)?;
    let (input, output) = (context.open_whole(&packets)?, context.scratch.join("audio"));
    let job = AudioJob {
        stream: spec.track.stream,
        plan,
        mode: super::audio_mode(spec.settings.audio),
        container: super::container(spec.settings.container),
        input: input.path(),
        output: &output,
        keep_alive: &|| context.keep_alive(),
    };
    let prepared = job.run()?;
    Ok(AudioResult {
        track: match prepared.is_rewritten {
            true => context.store(&output)?,
            false => packets,
        },
        warnings: super::notices(prepared.warnings),
        expected: prepared.expected.map(pack).transpose()?,
    })
}
