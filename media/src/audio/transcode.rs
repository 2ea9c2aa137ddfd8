//! Decodes an audio track and encodes it again, and says why.

use super::{
    decode::AudioDecoder,
    encode::{AudioEncoder, Encoding, Summary},
    layout::{STEREO, Speakers},
    mode::{AudioCodec, AudioMode},
    plan::{Span, most_channels},
    prepare::AudioJob,
};
use crate::{
    Error, Result, Warning,
    packets::{Packet, Track},
};

/// Transcodes the track's packets, at their own times, into the job's output. With `to_fill`,
/// silence makes the track last for all of that span.
pub(super) fn transcode(
    job: &AudioJob<'_>,
    track: &Track,
    packets: &mut dyn Iterator<Item = Result<Packet>>,
    to_fill: Option<Span>,
) -> Result<Vec<Warning>> {
    let AudioJob { stream, plan, .. } = *job;
    let encoding = encoding_for(job, track);
    let encoded = Track {
        fallback_for: plan.fallback_for,
        ..track.clone()
    };
    let mut decoder = AudioDecoder::new(track)?;
    let mut encoder = AudioEncoder::new(&encoded, encoding, to_fill, job.output, job.keep_alive)?;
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
        merged_channels,
        adjustments,
        padding,
    } = encoder.finish()?;

    let (errors, at) = (decoder.errors, first_error.unwrap_or_default());
    let reason = reason(job, track, encoding.codec);
    let mut warnings = Warning::those_that_apply([
        (
            reason.is_some(),
            "audio_converted",
            &format!("stream {stream} is {}", reason.unwrap_or_default()),
        ),
        (
            merged_channels.is_some(),
            "audio_converted",
            &format!(
                "stream {stream} has up to {} channels, which are mixed to a standard layout of {channels}",
                merged_channels.unwrap_or(0)
            ),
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
    ]);
    warnings.extend(padding.warning(stream));
    Ok(warnings)
}

fn encoding_for(job: &AudioJob<'_>, track: &Track) -> Encoding {
    let is_fallback = job.plan.fallback_for.is_some();
    let codec = match job.mode {
        _ if is_fallback => AudioCodec::Aac,
        // A copy that could not be padded.
        AudioMode::Encode(asked) if asked.name() == track.codec.name => asked,
        mode => (mode.target(&track.codec, job.container)).unwrap_or(AudioCodec::Aac),
    };
    let (channels, mask) = most_channels(&track.codec, job.plan.change);
    let (layout, sounding) = match is_fallback {
        true => (STEREO, 2),
        false => (
            Speakers::new(channels, mask).nearest(codec.layouts()),
            channels,
        ),
    };
    Encoding {
        codec,
        layout,
        sounding,
        sample_rate: codec.sample_rate(&track.codec, job.container),
    }
}

/// Why a track is encoded although the user did not ask for that.
fn reason(job: &AudioJob<'_>, track: &Track, target: AudioCodec) -> Option<String> {
    let (plan, name) = (job.plan, &track.codec.name);
    if plan.copy {
        Some("encoded again, since silence cannot be added to it as it is".into())
    } else if plan.change.is_some() && target == AudioCodec::Aac {
        Some("encoded again, since its rate or channels change on the way".into())
    } else if plan.is_refused {
        Some("encoded again, since browsers refuse AAC of its layout, rate or frame length".into())
    } else {
        (job.mode != AudioMode::Encode(target))
            .then(|| format!("converted from {name} to AAC, to suit the container"))
    }
}
