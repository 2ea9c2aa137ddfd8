//! Decodes one chunk's share of the source and encodes it, gathering the evidence for its seams.

use std::path::Path;

use codec_core::{Encoder, Picture, Sample};
use media::{Converter, Depth, Packet, packet_file::Writer};
use protocol::{
    Notice,
    task::{Chunk, EncodeResult, EncodeSpec, PictureMark},
};

use super::{
    Context, Result,
    details::{VideoDetails, unpack},
    playback::Playback,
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
        start,
        end,
        overlap,
        ..
    } = spec.chunk;
    let overlap = overlap as usize;
    let mut playback = Playback::new(spec, &details.track, context)?;
    let mut converter = Converter::<S>::new(&details.format);
    let path = context.scratch.join("chunk");
    let mut output = ChunkWriter::new(spec, details, context, &path)?;

    let (mut head, mut tail, mut beyond) = (Vec::new(), Vec::new(), Vec::new());
    // Faults after the chunk's last picture are the next chunk's.
    let (mut latest, mut faults_until_end, mut first_fault) = (None, None, None);
    while let Some(frame) = playback.next_frame()? {
        let time = frame.time;
        context.host.progress(output.pictures_done);
        if latest.is_some_and(|latest| time <= latest) {
            // Damage can disorder a decoder. The picture is then reported as missing.
            if frame.faults > 0 {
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
        if end.is_some_and(|end| time >= end) {
            tail.push(mark());
            beyond.push(frame);
            if tail.len() >= overlap {
                break;
            }
        } else {
            faults_until_end = Some(frame.faults);
            if frame.faults > playback.faults_before {
                first_fault.get_or_insert(time);
            }
            output.send(time, &picture)?;
        }
    }
    let end_time = end.unwrap_or(spec.video.end_time);
    if tail.is_empty() && playback.faults() > playback.faults_before {
        first_fault.get_or_insert(latest.unwrap_or(end_time));
    }
    let (expected, faults_before) = (playback.expected_pictures(), playback.faults_before);
    playback.pause(beyond, faults_until_end.unwrap_or(faults_before))?;
    let (pictures, bytes) =
        output.finish(tail.first().map_or(spec.video.end_time, |next| next.time))?;

    let mut warnings = super::notices(converter.warnings());
    let from = start.map_or(0.0, |start| seconds(details, start));
    let place = format!(
        "between {from:.3} s and {:.3} s",
        seconds(details, end_time)
    );
    if let Some(at) = first_fault.map(|time| seconds(details, time)) {
        let message = format!(
            "the source is damaged {place}, first near {at:.3} s, and is shown as a player would show it"
        );
        warnings.push(Notice::new("source_damaged", message));
    }
    if let missing @ 1.. = expected.saturating_sub(pictures.len()) {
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
struct ChunkWriter<'a, S: Sample> {
    context: &'a Context,
    encoder: Encoder<S>,
    writer: Writer,
    keyframe_sei: Vec<u8>,
    /// In display order. Each hash is filled in when the picture's packet arrives.
    pictures: Vec<PictureMark>,
    pictures_done: u64,
    bytes: u64,
}

impl<'a, S: Sample> ChunkWriter<'a, S> {
    fn new(
        spec: &EncodeSpec,
        details: &VideoDetails,
        context: &'a Context,
        path: &Path,
    ) -> Result<Self> {
        let mut config = details.format.encoder_config();
        config.preset = spec.settings.preset.to_string().parse()?;
        config.crf = spec.settings.crf;
        config.merge_level = spec.settings.merge_level;
        config.prefilter = spec.settings.prefilter;
        config.loss_resilient = spec.settings.loss_resilient;
        config.threads = context.threads;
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
            context,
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
            self.context.host.progress(self.pictures_done);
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
