//! Writes a track of pictures or sound as a fragmented MP4, and cuts that into a header and segments.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

use super::{
    archive::Archive,
    stream::{Segment, Stream},
};
use crate::{
    Clock, Container, Error, Feed, Kind, Metadata, Movie, Result, aac, error::During, ffi, mux,
};

/// The header waits for the first fragment, from which it gets an edit list for the pictures'
/// reordering or the sound's priming. Negative composition offsets would do without one, but FFmpeg
/// then shows the pictures late.
const FLAGS: &str = "+frag_custom+delay_moov+default_base_moof+skip_trailer";
/// Players ignore an empty edit, so a track that starts late says so in its first fragment.
const LATE_START: &str = "+frag_discont";

/// `is_cut` tells, for a segment from one time, whether it ends before a keyframe at another.
/// Returns how many packets the muxer refused.
pub(super) fn write(
    feed: Feed<'_>,
    clock: Clock,
    is_cut: &dyn Fn(f64, f64) -> bool,
    stream: &mut Stream,
    path: &Path,
    archive: &mut Archive,
) -> Result<u64> {
    let (feed, first) = prepared(feed)?;
    stream.track = feed.track.clone();
    let is_late =
        first.is_some_and(|time| clock.shift(time, feed.track.time_base, clock.time_base()) > 0);
    let movie = Movie {
        container: Container::Cmaf,
        clock,
        format: &stream.format,
        camera: None,
        metadata: &Metadata::default(),
        feeds: vec![feed],
    };
    let (mut output, mut lanes) = mux::open(
        movie,
        path,
        &[FLAGS, if is_late { LATE_START } else { "" }].concat(),
    )?;
    let lane = &mut lanes[0];
    let (time_base, kind) = (lane.time_base, lane.feed.track.codec.kind);
    // The first flush of all writes only the header, and one with nothing to write does nothing.
    let flush = |output: &mut _| {
        (0..2)
            .try_for_each(|_| ffi::end_fragment(output))
            .during("write a segment")
    };

    let (mut segments, mut refused) = (Vec::<Segment>::new(), 0);
    let (mut end, mut is_open) = (0, false);
    while let Some(mut packet) = lane.advance()? {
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
        // A fragment starts where the durations in the one before add up to.
        if let Some((next, own)) = lane.next.as_ref().and_then(|next| next.dts.zip(packet.dts)) {
            packet.duration = next - own;
        }
        if !mux::put(&mut output, 0, &packet, kind)? {
            refused += 1;
        } else if !is_open {
            is_open = true;
            segments.push(Segment::at(time));
        }
    }
    drop(lanes);
    if segments.is_empty() {
        return Ok(refused);
    }
    flush(&mut output)?;
    output.write_trailer().during("finish a track")?;
    drop(output);

    let mut file = BufReader::new(File::open(path)?);
    archive.add(stream.header_name(), &boxes_through(&mut file, b"moov")?)?;
    for segment in segments.iter_mut().rev() {
        segment.duration = (end - segment.start).max(1);
        end = segment.start;
    }
    for (number, segment) in (1..).zip(&mut segments) {
        let bytes = boxes_through(&mut file, b"mdat")?;
        segment.bytes = bytes.len() as u64;
        archive.add(stream.segment_name(number), &bytes)?;
    }
    if !file.fill_buf()?.is_empty() {
        return Err(Error::Stored(
            "a track has more fragments than segments".into(),
        ));
    }
    (stream.time_base, stream.segments) = (time_base, segments);
    fs::remove_file(path)?;
    Ok(refused)
}

/// The feed as the muxer needs it, and the time of its first packet. When it fragments, it does not
/// itself take the headers off AAC from a transport stream.
fn prepared(mut feed: Feed<'_>) -> Result<(Feed<'_>, Option<i64>)> {
    let first = feed.packets.next().transpose()?;
    let config = (first.as_ref().filter(|_| feed.track.codec.name == "aac"))
        .and_then(|first| aac::strip_adts(&mut first.data.clone()));
    let is_adts = config.is_some();
    if let Some(config) = config {
        feed.track.codec.extradata = config;
    }
    let time = first.as_ref().and_then(|first| first.pts);
    let packets = first
        .map(Ok)
        .into_iter()
        .chain(feed.packets)
        .map(move |packet| {
            let mut packet = packet?;
            if is_adts {
                aac::strip_adts(&mut packet.data);
            }
            Ok(packet)
        });
    feed.packets = Box::new(packets);
    Ok((feed, time))
}

/// The next boxes, up to and with one of this `kind`.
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
