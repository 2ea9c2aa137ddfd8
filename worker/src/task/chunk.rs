//! Decodes and converts a chunk's pictures, and hashes those that its seams are checked with.

use codec_core::{Config, Picture, Sample};
use media::{AnyPicture, Converter, Depth, Frame, PictureFormat};
use protocol::{
    Notice,
    task::{Chunk, EncodeSpec, PictureMark},
};

use super::{Context, Result, chunk_decoder::ChunkDecoder, details::VideoDetails};

/// The least default keyframe interval, in seconds. It is longer than any chunk of the default length, so
/// that none gets a second keyframe just before its end.
const KEYFRAME_SECONDS: u32 = 16;

/// Whether a decoded picture belongs to the chunk.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position {
    InChunk,
    /// One of the next chunk's first pictures.
    Overlap,
}

/// The times and hashes of a chunk's first pictures and of those after its end, and its warnings.
pub(super) struct DecodedChunk {
    pub(super) head: Vec<PictureMark>,
    pub(super) tail: Vec<PictureMark>,
    pub(super) warnings: Vec<Notice>,
}

/// The first pictures from a seam on. Of repeats, only one that comes first is noted: more would
/// prove nothing about the decoder, and must not take the place of pictures that do.
#[derive(Default)]
struct Seam {
    marks: Vec<PictureMark>,
    /// How many of them are not repeats.
    decoded: usize,
}

impl Seam {
    fn add(&mut self, mark: PictureMark) {
        self.marks.push(mark);
        self.decoded += 1;
    }

    fn add_repeat(&mut self, mark: PictureMark) {
        if self.marks.is_empty() {
            self.marks.push(mark);
        }
    }
}

pub(super) fn encoder_config(
    spec: &EncodeSpec,
    format: &PictureFormat,
    context: &Context,
) -> Config {
    let mut config = format.encoder_config();
    config.preset = super::encoder_preset(spec.settings.preset);
    config.tune = super::encoder_tune(spec.settings.tune);
    config.crf = spec.settings.crf;
    config.merge_level = spec.settings.merge_level;
    config.prefilter = spec.settings.prefilter;
    config.loss_resilient = spec.settings.loss_resilient;
    config.threads = context.threads;
    config.keyframe_interval = match spec.settings.keyframe_seconds {
        Some(seconds) => ((seconds * format.frame_rate.to_f64()).round() as u32).max(1),
        None => {
            let rate = config.frame_rate.num.div_ceil(config.frame_rate.den.max(1));
            (config.keyframe_interval).max(rate.min(1000) * KEYFRAME_SECONDS)
        }
    };
    config
}

