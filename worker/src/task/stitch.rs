//! Copies the encoded chunks and the other tracks into the container, or into a package.

use std::{io::BufReader, iter};

use media::{
    Clock, Movie, MuxInput, Packet, PictureFormat, RaisedLevel, Track, Warning,
    package::{self, Manifest, Package},
    packets::{Reader, read_table},
};
use protocol::{
    Container,
    object::{Archive, Member},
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
    let mut extras: Extras =
        unpack(&extras.map_err(|error| media::Error::Stored(error.to_string()))?)?;
    if let Some(attachments) = &extras.attachments {
        (extras.metadata).attach(&mut context.open_whole(attachments)?)?;
    }

    let renditions = iter::once(&spec.chunks).chain(&spec.smaller);
    let (mut inputs, mut clock, mut warnings) = (Vec::new(), details.clock, Vec::new());
    for (chunks, format) in renditions.zip(&details.renditions) {
        let (input, warning) = rendition(chunks, format, &mut clock, context)?;
        inputs.push(input);
        warnings.extend(warning);
    }
    for object in spec.audio.iter().chain(&extras.subtitles) {
        let (track, packets) = open_track(object, context)?;
        inputs.push(MuxInput {
            track,
            packets: Box::new(packets.inspect(|_| context.keep_alive())),
        });
    }
    let thumbnails = super::thumbnails::files(spec, &details, context)?;
    let path = context.scratch.join("output");
    let manifest = match spec.container {
        Container::Hls => Manifest::Hls,
        Container::Dash => Manifest::Dash,
        Container::Mp4 | Container::Mkv => {
            let movie = Movie {
                container: super::container(spec.container),
                clock,
                format: &details.renditions[0],
                camera: details.camera,
                metadata: &extras.metadata,
                inputs,
            };
            warnings.extend(media::mux(movie, &path)?);
            return Ok(StitchResult {
                warnings: super::notices(warnings),
                file: context.store(&path)?,
                thumbnails: store_archive(thumbnails, context)?,
                ..StitchResult::default()
            });
        }
    };
    let package = Package {
        manifest,
        clock,
        formats: &details.renditions,
        inputs,
        starts: &spec.starts,
        end: spec.video.end_time,
        thumbnails,
    };
    let packaged = package::write(package, &path)?;
    warnings.extend(packaged.warnings);
    let members = packaged.members.into_iter().map(member);
    Ok(StitchResult {
        file: context.store(&path)?,
        warnings: super::notices(warnings),
        members: members.collect(),
        segments: packaged.segments,
        thumbnails: None,
    })
}

fn member(member: package::Member) -> Member {
    Member {
        name: member.name,
        offset: member.offset,
        size: member.size,
        checksum: member.checksum,
    }
}

/// Stores the files as one object, if there are any.
fn store_archive(files: Vec<(String, Vec<u8>)>, context: &Context) -> Result<Option<Archive>> {
    if files.is_empty() {
        return Ok(None);
    }
    let path = context.scratch.join("thumbnails");
    let members = package::write_archive(files, &path)?;
    Ok(Some(Archive {
        file: context.store(&path)?,
        members: members.into_iter().map(member).collect(),
    }))
}

fn open_track(
    object: &ObjectRef,
    context: &Context,
) -> media::Result<(Track, Reader<ObjectReader>)> {
    Reader::for_track(context.open_whole(object)?)
}

/// A rendition's chunks as one track, with the level that its packets need. The `clock` is set to
/// decode them in time.
fn rendition<'a>(
    chunks: &'a [ObjectRef],
    format: &PictureFormat,
    clock: &mut Clock,
    context: &'a Context,
) -> media::Result<(MuxInput<'a>, Option<Warning>)> {
    let mut table = Vec::new();
    for chunk in chunks {
        context.keep_alive();
        table.extend(read_table(context.open(chunk)?)?);
    }
    clock.make_room_for(&table);
    let MuxInput { mut track, packets } = joined(chunks, context)?;
    let (level, warning) = RaisedLevel::of(&mut track, format.frame_rate, &table);
    let packets = Box::new(packets.map(move |packet| Ok(level.apply(packet?))));
    Ok((MuxInput { track, packets }, warning))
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
