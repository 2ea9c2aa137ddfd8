//! Decodes one chunk once, and encodes it at the size of every rendition.

use base64::{Engine, engine::general_purpose::STANDARD};
use codec_core::{
    Picture, Sample,
    control::{self, Controls, Curve, Ladder, Measure},
};
use media::{Depth, Resizer};
use protocol::{
    rate_control::{Forecast, Goal, RateOutcome},
    task::{EncodeResult, EncodeSpec, Still},
};

use super::{
    Context, Result,
    chunk::{DecodedChunk, Position, encoder_config, for_each_picture},
    details::{VideoDetails, unpack},
    rendition::RenditionWriter,
    vbv::{self, RemovalSchedule},
};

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
    let mut encoder = ChunkEncoder::<S>::new(spec, details, context)?;
    let resizers = (details.renditions.iter()).map(|to| Resizer::new(&details.format, to));
    let mut resizers = resizers.collect::<Result<Vec<_>, _>>()?;
    let decoded = for_each_picture(spec, details, context, |position, time, picture| {
        if position == Position::Overlap {
            return Ok(());
        }
        let pictures = resizers.iter_mut().map(|resizer| resizer.resize(picture));
        encoder.send(time, &pictures.collect::<Result<Vec<_>, _>>()?)
    })?;
    encoder.finish(spec, decoded)
}

pub(super) fn forecast_to_protocol(forecast: Vec<control::Forecast>) -> Vec<Forecast> {
    let each = |group: control::Forecast| Forecast {
        is_keyframe: group.is_keyframe,
        bits: group.bits.0,
    };
    forecast.into_iter().map(each).collect()
}

fn controls(spec: &EncodeSpec, details: &VideoDetails) -> Controls {
    let params = &spec.params;
    let group = |group: &Forecast| control::Forecast {
        is_keyframe: group.is_keyframe,
        bits: Curve(group.bits),
    };
    let cap = spec.settings.cap().zip(params.vbv_timing.as_ref());
    Controls {
        goal: match params.goal {
            Goal::Crf => control::Goal::Crf,
            Goal::Size { bits, ref forecast } => control::Goal::Size {
                bits: bits as f64,
                forecast: forecast.iter().map(group).collect(),
            },
            Goal::Quality(xpsnr) => control::Goal::Quality {
                xpsnr,
                pictures: params.frames,
            },
        },
        cap: cap.map(|(limits, vbv_timing)| vbv::cap(details, limits, vbv_timing)),
        keyframe_extra: 8.0 * details.format.keyframe_sei().len() as f64,
        // Stereo gets no still: an encoded view cannot be compared with the packed source picture.
        still: (params.has_still && details.camera.is_none()).then_some(params.frames / 2),
    }
}

/// The encoders, and the packet files that they write.
struct ChunkEncoder<'a, S: Sample> {
    context: &'a Context,
    details: &'a VideoDetails,
    ladder: Ladder<S>,
    renditions: Vec<RenditionWriter>,
    schedule: Option<RemovalSchedule<'a>>,
    times: Vec<i64>,
    pictures_done: u64,
    /// The index of the picture that becomes a still, if this chunk has one.
    still: Option<u64>,
    /// The still's JPEGs so far, in Base64: first of the source's picture, then of the encoded one.
    jpegs: Vec<String>,
}

