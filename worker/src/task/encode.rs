//! Decodes one chunk's share of the source and encodes it, gathering the evidence for its seams.

use std::{
    cell::Cell,
    io::{Seek, SeekFrom},
    path::Path,
};

use codec_core::{Encoder, Picture, Sample};
use media::{
    Converter, Decoder, Depth, Packet,
    packet_file::{Reader, Writer},
};
use protocol::{
    Notice,
    task::{Chunk, EncodeResult, EncodeSpec, PictureMark},
};

use super::{
    Context, Result,
    details::{VideoDetails, unpack},
};

/// Longer than any chunk of the default length, so that none gets a keyframe just before its end.
const KEYFRAME_SECONDS: u32 = 16;

pub(super) fn run(spec: &EncodeSpec, context: &Context) -> Result<EncodeResult> {
    let details: VideoDetails = unpack(&spec.video.details)?;
    match details.format.depth {
        Depth::Eight => encode::<u8>(spec, &details, context),
        Depth::Ten => encode::<u16>(spec, &details, context),
    }
}

fn encode<S: Sample>(
    spec: &EncodeSpec,
    details: &VideoDetails,
    context: &Context,
) -> Result<EncodeResult> {
    let Chunk {
        bytes,
        start,
        end,
        overlap,
    } = spec.chunk.clone();
    let is_before = |time| start.is_some_and(|start| time < start);
    let is_after = |time| end.is_some_and(|end| time >= end);
    let overlap = overlap as usize;

    // Reading goes on past the planned bytes if the tail needs it, as where packets are not
    // pictures. A decoder that was drained early would put out wrong ones.
    let mut stored = context.open(&spec.packets)?;
    stored.seek(SeekFrom::Start(bytes.start))?;
    stored.fetch(bytes)?;
    let expected_fields = Cell::new(0_usize);
    let packets = Reader::new(stored).inspect(|packet| {
        if let Ok(packet) = packet
            && packet
                .pts
                .is_some_and(|time| !is_before(time) && !is_after(time))
        {
            expected_fields.update(|count| count + if packet.field { 1 } else { 2 });
        }
    });
    let mut decoder = Decoder::new(&details.track, packets)?;
    let mut converter = Converter::<S>::new(&details.format);
    let path = context.scratch.join("chunk");
    let mut output = ChunkWriter::new(spec, details, context.threads, &path)?;

    let (mut head, mut tail) = (Vec::new(), Vec::<PictureMark>::new());
    // Faults before the chunk's first picture are the price of starting in mid-stream, and those
    // after its last are the next chunk's.
    let (mut faults_before, mut faults_until_end) = (0, 0);
    let mut latest = None;
    while let Some(frame) = decoder.next_frame()? {
        let time = frame.time;
        context.host.progress(output.pictures_done);
        if latest.is_none() && is_before(time) {
            faults_before = decoder.faults();
            continue;
        }
        if latest.is_some_and(|latest| time <= latest) {
            // Damage can disorder a decoder. The picture is then reported as missing.
            if decoder.faults() > 0 {
                continue;
            }
            let at = seconds(details, time);
            let reason = format!(
                "the source's timestamps contradict the order of its pictures at {at:.3} s"
            );
            return Err(media::Error::Unsupported(reason).into());
        }
        latest = Some(time);

        let picture = converter.convert(&frame)?;
        let mark = || PictureMark {
            time,
            hash: picture.hash(),
        };
        if head.len() < overlap {
            head.push(mark());
        }
        if is_after(time) {
            tail.push(mark());
            if tail.len() >= overlap {
                break;
            }
        } else {
            faults_until_end = decoder.faults();
            output.send(time, &picture)?;
        }
    }
    if tail.is_empty() {
        faults_until_end = decoder.faults();
    }
    let (pictures, bytes) =
        output.finish(tail.first().map_or(spec.video.end_time, |next| next.time))?;

    let mut warnings = super::notices(converter.warnings());
    let from = start.map_or(0.0, |start| seconds(details, start));
    let place = format!(
        "between {from:.3} s and {:.3} s",
        seconds(details, end.unwrap_or(spec.video.end_time))
    );
    if faults_until_end > faults_before {
        let message =
            format!("the source is damaged {place}, and is shown as a player would show it");
        warnings.push(Notice::new("source_damaged", message));
    }
    if let missing @ 1.. = (expected_fields.get() / 2).saturating_sub(pictures.len()) {
        let message = format!("{missing} packets of the source {place} decode to no picture");
        warnings.push(Notice::new("pictures_missing", message));
    }
    Ok(EncodeResult {
        chunk: context.store(&path)?,
        bytes,
        pictures,
        head,
        tail,
        warnings,
    })
}

