//! Copies the encoded chunks and the other tracks into the container, or into a package.

use std::{io::BufReader, iter};

use media::{
    Movie, MuxInput, Packet, Track,
    package::{self, Manifest, Package},
    packets::Reader,
};
use protocol::{
    Container,
    object::Member,
    task::{ObjectRef, StitchResult, StitchSpec},
};

use super::{
    Context, Result,
    details::{Extras, VideoDetails, unpack},
    object_reader::ObjectReader,
};

pub(super) fn run(spec: &StitchSpec, context: &Context) -> Result<StitchResult> {
    let details: VideoDetails = unpack(&spec.video.details)?;
    let extras = serde_json::from_reader(BufReader::new(context.open_whole(&details.extras)?));
    let extras: Extras = unpack(&extras.map_err(|error| media::Error::Stored(error.to_string()))?)?;

    let renditions = iter::once(&spec.chunks).chain(&spec.smaller);
    let mut inputs =
        (renditions.map(|chunks| joined(chunks, context))).collect::<Result<Vec<_>, _>>()?;
    for object in spec.audio.iter().chain(&extras.subtitles) {
        let (track, packets) = open_track(object, context)?;
        inputs.push(MuxInput {
            track,
            packets: Box::new(packets.inspect(|_| context.keep_alive())),
        });
    }
    let path = context.scratch.join("output");
    let manifest = match spec.container {
        Container::Hls => Manifest::Hls,
        Container::Dash => Manifest::Dash,
        Container::Mp4 | Container::Mkv => {
            let movie = Movie {
                container: super::container(spec.container),
                clock: details.clock,
                format: &details.renditions[0],
                camera: details.camera,
                metadata: &extras.metadata,
                inputs,
            };
            return Ok(StitchResult {
                warnings: super::notices(media::mux(movie, &path)?),
                file: context.store(&path)?,
                ..StitchResult::default()
            });
        }
    };
    let package = Package {
        manifest,
        clock: details.clock,
        formats: &details.renditions,
        inputs,
        starts: &spec.starts,
    };
    let packaged = package::write(package, &path)?;
    let members = packaged.members.into_iter().map(|member| Member {
        name: member.name,
        offset: member.offset,
        size: member.size,
        checksum: member.checksum,
    });
    Ok(StitchResult {
        file: context.store(&path)?,
        warnings: super::notices(packaged.warnings),
        members: members.collect(),
        segments: packaged.segments,
    })
}

fn open_track(
    object: &ObjectRef,
    context: &Context,
) -> media::Result<(Track, Reader<ObjectReader>)> {
    Reader::for_track(context.open_whole(object)?)
}

/// The chunks as one track. Each is fetched when it is reached, and removed once it has been read.
fn joined<'a>(chunks: &'a [ObjectRef], context: &'a Context) -> media::Result<MuxInput<'a>> {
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
        context.keep_alive();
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
    Ok(MuxInput {
        track,
        packets: Box::new(iter::from_fn(move || next().transpose())),
    })
}
