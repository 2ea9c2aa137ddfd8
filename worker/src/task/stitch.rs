//! Copies the encoded chunks and the other tracks into the container.

use std::{io::BufReader, iter};

use media::{Feed, Movie, Packet, Track, packet_file::Reader};
use protocol::task::{ObjectRef, StitchResult, StitchSpec};

use super::{
    Context, Result,
    context::Mirror,
    details::{Extras, VideoDetails, unpack},
};

pub(super) fn run(spec: &StitchSpec, context: &Context) -> Result<StitchResult> {
    let details: VideoDetails = unpack(&spec.video.details)?;
    let extras = serde_json::from_reader(BufReader::new(context.open_whole(&details.extras)?));
    let extras: Extras = unpack(&extras.map_err(|error| media::Error::Stored(error.to_string()))?)?;

    let mut feeds = vec![joined(&spec.chunks, context)?];
    for object in spec.audio.iter().chain(&extras.subtitles) {
        let (track, packets) = open_track(object, context)?;
        feeds.push(Feed {
            track,
            packets: Box::new(packets),
        });
    }
    let movie = Movie {
        container: super::container(spec.container),
        clock: details.clock,
        format: &details.format,
        camera: details.camera,
        metadata: &extras.metadata,
        feeds,
    };
    let path = context.scratch.join("output");
    let warnings = media::mux(movie, &path)?;
    Ok(StitchResult {
        file: context.store(&path)?,
        warnings: super::notices(warnings),
    })
}

fn open_track(object: &ObjectRef, context: &Context) -> media::Result<(Track, Reader<Mirror>)> {
    Reader::for_track(context.open_whole(object)?)
}

/// The chunks as one track. Each is fetched when its turn comes, and removed after it.
fn joined<'a>(chunks: &'a [ObjectRef], context: &'a Context) -> media::Result<Feed<'a>> {
    let Some((first, mut later)) = chunks
        .split_first()
        .map(|(first, later)| (first, later.iter()))
    else {
        return Err(media::Error::Damaged(
            "no picture of its video can be decoded".into(),
        ));
    };
    let (track, mut current) = open_track(first, context)?;
    let codec = track.codec.clone();
    let mut next = move || -> media::Result<Option<Packet>> {
        context.tick();
        loop {
            if let Some(packet) = current.next() {
                return packet.map(Some);
            }
            let Some(chunk) = later.next() else {
                return Ok(None);
            };
            let (track, packets) = open_track(chunk, context)?;
            // The container holds one copy of the parameter sets, for all chunks.
            if track.codec != codec {
                let reason =
                    "the chunks have different parameter sets, as if encoded by different releases";
                return Err(media::Error::Unsupported(reason.into()));
            }
            current = packets;
        }
    };
    Ok(Feed {
        track,
        packets: Box::new(iter::from_fn(move || next().transpose())),
    })
}
