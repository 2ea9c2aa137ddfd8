//! Writes encoded video and the other tracks into MP4 or Matroska, the same bytes every time.

use std::path::Path;

use ffmpeg_next::{self as av, format::context::Output};

use super::{
    enabled::{disable_track, enabled_unasked},
    spatial::{Camera, SpatialBoxes},
    stream::{MuxInput, MuxStream},
};
use crate::{
    Error, Ratio, Result, Warning,
    container::{Clock, Container},
    error::During,
    ffi,
    metadata::Metadata,
    packets::{Codec, Kind, Packet, Tags},
    syntax::nal,
    video::PictureFormat,
};

/// All that goes into an output file.
pub struct Movie<'a> {
    /// The file format.
    pub container: Container,
    /// The mapping of times.
    pub clock: Clock,
    /// The format of the pictures.
    pub format: &'a PictureFormat,
    /// How the video was filmed, if it has two views. The container must then be MP4.
    pub camera: Option<Camera>,
    /// Tags and chapters.
    pub metadata: &'a Metadata,
    /// The video, as H.265 or H.264 in Annex B or as AV1, then the other tracks.
    pub inputs: Vec<MuxInput<'a>>,
}

/// Writes the movie to `path`, which must be absolute.
pub fn mux(mut movie: Movie<'_>, path: &Path) -> Result<Vec<Warning>> {
    let Some((camera, MuxInput { track, .. })) = movie.camera.zip(movie.inputs.first_mut()) else {
        return write(movie, path);
    };
    let sets = &mut track.codec.extradata;
    let boxes = SpatialBoxes::new(sets, camera);
    *sets = nal::annex_b(nal::hevc_units(sets, false));
    track
        .tags
        .insert("handler_name".into(), boxes.handler_name());
    let warnings = write(movie, path)?;
    boxes.insert(path)?;
    Ok(warnings)
}

fn write(mut movie: Movie<'_>, path: &Path) -> Result<Vec<Warning>> {
    if movie.container == Container::Matroska {
        movie
            .inputs
            .iter_mut()
            .try_for_each(forget_dropped_priming)?;
    }
    let flags = match needs_negative_offsets(&mut movie)? {
        true => "+faststart+negative_cts_offsets",
        false => "+faststart",
    };
    let unasked = enabled_unasked(&movie.inputs).filter(|_| movie.container == Container::Mp4);
    let (mut output, mut streams) = open(movie, path, flags)?;
    let mut refused = 0;
    // Interleave here rather than in libavformat, so that only one packet of each track is in
    // memory.
    while let Some((index, stream)) = (streams.iter_mut().enumerate())
        .filter(|(_, stream)| stream.next.is_some())
        .min_by_key(|(_, stream)| stream.next_microsecond())
    {
        if let Some(packet) = stream.advance()? {
            refused += u64::from(!write_packet(
                &mut output,
                index,
                &packet,
                stream.input.track.codec.kind,
            )?);
        }
    }
    output.write_trailer().during("finish the container")?;
    drop(output);
    unasked.map_or(Ok(()), |place| disable_track(path, place))?;
    Ok(Vec::from_iter(refused_packets_warning(refused)))
}

/// Matroska gets none of the audio packets that the source's edit list hid. FFmpeg 9 also counts
/// them as priming, which would make a player skip as much again. Opus keeps its priming, which its
/// own header states too.
fn forget_dropped_priming(input: &mut MuxInput<'_>) -> Result<()> {
    let codec = &input.track.codec;
    if codec.kind == Kind::Audio
        && codec.name != "opus"
        && input.peek()?.is_some_and(|packet| packet.hidden)
    {
        input.track.codec.initial_padding = 0;
    }
    Ok(())
}

/// Whether an MP4's first packet should be decoded when it is shown, with negative composition
/// offsets. Otherwise it is decoded earlier, and an edit list takes that lead out again.
fn needs_negative_offsets(movie: &mut Movie<'_>) -> Result<bool> {
    /// The most seconds that long pictures may add to the lead. A player that ignores edit lists
    /// shows the video late by all of it.
    const MAX_EXTRA_LEAD: f64 = 0.1;
    let is_mp4 = movie.container == Container::Mp4;
    let Some(video) = movie.inputs.first_mut().filter(|_| is_mp4) else {
        return Ok(false);
    };
    let (time_base, depth) = (movie.clock.time_base(), video.track.codec.reorder_depth);
    let frame_duration = movie.format.frame_duration(time_base);
    let lead = movie.clock.decoding_lead(depth, frame_duration);
    if time_base.seconds(lead - i64::from(depth) * frame_duration) > MAX_EXTRA_LEAD {
        return Ok(true);
    }
    // If video starts after time 0 but is decoded from before it, newer muxers may leave out the
    // empty edit that delays it, and it plays early. FFmpeg 5.1 writes that edit in any case.
    let first = video.peek()?.and_then(|packet| packet.pts);
    let start = first.map(|time| movie.clock.shift(time, video.track.time_base, time_base));
    Ok(ffi::is_ffmpeg_6_or_later() && start.is_some_and(|start| (1..=lead).contains(&start)))
}

