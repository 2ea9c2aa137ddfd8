//! One pass over a chunk: decodes it once, and gives every picture to each of several encoders.

use codec_core::control::Outcome;
use media::{AnyPicture, Renderer};
use protocol::task::ObjectRef;

use super::{Task, encoder::Encoder, rendition::RenditionWriter};
use crate::task::{
    Result,
    chunk::{DecodedChunk, Position, for_each_any_picture},
    thumbnails::ChunkThumbnails,
};

/// What a pass has made.
pub(super) struct Pass {
    /// One for each rendition of the encoders, in their order.
    pub(super) writers: Vec<RenditionWriter>,
    /// The time of each picture, and the time at which the last one ends.
    pub(super) times: Vec<i64>,
    pub(super) decoded: DecodedChunk,
    /// That of our own encoder, if it took part.
    pub(super) outcome: Outcome,
    /// A JPEG of the source's picture that the chunk's still shows. Only pass 0 makes it.
    pub(super) source_still: Option<Vec<u8>>,
    /// The chunk's piece of the thumbnails, likewise.
    pub(super) thumbnails: Option<ObjectRef>,
}

/// Makes the pass with this `number`. Pass 0 has the first rendition.
pub(super) fn run<'a>(
    task: Task<'a>,
    encoders: Vec<Box<dyn Encoder + 'a>>,
    number: u32,
) -> Result<Pass> {
    let Task {
        spec,
        details,
        context,
    } = task;
    let renditions = || encoders.iter().flat_map(|encoder| encoder.renditions());
    let formats: Vec<_> = renditions().map(|at| &details.renditions[at]).collect();
    let mut renderer = Renderer::new(&details.format, &formats)?;
    let writer = |rendition| {
        let name = match (rendition, number) {
            (0, 0) => "chunk".into(),
            (_, 0) => format!("chunk-{rendition}"),
            _ => format!("chunk-{rendition}-{number}"),
        };
        RenditionWriter::new(context.scratch.join(name))
    };
    let mut state = Encoding {
        task,
        counts_progress: number == 0,
        writers: renditions().map(writer).collect(),
        encoders,
        times: Vec::new(),
    };

    let mut source_still = None;
    let mut thumbnails = (number == 0 && spec.settings.thumbnails)
        .then(|| ChunkThumbnails::new(spec, details))
        .transpose()?;
    let decoded = for_each_any_picture(spec, details, context, |position, time, picture| {
        if position == Position::Overlap {
            return Ok(());
        }
        if let Some(thumbnails) = &mut thumbnails {
            thumbnails.push(time, picture)?;
        }
        let pictures = renderer.render(picture)?;
        if number == 0 && task.still() == Some(state.times.len() as u64) {
            source_still = Some(media::still(formats[0], pictures[0])?);
        }
        state.send(time, &pictures)
    })?;
    let end_time = (decoded.tail.first()).map_or(spec.video.end_time, |next| next.time);
    state.finish(end_time)?;
    let thumbnails = thumbnails.map_or(Ok(None), |made| made.finish(end_time, context))?;

    let outcome = (state.encoders.into_iter()).find_map(|encoder| encoder.outcome());
    Ok(Pass {
        writers: state.writers,
        times: state.times,
        decoded,
        outcome: outcome.unwrap_or_default(),
        source_still,
        thumbnails,
    })
}

/// The encoders, and the packet files that they write.
struct Encoding<'a> {
    task: Task<'a>,
    counts_progress: bool,
    encoders: Vec<Box<dyn Encoder + 'a>>,
    writers: Vec<RenditionWriter>,
    times: Vec<i64>,
}

impl Encoding<'_> {
    fn send(&mut self, time: i64, mut pictures: &[AnyPicture<'_>]) -> Result<()> {
        // A packet's duration runs to the next picture, so packets are written only once that
        // picture's time is known.
        self.times.push(time);
        self.collect()?;
        for encoder in &mut self.encoders {
            let own;
            (own, pictures) = pictures.split_at(encoder.renditions().len());
            self.task.context.in_encoder(|| encoder.send(own, time))?;
        }
        Ok(())
    }

    fn finish(&mut self, end_time: i64) -> Result<()> {
        self.times.push(end_time);
        for encoder in &mut self.encoders {
            self.task.context.in_encoder(|| encoder.finish())?;
            self.task.context.keep_alive();
        }
        self.collect()
    }

    /// Writes the packets that are ready.
    fn collect(&mut self) -> Result<()> {
        let (context, mut writers) = (self.task.context, self.writers.iter_mut());
        for encoder in &mut self.encoders {
            for ((rung, rendition), writer) in encoder.renditions().enumerate().zip(&mut writers) {
                while let Some(coded) = context.in_encoder(|| encoder.receive(rung))? {
                    writer.write(coded, &self.times, || encoder.track(rung))?;
                    match self.counts_progress && rendition == 0 {
                        true => context.host.progress(writer.packet_sizes().len() as u64),
                        false => context.keep_alive(),
                    }
                }
            }
        }
        Ok(())
    }
}
