//! The one interface behind which our own encoder, x264 and SVT-AV1 encode a chunk.

use std::ops::Range;

use codec_core::{
    Sample,
    control::{self, Controls, Ladder, Outcome},
};
use media::{AnyPicture, CodedPicture, Depth, SystemConfig, SystemEncoder, Track, TypedSample};
use protocol::Codec;

use super::Task;
use crate::task::{Result, chunk::encoder_config, hash_of_views, vbv::RemovalSchedule};

/// Encodes the same pictures as one rendition, or as several of one codec.
pub(super) trait Encoder {
    /// The numbers of its renditions. Below, a `rung` counts from the first of them.
    fn renditions(&self) -> Range<usize>;

    /// Takes the next picture of each of its renditions, and their source time.
    fn send(&mut self, pictures: &[AnyPicture<'_>], time: i64) -> Result<()>;

    /// Marks the end of the pictures.
    fn finish(&mut self) -> Result<()>;

    /// A rung's next picture in decoding order, if it is ready.
    fn receive(&mut self, rung: usize) -> Result<Option<CodedPicture>>;

    /// A rung's track. Its header is complete once a picture has been received.
    fn track(&self, rung: usize) -> Track;

    /// How its own rate control went, if it has any.
    fn outcome(self: Box<Self>) -> Option<Outcome>;
}

/// `codec-core`, for the first `count` renditions.
pub(super) fn own<'a>(
    task: Task<'a>,
    count: usize,
    controls: &Controls,
) -> Result<Box<dyn Encoder + 'a>> {
    Ok(match task.details.renditions[0].depth {
        Depth::Eight => Box::new(Own::<u8>::new(task, count, controls)?),
        Depth::Ten => Box::new(Own::<u16>::new(task, count, controls)?),
    })
}

/// x264 or SVT-AV1, for the rendition with this number.
pub(super) fn system<'a>(
    Task { details, .. }: Task<'_>,
    number: usize,
    config: SystemConfig,
) -> Result<Box<dyn Encoder + 'a>> {
    let encoder = SystemEncoder::new(&details.renditions[number], &details.track, config)?;
    Ok(Box::new(System { number, encoder }))
}

struct Own<'a, S: Sample> {
    task: Task<'a>,
    count: usize,
    ladder: Ladder<S>,
    schedule: Option<RemovalSchedule<'a>>,
}

impl<'a, S: Sample> Own<'a, S> {
    fn new(task: Task<'a>, count: usize, controls: &Controls) -> Result<Self> {
        let Task { spec, details, .. } = task;
        let formats = details.renditions[..count].iter();
        let configs = formats.map(|format| encoder_config(spec, format, task.context));
        Ok(Self {
            task,
            count,
            ladder: Ladder::new(&configs.collect::<Vec<_>>(), controls)?,
            schedule: (spec.params.vbv_timing.as_ref()).map(|timing| {
                RemovalSchedule::new(details, Codec::Hevc, &timing.before, timing.first)
            }),
        })
    }
}

impl<S: TypedSample> Encoder for Own<'_, S> {
    fn renditions(&self) -> Range<usize> {
        0..self.count
    }

    fn send(&mut self, pictures: &[AnyPicture<'_>], time: i64) -> Result<()> {
        let pictures = pictures.iter().copied().map(S::typed);
        let interval = (self.schedule.as_mut()).map_or(0.0, |schedule| schedule.advance(time));
        Ok(self.ladder.send(&pictures.collect::<Vec<_>>(), interval)?)
    }

    fn finish(&mut self) -> Result<()> {
        self.ladder.finish();
        Ok(())
    }

    fn receive(&mut self, rung: usize) -> Result<Option<CodedPicture>> {
        let Some(coded) = self.ladder.receive(rung) else {
            return Ok(None);
        };
        let format = &self.task.details.renditions[rung];
        let still = (coded.reconstruction)
            .map(|picture| media::still(format, S::untyped(picture.as_picture())));
        Ok(Some(CodedPicture {
            data: match coded.keyframe {
                true => [format.keyframe_sei(), coded.data].concat(),
                false => coded.data,
            },
            index: coded.index,
            keyframe: coded.keyframe,
            hash: hash_of_views(coded.hash, coded.second_hash),
            measure: coded.measure,
            still: still.transpose()?,
        }))
    }

    fn track(&self, rung: usize) -> Track {
        let (details, sets) = (self.task.details, self.ladder.parameter_sets(rung));
        details.renditions[rung].encoded_track(&details.track, sets, control::REORDER_DELAY)
    }

    fn outcome(self: Box<Self>) -> Option<Outcome> {
        Some(self.ladder.outcome())
    }
}

struct System {
    number: usize,
    encoder: SystemEncoder,
}

impl Encoder for System {
    fn renditions(&self) -> Range<usize> {
        self.number..self.number + 1
    }

    fn send(&mut self, pictures: &[AnyPicture<'_>], time: i64) -> Result<()> {
        Ok(self.encoder.send(pictures[0], time)?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.encoder.finish()?)
    }

    fn receive(&mut self, _: usize) -> Result<Option<CodedPicture>> {
        Ok(self.encoder.receive())
    }

    fn track(&self, _: usize) -> Track {
        self.encoder.track().clone()
    }

    fn outcome(self: Box<Self>) -> Option<Outcome> {
        None
    }
}
