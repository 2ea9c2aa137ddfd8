//! Goes through a chunk's share of the source, gathering the evidence for its seams.

use codec_core::{Config, Picture, Sample};
use media::{Converter, PictureFormat};
use protocol::{
    Notice,
    task::{Chunk, EncodeSpec, PictureMark},
};

use super::{Context, Result, details::VideoDetails, playback::Playback};

/// Longer than any chunk of the default length, so that none gets a keyframe just before its end.
const KEYFRAME_SECONDS: u32 = 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Within,
    /// One of the next chunk's first pictures.
    Beyond,
}

pub(super) struct Walked {
    pub(super) head: Vec<PictureMark>,
    pub(super) tail: Vec<PictureMark>,
    pub(super) warnings: Vec<Notice>,
}

pub(super) fn encoder_config(
    spec: &EncodeSpec,
    format: &PictureFormat,
    context: &Context,
) -> Config {
    let mut config = format.encoder_config();
    config.preset = super::encoder_preset(spec.settings.preset);
    config.crf = spec.settings.crf;
    config.merge_level = spec.settings.merge_level;
    config.prefilter = spec.settings.prefilter;
    config.loss_resilient = spec.settings.loss_resilient;
    config.threads = context.threads;
    let rate = config.frame_rate.num.div_ceil(config.frame_rate.den.max(1));
    let pictures = rate.min(1000) * KEYFRAME_SECONDS;
    config.keyframe_interval = config.keyframe_interval.max(pictures);
    config
}

/// Hands `take` each converted picture, with its time.
pub(super) fn walk<S: Sample>(
    spec: &EncodeSpec,
    details: &VideoDetails,
    context: &Context,
    mut take: impl FnMut(Place, i64, &Picture<'_, S>) -> Result<()>,
) -> Result<Walked> {
    let Chunk {
        start,
        end,
        overlap,
        ..
    } = spec.chunk;
    let overlap = overlap as usize;
    let mut playback = Playback::new(spec, &details.track, context)?;
    let (mut converter, mut frames) = (Converter::<S>::new(&details.format), 0);

    let (mut head, mut tail, mut beyond) = (Vec::new(), Vec::new(), Vec::new());
    // Faults after the chunk's last picture are the next chunk's.
    let (mut latest, mut faults_until_end, mut first_fault) = (None, None, None);
    while let Some(frame) = playback.next_frame()? {
        let time = frame.time;
        context.tick();
        if latest.is_some_and(|latest| time <= latest) {
            // Damage can disorder a decoder. The picture is then reported as missing.
            if frame.faults > 0 {
                continue;
            }
            let at = details.seconds(time);
            let reason = format!(
                "the source's timestamps contradict the order of its pictures at {at:.3} s"
            );
            return Err(media::Error::Unsupported(reason).into());
        }
        latest = Some(time);

        let picture = converter.convert(&frame)?;
        let mark = || PictureMark {
            time,
            hash: picture.hash(),
        };
        if head.len() < overlap {
            head.push(mark());
        }
        if end.is_some_and(|end| time >= end) {
            tail.push(mark());
            take(Place::Beyond, time, &picture)?;
            beyond.push(frame);
            if tail.len() >= overlap {
                break;
            }
        } else {
            faults_until_end = Some(frame.faults);
            if frame.faults > playback.faults_before {
                first_fault.get_or_insert(time);
            }
            frames += 1;
            take(Place::Within, time, &picture)?;
        }
    }
    let end_time = end.unwrap_or(spec.video.end_time);
    if tail.is_empty() && playback.faults() > playback.faults_before {
        first_fault.get_or_insert(latest.unwrap_or(end_time));
    }
    let (expected, faults_before) = (playback.expected_pictures(), playback.faults_before);
    playback.pause(beyond, faults_until_end.unwrap_or(faults_before))?;

    let mut warnings = super::notices(converter.warnings());
    let from = start.map_or(0.0, |start| details.seconds(start));
    let place = format!("between {from:.3} s and {:.3} s", details.seconds(end_time));
    if let Some(at) = first_fault.map(|time| details.seconds(time)) {
        let message = format!(
            "the source is damaged {place}, first near {at:.3} s, and is shown as a player would show it"
        );
        warnings.push(Notice::new("source_damaged", message));
    }
    if let missing @ 1.. = expected.saturating_sub(frames) {
        let message = format!("{missing} packets of the source {place} decode to no picture");
        warnings.push(Notice::new("pictures_missing", message));
    }
    Ok(Walked {
        head,
        tail,
        warnings,
    })
}