/// As [`for_each_picture`], for a source of either depth.
pub(super) fn for_each_any_picture(
    spec: &EncodeSpec,
    details: &VideoDetails,
    context: &Context,
    mut take: impl FnMut(Position, i64, AnyPicture<'_>) -> Result<()>,
) -> Result<DecodedChunk> {
    match details.format.depth {
        Depth::Eight => for_each_picture(spec, details, context, |position, time, picture| {
            take(position, time, AnyPicture::Eight(*picture))
        }),
        Depth::Ten => for_each_picture(spec, details, context, |position, time, picture| {
            take(position, time, AnyPicture::Ten(*picture))
        }),
    }
}

/// Calls `take` with each converted picture and its time: first those of the chunk, with any
/// repeats, and then those that overlap the next chunk.
pub(super) fn for_each_picture<S: Sample>(
    spec: &EncodeSpec,
    details: &VideoDetails,
    context: &Context,
    mut take: impl FnMut(Position, i64, &Picture<'_, S>) -> Result<()>,
) -> Result<DecodedChunk> {
    let Chunk {
        start,
        end,
        overlap,
        ..
    } = spec.chunk;
    let (overlap, end_time) = (overlap as usize, end.unwrap_or(spec.video.end_time));
    let is_past_end = |time| end.is_some_and(|end| time >= end);
    let mut decoder = ChunkDecoder::new(spec, &details.track, context)?;
    let (mut converter, mut frames) = (Converter::<S>::new(&details.format), 0);

    let (mut head, mut tail, mut overlap_frames) = (Seam::default(), Seam::default(), Vec::new());
    // Decoding errors after the chunk's last picture belong to the next chunk.
    let (mut latest, mut errors_until_end, mut first_error) = (None, None, None);
    // The latest of the source's pictures before the chunk's end.
    let mut shown: Option<Frame> = None;
    while tail.decoded < overlap.max(1) {
        let next = next_in_order(&mut decoder, latest, details, context)?;
        shown = shown.or(decoder.earlier.take());
        if tail.marks.is_empty()
            && let Some((held, times)) = repeats(spec, details, shown.as_ref(), next.as_ref())
        {
            let picture = converter.convert(held)?;
            let hash = picture.hash();
            for time in times {
                head.add_repeat(PictureMark { time, hash });
                if is_past_end(time) {
                    tail.add_repeat(PictureMark { time, hash });
                    break;
                }
                take(Position::InChunk, time, &picture)?;
            }
        }
        let Some(frame) = next else { break };
        let time = frame.time;
        latest = Some(time);

        let picture = converter.convert(&frame)?;
        let mark = || PictureMark {
            time,
            hash: picture.hash(),
        };
        if head.decoded < overlap {
            head.add(mark());
        }
        if is_past_end(time) {
            tail.add(mark());
            take(Position::Overlap, time, &picture)?;
            overlap_frames.push(frame);
        } else {
            errors_until_end = Some(frame.errors);
            if frame.errors > decoder.errors_before {
                first_error.get_or_insert(time);
            }
            frames += 1;
            take(Position::InChunk, time, &picture)?;
            shown = Some(frame);
        }
    }
    if tail.marks.is_empty() && decoder.errors() > decoder.errors_before {
        first_error.get_or_insert(latest.unwrap_or(end_time));
    }
    let (expected, errors_before) = (decoder.expected_pictures(), decoder.errors_before);
    overlap_frames.splice(..0, shown);
    decoder.pause(overlap_frames, errors_until_end.unwrap_or(errors_before))?;

    let mut warnings = super::notices(converter.warnings());
    let from = start.map_or(0.0, |start| details.seconds(start));
    let span = format!("between {from:.3} s and {:.3} s", details.seconds(end_time));
    if let Some(at) = first_error.map(|time| details.seconds(time)) {
        let message = format!(
            "the source is damaged {span}, first near {at:.3} s, and is shown as a player would show it"
        );
        warnings.push(Notice::new("source_damaged", message));
    }
    if let missing @ 1.. = expected.saturating_sub(frames) {
        let message = format!("{missing} packets of the source {span} decode to no picture");
        warnings.push(Notice::new("pictures_missing", message));
    }
    Ok(DecodedChunk {
        head: head.marks,
        tail: tail.marks,
        warnings,
    })
}

/// The next picture, which must be shown after the `latest`.
fn next_in_order(
    decoder: &mut ChunkDecoder<'_>,
    latest: Option<i64>,
    details: &VideoDetails,
    context: &Context,
) -> Result<Option<Frame>> {
    while let Some(frame) = decoder.next_frame()? {
        context.keep_alive();
        if Some(frame.time) > latest {
            return Ok(Some(frame));
        }
        // Damage can make a decoder output pictures out of order. Such a picture is skipped, and
        // reported as missing.
        if frame.errors == 0 {
            let at = details.seconds(frame.time);
            let reason = format!(
                "the source's timestamps contradict the order of its pictures at {at:.3} s"
            );
            return Err(media::Error::Unsupported(reason).into());
        }
    }
    Ok(None)
}

/// The picture that is repeated between the one `shown` and the `next`, if any is from the chunk's
/// start on, and the times of those repeats.
fn repeats<'a>(
    spec: &EncodeSpec,
    details: &VideoDetails,
    shown: Option<&'a Frame>,
    next: Option<&'a Frame>,
) -> Option<(&'a Frame, impl Iterator<Item = i64> + use<>)> {
    let (holds, start) = (details.holds?, spec.chunk.start);
    let until = next.map_or(spec.video.end_time, |next| next.time);
    let times = shown.map_or(holds.before_first(), |shown| {
        holds.between(shown.time, until)
    });
    let mut times = times.filter(move |&time| Some(time) >= start).peekable();
    times.peek()?;
    Some((shown.or(next)?, times))
}