/// A source time as the user sees it: from the start of the output.
fn seconds(details: &VideoDetails, time: i64) -> f64 {
    details
        .clock
        .time_base()
        .seconds(details.clock.output_time(time))
}

/// The encoder, and the packet file that it writes.
struct ChunkWriter<S: Sample> {
    encoder: Encoder<S>,
    writer: Writer,
    keyframe_sei: Vec<u8>,
    /// In display order. Each hash is filled in when the picture's packet arrives.
    pictures: Vec<PictureMark>,
    pictures_done: u64,
    bytes: u64,
}

impl<S: Sample> ChunkWriter<S> {
    fn new(spec: &EncodeSpec, details: &VideoDetails, threads: usize, path: &Path) -> Result<Self> {
        let mut config = details.format.encoder_config();
        config.preset = spec.settings.preset.to_string().parse()?;
        config.crf = spec.settings.crf;
        config.merge_level = spec.settings.merge_level;
        config.prefilter = spec.settings.prefilter;
        config.loss_resilient = spec.settings.loss_resilient;
        config.threads = threads;
        let rate = config.frame_rate.num.div_ceil(config.frame_rate.den.max(1));
        let pictures = rate.min(1000) * KEYFRAME_SECONDS;
        config.keyframe_interval = config.keyframe_interval.max(pictures);
        let encoder = Encoder::new(&config)?;
        let track = details.format.encoded_track(
            &details.track,
            encoder.parameter_sets(),
            encoder.reorder_delay(),
        );
        Ok(Self {
            writer: Writer::for_track(path, &track)?,
            encoder,
            keyframe_sei: details.format.keyframe_sei(),
            pictures: Vec::new(),
            pictures_done: 0,
            bytes: 0,
        })
    }

    fn send(&mut self, time: i64, picture: &Picture<'_, S>) -> Result<()> {
        // A picture lasts until the next, so packets are collected only once that one is known.
        self.collect(time)?;
        self.pictures.push(PictureMark { time, hash: 0 });
        Ok(self.encoder.send(picture)?)
    }

    /// Writes the packets that are ready. `end` is when the latest picture sent stops being shown.
    fn collect(&mut self, end: i64) -> Result<()> {
        while let Some(coded) = self.encoder.receive() {
            let index = coded.index as usize;
            let until = self.pictures.get(index + 1).map_or(end, |next| next.time);
            let picture = &mut self.pictures[index];
            picture.hash = super::hash_of_views(coded.hash, coded.second_hash);
            let data = if coded.keyframe {
                [&self.keyframe_sei[..], &coded.data].concat()
            } else {
                coded.data
            };
            self.bytes += data.len() as u64;
            self.pictures_done += 1;
            self.writer.write(&Packet {
                data,
                pts: Some(picture.time),
                duration: until.saturating_sub(picture.time),
                key: coded.keyframe,
                ..Packet::default()
            })?;
        }
        Ok(())
    }

    /// Returns the pictures and their size in bytes.
    fn finish(mut self, end: i64) -> Result<(Vec<PictureMark>, u64)> {
        self.collect(end)?;
        self.encoder.finish();
        self.collect(end)?;
        self.writer.finish()?;
        Ok((self.pictures, self.bytes))
    }
}