impl<'a, S: Sample> ChunkEncoder<'a, S> {
    fn new(spec: &EncodeSpec, details: &'a VideoDetails, context: &'a Context) -> Result<Self> {
        let configs =
            (details.renditions.iter()).map(|format| encoder_config(spec, format, context));
        let controls = controls(spec, details);
        let ladder = Ladder::new(&configs.collect::<Vec<_>>(), &controls)?;
        let renditions = details
            .renditions
            .iter()
            .enumerate()
            .map(|(index, format)| {
                let track = format.encoded_track(
                    &details.track,
                    ladder.parameter_sets(index),
                    control::REORDER_DELAY,
                );
                let name = if index == 0 {
                    "chunk".into()
                } else {
                    format!("chunk-{index}")
                };
                RenditionWriter::new(context.scratch.join(name), &track, format.keyframe_sei())
            });
        Ok(Self {
            context,
            details,
            renditions: renditions.collect::<Result<_>>()?,
            ladder,
            schedule: (spec.params.vbv_timing.as_ref()).map(|vbv_timing| {
                RemovalSchedule::new(details, &vbv_timing.before, vbv_timing.first)
            }),
            times: Vec::new(),
            pictures_done: 0,
            still: controls.still,
            jpegs: Vec::new(),
        })
    }

    fn send(&mut self, time: i64, pictures: &[Picture<'_, S>]) -> Result<()> {
        self.capture_still(self.times.len() as u64, &pictures[0])?;
        // A packet's duration runs to the next picture, so packets are written only once that
        // picture's time is known.
        self.times.push(time);
        self.collect()?;
        let interval = (self.schedule.as_mut()).map_or(0.0, |schedule| schedule.advance(time));
        Ok(self
            .context
            .in_encoder(|| self.ladder.send(pictures, interval))?)
    }

    fn capture_still(&mut self, index: u64, picture: &Picture<'_, S>) -> Result<()> {
        if self.still == Some(index) {
            self.jpegs
                .push(STANDARD.encode(media::still(&self.details.renditions[0], picture)?));
        }
        Ok(())
    }

    /// Writes the packets that are ready.
    fn collect(&mut self) -> Result<()> {
        for index in 0..self.renditions.len() {
            while let Some(coded) = self.context.in_encoder(|| self.ladder.receive(index)) {
                if let Some(picture) = &coded.reconstruction {
                    self.capture_still(coded.index, &picture.as_picture())?;
                }
                self.renditions[index].write(coded, &self.times)?;
                self.pictures_done += u64::from(index == 0);
                self.context.host.progress(self.pictures_done);
            }
        }
        Ok(())
    }

    fn finish(mut self, spec: &EncodeSpec, decoded: DecodedChunk) -> Result<EncodeResult> {
        self.times.push(
            decoded
                .tail
                .first()
                .map_or(spec.video.end_time, |next| next.time),
        );
        self.context.in_encoder(|| self.ladder.finish());
        self.collect()?;

        let (outcome, largest, times) = (self.ladder.outcome(), &self.renditions[0], &self.times);
        let rate_outcome = RateOutcome {
            crf: largest.mean(|measure| measure.crf.into()) as f32,
            xpsnr: (spec.settings.target_quality)
                .map(|_| Measure::xpsnr(largest.mean(|measure| measure.weighted_error))),
            revised: match outcome.revised {
                control::Goal::Crf => Goal::Crf,
                control::Goal::Size { bits, forecast } => Goal::Size {
                    bits: bits as u64,
                    forecast: forecast_to_protocol(forecast),
                },
                control::Goal::Quality { xpsnr, .. } => Goal::Quality(xpsnr),
            },
            was_hindered: outcome.was_hindered,
            shortfall: outcome.shortfall.round() as u64,
        };
        let still = self.still.zip(<[String; 2]>::try_from(self.jpegs).ok());
        let curve = largest.curve(times, self.details);
        let stored = (self.renditions.into_iter()).map(|writer| writer.store(times, self.context));
        let mut smaller = stored.collect::<Result<Vec<_>>>()?;
        let first = smaller.remove(0);
        Ok(EncodeResult {
            chunk: first.chunk,
            bytes: first.bytes,
            pictures: first.pictures,
            squared_error: first.squared_error,
            head: decoded.head,
            tail: decoded.tail,
            warnings: decoded.warnings,
            smaller,
            rate_outcome,
            curve,
            still: still.map(|(index, [source, output])| Still {
                seconds: self.details.seconds(times[index as usize]),
                source,
                output,
            }),
        })
    }
}
