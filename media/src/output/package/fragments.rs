//! Writes a video or audio track as a fragmented MP4, and splits that into an initialization
//! segment and media segments.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

use super::{
    archive::Archive,
    representation::{Representation, Segment},
};
use crate::{
    Error, Result,
    container::{Clock, Container},
    error::During,
    ffi,
    metadata::Metadata,
    output::{
        mux::{self, Movie},
        stream::MuxInput,
    },
    packets::Kind,
    syntax::aac,
};

/// `delay_moov` holds the header back until the first fragment, so that it gets an edit list for
/// the video's reordering delay or the audio's priming. Negative composition offsets would need no
/// edit list, but FFmpeg then shows the pictures late.
const FLAGS: &str = "+frag_custom+delay_moov+default_base_moof+skip_trailer";
/// Players ignore an empty edit, so a track that starts late gives its start time in its first
/// fragment.
const LATE_START: &str = "+frag_discont";

/// Adds the track's segments to the archive, and returns how many packets the muxer refused.
///
/// `is_cut(start, time)` says whether the segment that began at `start` ends at the keyframe at
/// `time`. Both are in seconds.
pub(super) fn write(
    input: MuxInput<'_>,
    clock: Clock,
    is_cut: &dyn Fn(f64, f64) -> bool,
    representation: &mut Representation,
    path: &Path,
    archive: &mut Archive,
) -> Result<u64> {
    let (input, first) = without_adts(input)?;
    representation.track = input.track.clone();
    let is_late =
        first.is_some_and(|time| clock.shift(time, input.track.time_base, clock.time_base()) > 0);
    let movie = Movie {
        container: Container::Cmaf,
        clock,
        format: &representation.format,
        camera: None,
        metadata: &Metadata::default(),
        inputs: vec![input],
    };
    let (mut output, mut streams) = mux::open(
        movie,
        path,
        &[FLAGS, if is_late { LATE_START } else { "" }].concat(),
    )?;
    let stream = &mut streams[0];
    let (time_base, kind) = (stream.time_base, stream.input.track.codec.kind);
    // Flush twice: the very first flush writes only the header, and a flush with nothing to write
    // does nothing.
    let flush = |output: &mut _| {
        (0..2)
            .try_for_each(|_| ffi::end_fragment(output))
            .during("write a segment")
    };

    let (mut segments, mut refused) = (Vec::<Segment>::new(), 0);
    let (mut end, mut is_open) = (0, false);
    while let Some(mut packet) = stream.advance()? {
        let time = packet.pts.unwrap_or(0).max(0);
        end = end.max(packet.pts.unwrap_or(0).saturating_add(packet.duration));
        if let Some(last) = segments
            .last()
            .filter(|_| is_open && (packet.key || kind == Kind::Audio))
            && is_cut(time_base.seconds(last.start), time_base.seconds(time))
        {
            flush(&mut output)?;
            is_open = false;
        }
        // The muxer takes a fragment's start time from the sum of all earlier durations, so each
        // duration must reach the next packet.
        if let Some((next, own)) = stream
            .next
            .as_ref()
            .and_then(|next| next.dts.zip(packet.dts))
        {
            packet.duration = next - own;
        }
        if !mux::write_packet(&mut output, 0, &packet, kind)? {
            refused += 1;
        } else if !is_open {
            is_open = true;
            segments.push(Segment::at(time));
        }
    }
    drop(streams);
    if segments.is_empty() {
        return Ok(refused);
    }
    flush(&mut output)?;
    output.write_trailer().during("finish a track")?;
    drop(output);

    let mut file = BufReader::new(File::open(path)?);
    archive.add(
        representation.header_name(),
        &boxes_through(&mut file, b"moov")?,
    )?;
    for segment in segments.iter_mut().rev() {
        segment.duration = (end - segment.start).max(1);
        end = segment.start;
    }
    for (number, segment) in (1..).zip(&mut segments) {
        let bytes = boxes_through(&mut file, b"mdat")?;
        segment.bytes = bytes.len() as u64;
        archive.add(representation.segment_name(number), &bytes)?;
    }
    if !file.fill_buf()?.is_empty() {
        return Err(Error::Stored(
            "a track has more fragments than segments".into(),
        ));
    }
    (representation.time_base, representation.segments) = (time_base, segments);
    fs::remove_file(path)?;
    Ok(refused)
}

/// Strips ADTS headers from AAC, which the muxer does not do itself when it writes fragments. Also
/// returns the time of the first packet.
fn without_adts(mut input: MuxInput<'_>) -> Result<(MuxInput<'_>, Option<i64>)> {
    let first = input.packets.next().transpose()?;
    let config = (first.as_ref().filter(|_| input.track.codec.name == "aac"))
        .and_then(|first| aac::strip_adts(&mut first.data.clone()));
    let is_adts = config.is_some();
    if let Some(config) = config {
        input.track.codec.extradata = config;
    }
    let time = first.as_ref().and_then(|first| first.pts);
    let packets = first
        .map(Ok)
        .into_iter()
        .chain(input.packets)
        .map(move |packet| {
            let mut packet = packet?;
            if is_adts {
                aac::strip_adts(&mut packet.data);
            }
            Ok(packet)
        });
    input.packets = Box::new(packets);
    Ok((input, time))
}

/// Reads boxes up to and including the first of this `kind`.
fn boxes_through(file: &mut impl Read, kind: &[u8; 4]) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let mut header = [[0; 4]; 2];
        file.read_exact(header.as_flattened_mut())?;
        bytes.extend(header.as_flattened());
        let rest = u64::from(u32::from_be_bytes(header[0])).checked_sub(8);
        file.take(rest.ok_or(io::ErrorKind::InvalidData)?)
            .read_to_end(&mut bytes)?;
        if header[1] == *kind {
            return Ok(bytes);
        }
    }
}