/// Returns whether the muxer took the packet.
pub(crate) fn write_packet(
    output: &mut Output,
    stream: usize,
    packet: &Packet,
    kind: Kind,
) -> Result<bool> {
    let mut packet = packet.to_ffmpeg();
    packet.set_stream(stream);
    match packet.write(output) {
        // Copied audio is first parsed here, and a broadcast often has a broken packet.
        Err(av::Error::InvalidData) if kind == Kind::Audio => Ok(false),
        written => written
            .during("write a packet into the container")
            .map(|_| true),
    }
}

/// A warning for `count` audio packets that the muxer refused.
pub(crate) fn refused_packets_warning(count: u64) -> Option<Warning> {
    let message = format!("{count} packets of sound are damaged, and are left out");
    (count > 0).then(|| Warning::new("source_damaged", message))
}

/// Creates the file, writes its header, and returns a stream for each input. `flags` are the
/// `movflags` of an MP4.
pub(crate) fn open<'a>(
    movie: Movie<'a>,
    path: &Path,
    flags: &str,
) -> Result<(Output, Vec<MuxStream<'a>>)> {
    let output = start(&movie, path, flags)?;
    let stream = |(input, added): (_, av::Stream<'_>)| {
        let time_base = Ratio::known(added.time_base()).unwrap_or(movie.clock.time_base());
        let frame_duration = movie.format.frame_duration(time_base);
        MuxStream::new(
            input,
            movie.container,
            movie.clock,
            time_base,
            frame_duration,
        )
    };
    let streams = movie
        .inputs
        .into_iter()
        .zip(output.streams())
        .map(stream)
        .collect::<Result<_>>()?;
    Ok((output, streams))
}

/// Creates the file and writes its header.
fn start(movie: &Movie<'_>, path: &Path, flags: &str) -> Result<Output> {
    ffi::init();
    let path = path.to_str().ok_or_else(|| {
        Error::Unsupported(format!("the path {} is not valid UTF-8", path.display()))
    })?;
    let timescale = movie.clock.time_base().den.to_string();
    let mut options = vec![("fflags", "+bitexact"), ("avoid_negative_ts", "disabled")];
    let muxer = match movie.container {
        Container::Mp4 | Container::Cmaf => {
            options.extend([("movflags", flags), ("movie_timescale", &timescale)]);
            options.extend((movie.container == Container::Cmaf).then_some(("brand", "cmfc")));
            "mp4"
        }
        Container::Matroska => "matroska",
    };
    let mut output = av::format::output_as(path, muxer).during("create the container")?;
    output.set_metadata(dictionary_of(&movie.metadata.tags));

    for MuxInput { track, .. } in &movie.inputs {
        let is_video = track.codec.kind == Kind::Video;
        // The source's codec tag is specific to its container, so it is not copied.
        let is_hvc1 = track.codec.name == "hevc" && movie.container != Container::Matroska;
        let tag = if is_hvc1 {
            u32::from_le_bytes(*b"hvc1")
        } else {
            0
        };
        let mut stream = output
            .add_stream(av::codec::Id::None)
            .during("add a track")?;
        stream.set_parameters(ffi::parameters_of(&Codec {
            tag,
            ..track.codec.clone()
        })?);
        stream.set_metadata(dictionary_of(&track.tags));
        stream.set_time_base(match track.codec.kind {
            Kind::Video => movie.clock.time_base(),
            Kind::Audio => Ratio::new(1, track.codec.sample_rate),
            Kind::Subtitle => Ratio::MILLISECOND,
        });
        let mut disposition = track.disposition;
        if is_video {
            disposition |= av::format::stream::Disposition::DEFAULT.bits();
            stream.set_avg_frame_rate(movie.format.frame_rate);
            movie.format.display.write_to(&mut stream);
        }
        ffi::finish_stream(&mut stream, disposition);
    }
    for attachment in &movie.metadata.attachments {
        let mut stream = (output.add_stream(av::codec::Id::None)).during("attach a file")?;
        stream.set_parameters(ffi::attachment_parameters(&attachment.data));
        stream.set_metadata(dictionary_of(&attachment.tags));
    }
    for (id, chapter) in (1..).zip(&movie.metadata.chapters) {
        let shifted = |time| {
            movie
                .clock
                .shift(time, chapter.time_base, Ratio::MILLISECOND)
                .max(0)
        };
        let (start, end) = (
            shifted(chapter.start),
            shifted(chapter.end.max(chapter.start)),
        );
        let title = chapter.title.as_deref().unwrap_or_default();
        output
            .add_chapter(id, Ratio::MILLISECOND, start, end, title)
            .during("add a chapter")?;
    }
    output
        .write_header_with(ffi::dictionary(options))
        .during("write the container's header")?;
    Ok(output)
}

fn dictionary_of(tags: &Tags) -> av::Dictionary<'static> {
    ffi::dictionary(
        tags.iter()
            .map(|(key, value)| (key.as_str(), value.as_str())),
    )
}
