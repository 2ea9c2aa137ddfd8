//! Decodes a range of the stitched file with libavcodec, and compares it with what was encoded.
//! A second view is decoded by our own decoder. The range's sample times, frame rate, level and VBV
//! are checked too.
//!
//! A range runs from its own first keyframe to that of the next range, and the first and last
//! ranges reach the ends of the file, so no packet goes unchecked. In a package, a range is a
//! rendition's initialization segment and some of its media segments, as a player that starts there
//! would read them.

use std::cell::Cell;

use media::{Decoder, OutputFile, SampleTable, SecondViewDecoder, VideoRange, packets::TableEntry};
use protocol::{
    Container,
    task::{VerifyResult, VerifySpec},
};

use super::{
    Context, Result, TaskError,
    details::{VideoDetails, unpack},
    object_reader::RangesReader,
    vbv,
};

pub(super) fn run(spec: &VerifySpec, context: &Context) -> Result<VerifyResult> {
    match compare(spec, &unpack(&spec.video.details)?, context) {
        Ok(()) => Ok(VerifyResult {
            frames: spec.pictures.len() as u64,
        }),
        // Whatever FFmpeg cannot read here is a fault of the output, not of the source.
        Err(TaskError::Media(error)) if !matches!(error, media::Error::Io(_)) => {
            Err(TaskError::Mismatch(error.to_string()))
        }
        Err(error) => Err(error),
    }
}

fn compare(spec: &VerifySpec, details: &VideoDetails, context: &Context) -> Result<()> {
    let mismatch = |what: String| Err(TaskError::Mismatch(what));
    let mut stored = RangesReader::new(context.open(&spec.file)?, &spec.parts);
    let mut second_view = details
        .camera
        .map(|_| SecondViewDecoder::new(&mut stored))
        .transpose()?;
    let samples = (spec.container != Container::Mkv)
        .then(|| SampleTable::read(&mut stored))
        .transpose()?;
    let mut file = OutputFile::open(stored)?;
    let (track, file_seconds) = (file.video().clone(), file.seconds());
    if track.time_base != details.clock.time_base() {
        return mismatch("its time base is not the planned one".into());
    }
    let planned = |time| details.clock.output_time(time);
    let seconds = |time| track.time_base.seconds(time);

    if let (1.., Some(first)) = (spec.first_picture, spec.pictures.first())
        && spec.parts.is_empty()
        && !file.find_keyframe(planned(first.time))?
    {
        return mismatch(format!(
            "no keyframe is at {:.3} s",
            seconds(planned(first.time))
        ));
    }
    let next_range = spec
        .next_time
        .filter(|_| spec.parts.is_empty())
        .map(planned);
    let reached_next = Cell::new(false);
    let packets = file.take_while(|packet| {
        reached_next.set(matches!(packet, Ok(packet) if packet.key && next_range.is_some() && packet.pts == next_range));
        !reached_next.get()
    });
    let mut table = Vec::new();
    let packets = packets.map(|packet| {
        let packet = packet?;
        table.push(TableEntry::of(&packet));
        if let Some(view) = &mut second_view {
            view.send(&track, &packet)?;
        }
        Ok(packet)
    });
    let mut decoder = Decoder::new(&track, packets)?;

    let name = |done: usize| {
        let at = seconds(planned(spec.pictures[done].time));
        format!("picture {} at {at:.3} s", spec.first_picture + done as u64)
    };
    let mut hashes = Vec::with_capacity(spec.pictures.len());
    for (done, expected) in spec.pictures.iter().enumerate() {
        context.host.progress(done as u64);
        let Some(frame) = decoder.next_frame()? else {
            return mismatch(format!("{} is missing", name(done)));
        };
        if frame.time != planned(expected.time) {
            return mismatch(format!(
                "{} is shown at {:.3} s instead",
                name(done),
                seconds(frame.time)
            ));
        }
        hashes.push(frame.picture()?.hash());
    }
    if let Some(extra) = decoder.next_frame()? {
        return mismatch(format!(
            "an unplanned picture is at {:.3} s",
            seconds(extra.time)
        ));
    }
    let (errors, stream_frame_rate) = (decoder.errors(), decoder.frame_rate());
    drop(decoder);

    // The two decoders are not in step, so pictures are compared once both have finished.
    let second_hashes = second_view
        .map(SecondViewDecoder::finish)
        .transpose()?
        .unwrap_or_default();
    let is_wrong = |&done: &usize| {
        let hash = super::hash_of_views(hashes[done], second_hashes.get(done).copied());
        hash != spec.pictures[done].hash
    };
    if let Some(done) = (0..hashes.len()).find(is_wrong) {
        return mismatch(format!(
            "{} is not the picture that was encoded",
            name(done)
        ));
    }
    let last = (spec.first_picture + spec.pictures.len() as u64).saturating_sub(1);
    if errors > 0 {
        return mismatch(format!(
            "the decoder found errors in pictures {} to {last}",
            spec.first_picture
        ));
    }
    if reached_next.get() != next_range.is_some() {
        return mismatch(format!("it ends after picture {last}"));
    }
    let times = spec.pictures.iter().map(|picture| picture.time);
    let range = VideoRange {
        track: &track,
        packets: &table,
        samples: samples.as_ref(),
        file_seconds,
        clock: details.clock,
        times: &times.clone().collect::<Vec<_>>(),
        end_time: spec.next_time.unwrap_or(spec.video.end_time),
        first_picture: spec.first_picture,
        is_last: spec.next_time.is_none(),
        frame_rate: details.format.frame_rate,
        stream_frame_rate,
    };
    range.check().map_err(TaskError::Mismatch)?;
    let sizes = table.iter().map(|packet| packet.size as usize);
    let codec = track.codec.name.parse().map_err(TaskError::Mismatch)?;
    let fits = (spec.cap.as_ref()).map_or(Ok(()), |cap| {
        vbv::check(details, codec, cap, times.zip(sizes))
    });
    fits.map_err(TaskError::Mismatch)
}
