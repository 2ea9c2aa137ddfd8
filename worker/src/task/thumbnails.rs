//! Thumbnails: each encode task stores a piece, and the stitch task makes the files from them.

use std::{fs, io::Read};

use media::{
    AnyPicture,
    thumbnails::{Collector, assemble},
};
use protocol::task::{EncodeSpec, ObjectRef, StitchSpec};

use super::{Context, Result, details::VideoDetails};

/// Watches the pictures of a chunk. All times are the source's.
pub(super) struct ChunkThumbnails<'a> {
    details: &'a VideoDetails,
    collector: Collector,
}

impl<'a> ChunkThumbnails<'a> {
    pub(super) fn new(spec: &EncodeSpec, details: &'a VideoDetails) -> Result<Self> {
        let seconds = |time| details.seconds(time);
        let duration = seconds(spec.video.end_time);
        let span = spec.chunk.start.map_or(0.0, seconds)..spec.chunk.end.map_or(duration, seconds);
        Ok(Self {
            details,
            collector: Collector::new(&details.format, span, duration)?,
        })
    }

    /// Takes each converted picture of the chunk.
    pub(super) fn push(&mut self, time: i64, picture: AnyPicture<'_>) -> Result<()> {
        Ok(self.collector.push(self.details.seconds(time), picture)?)
    }

    /// Stores the chunk's piece, if it has one. Its last picture ends at `end_time`.
    pub(super) fn finish(self, end_time: i64, context: &Context) -> Result<Option<ObjectRef>> {
        let Some(piece) = self.collector.finish(self.details.seconds(end_time))? else {
            return Ok(None);
        };
        let path = context.scratch.join("thumbnails");
        fs::write(&path, piece)?;
        Ok(Some(context.store(&path)?))
    }
}

/// The names and bytes of the job's thumbnails. There are none if it wants none.
pub(super) fn files(
    spec: &StitchSpec,
    details: &VideoDetails,
    context: &Context,
) -> Result<Vec<(String, Vec<u8>)>> {
    if spec.thumbnails.is_empty() {
        return Ok(Vec::new());
    }
    let mut pieces = spec.thumbnails.iter().map(|piece| {
        context.keep_alive();
        Ok(Box::new(context.open_whole(piece)?) as Box<dyn Read>)
    });
    Ok(assemble(&mut pieces, details.seconds(spec.video.end_time))?)
}
