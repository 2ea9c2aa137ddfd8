//! Transcodes a whole audio track in one go, so that it has no seams.

use std::path::Path;

use super::{
    config_change::ConfigChange,
    decode::AudioDecoder,
    encode::{AudioEncoder, Summary},
    mode::{AudioCodec, AudioMode},
};
use crate::{
    Error, Result, Warning,
    packets::{Packet, Track},
};

/// Transcodes the track's packets to `target`, at their own times, into the packet file `output`.
///
/// `stream` names the track in warnings. `mode` and `change` are the reasons why it is transcoded,
/// which decide whether that is worth a warning.
pub fn transcode(
    stream: u32,
    track: &Track,
    (mode, change, target): (AudioMode, Option<ConfigChange>, AudioCodec),
    packets: impl Iterator<Item = Result<Packet>>,
    output: &Path,
) -> Result<Vec<Warning>> {
    let mut decoder = AudioDecoder::new(track)?;
    let mut encoder = AudioEncoder::new(&with_most_channels(track, change), target, output)?;
    let mut first_error = None;
    for packet in packets.map(Some).chain([None]) {
        decoder.send(packet.transpose()?);
        while let Some(mut frame) = decoder.receive() {
            encoder.push(&mut frame)?;
        }
        if decoder.errors > 0 {
            first_error.get_or_insert_with(|| encoder.elapsed());
        }
    }
    if encoder.is_empty() {
        return Err(Error::Damaged(format!(
            "none of the sound of stream {stream} can be decoded"
        )));
    }
    let Summary {
        channels,
        has_downmixed,
        adjustments,
    } = encoder.finish()?;

    let errors = decoder.errors;
    let (name, at) = (&track.codec.name, first_error.unwrap_or_default());
    Ok(Warning::those_that_apply([
        (
            change.is_some() && mode != AudioMode::Encode(AudioCodec::Opus),
            "audio_converted",
            &format!(
                "stream {stream} is encoded again, since its rate or channels change on the way"
            ),
        ),
        (
            has_downmixed,
            "audio_converted",
            &format!(
                "stream {stream} gains channels on the way, which are mixed down to {channels}"
            ),
        ),
        (
            change.is_none() && mode != AudioMode::Encode(target),
            "audio_converted",
            &format!("stream {stream} is converted from {name} to AAC, to suit the container"),
        ),
        (
            errors > 0,
            "source_damaged",
            &format!(
                "stream {stream} has {errors} packets that cannot be decoded, the first {at:.3} s into it"
            ),
        ),
        (
            adjustments > 0,
            "audio_retimed",
            &format!(
                "stream {stream} is padded or trimmed in {adjustments} places, to stay in sync"
            ),
        ),
    ]))
}

/// The track with the highest channel count that it reaches, so that no channel is lost.
fn with_most_channels(track: &Track, change: Option<ConfigChange>) -> Track {
    let mut widest = track.clone();
    let most_channels = change.map_or(0, |change| change.most_channels.into());
    if most_channels > track.codec.channels {
        (widest.codec.channels, widest.codec.channel_mask) = (most_channels, 0);
    }
    widest
}
