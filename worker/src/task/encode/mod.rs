//! Encodes one chunk as every rendition.
//!
//! A [pass](pass) decodes the chunk once, and feeds any number of [encoders](encoder). One pass is
//! enough for a job with a CRF. Our own encoder also meets any target or cap in one. x264 and
//! SVT-AV1 get there by a [search](search), in further passes.

mod encoder;
mod pass;
mod rendition;
mod search;

use base64::{Engine, engine::general_purpose::STANDARD};
use codec_core::control::{self, Controls, Curve, Measure};
use media::SystemConfig;
use protocol::{
    rate_control::{Forecast, Goal, RateOutcome},
    task::{EncodeResult, EncodeSpec, Still},
};

use self::{
    encoder::Encoder,
    pass::Pass,
    rendition::RenditionWriter,
    search::{Attempt, Search, Trial},
};
use super::{
    Context, Result,
    chunk::{DecodedChunk, encoder_config},
    details::{VideoDetails, unpack},
    system_codec, vbv,
};

/// What every part of the task reads.
#[derive(Clone, Copy)]
struct Task<'a> {
    spec: &'a EncodeSpec,
    details: &'a VideoDetails,
    context: &'a Context,
}

/// A rendition that an encoder of the system writes.
struct SystemRendition {
    number: usize,
    codec: media::SystemCodec,
    /// `None` while it waits for the CRF that rate control chooses for the first rendition.
    search: Option<Search<RenditionWriter>>,
}

pub(super) fn run(spec: &EncodeSpec, context: &Context) -> Result<EncodeResult> {
    let details = &unpack(&spec.video.details)?;
    let task = Task {
        spec,
        details,
        context,
    };
    let mut others = task.system_renditions();
    let own_count = details.renditions.len() - others.len();

    let mut encoders = Vec::new();
    if own_count > 0 {
        encoders.push(task.own_encoder(own_count)?);
    }
    encoders.extend(task.trial_encoders(&others)?);
    let mut first = pass::run(task, encoders, 0)?;
    let trials = first.writers.split_off(own_count);
    task.record(&mut others, trials, &first.times);

    for number in 1.. {
        let lead = match (first.writers.first(), others.first()) {
            (Some(own), _) => Some(own),
            (None, other) => other.and_then(|other| other.search.as_ref()?.settled()),
        };
        if let Some(crf) = lead.map(RenditionWriter::mean_crf) {
            for other in &mut others {
                other
                    .search
                    .get_or_insert_with(|| Search::at(other.codec, crf));
            }
        }
        let encoders = task.trial_encoders(&others)?;
        if encoders.is_empty() {
            break;
        }
        let trials = pass::run(task, encoders, number)?.writers;
        task.record(&mut others, trials, &first.times);
    }

    for search in others.into_iter().filter_map(|other| other.search) {
        let outcome = search.finish();
        if first.writers.is_empty() {
            first.outcome.revised = task.goal();
            first.outcome.was_hindered = outcome.has_missed_size;
        }
        first.outcome.shortfall = first.outcome.shortfall.max(outcome.shortfall);
        first.writers.push(outcome.output);
    }
    task.result(first)
}

pub(super) fn forecast_to_protocol(forecast: Vec<control::Forecast>) -> Vec<Forecast> {
    let each = |group: control::Forecast| Forecast {
        is_keyframe: group.is_keyframe,
        bits: group.bits.0,
    };
    forecast.into_iter().map(each).collect()
}

impl<'a> Task<'a> {
    fn goal(self) -> control::Goal {
        let params = &self.spec.params;
        let group = |group: &Forecast| control::Forecast {
            is_keyframe: group.is_keyframe,
            bits: Curve(group.bits),
        };
        match params.goal {
            Goal::Crf => control::Goal::Crf,
            Goal::Size { bits, ref forecast } => control::Goal::Size {
                bits: bits as f64,
                forecast: forecast.iter().map(group).collect(),
            },
            Goal::Quality(xpsnr) => control::Goal::Quality {
                xpsnr,
                pictures: params.frames,
            },
        }
    }

    /// The index of the picture that becomes a still, if this chunk has one. Stereo gets none: an
    /// encoded view cannot be compared with the packed source picture.
    fn still(self) -> Option<u64> {
        let params = &self.spec.params;
        (params.has_still && self.details.camera.is_none()).then_some(params.frames / 2)
    }

    /// Our own encoder, for the first `count` renditions.
    fn own_encoder(self, count: usize) -> Result<Box<dyn Encoder + 'a>> {
        let Self { spec, details, .. } = self;
        let cap = spec.settings.cap().zip(spec.params.vbv_timing.as_ref());
        let controls = Controls {
            goal: self.goal(),
            cap: cap.map(|(limits, timing)| vbv::cap(details, limits, timing)),
            keyframe_extra: 8.0 * details.renditions[0].keyframe_sei().len() as f64,
            still: self.still(),
        };
        encoder::own(self, count, &controls)
    }

    fn system_renditions(self) -> Vec<SystemRendition> {
        let rendition = |number: usize| {
            let codec = system_codec(self.spec.video.codec(number))?;
            let search = match (self.goal(), number) {
                (control::Goal::Crf, _) => Some(Search::at(codec, self.spec.settings.crf)),
                (control::Goal::Size { bits, forecast }, 0) => {
                    Some(Search::for_size(codec, bits, &forecast))
                }
                _ => None,
            };
            Some(SystemRendition {
                number,
                codec,
                search,
            })
        };
        (0..self.details.renditions.len())
            .filter_map(rendition)
            .collect()
    }

    /// An encoder for each of `others` that has a trial to make.
    fn trial_encoders(self, others: &[SystemRendition]) -> Result<Vec<Box<dyn Encoder + 'a>>> {
        let Self { spec, details, .. } = self;
        let encoder = |(other, trial): (&SystemRendition, Trial)| {
            let own = encoder_config(spec, &details.renditions[other.number], self.context);
            let config = SystemConfig {
                codec: other.codec,
                preset: own.preset,
                tune: own.tune,
                crf: trial.crf,
                vbv: (spec.settings.cap()).map(|limits| vbv::of_x264(limits, trial.vbv_share)),
                keyframe_interval: own.keyframe_interval,
                prefilter: own.prefilter,
                continues_stream: spec.chunk.start.is_some(),
                threads: own.threads,
                still: self.still().filter(|_| other.number == 0),
            };
            encoder::system(self, other.number, config)
        };
        (others.iter())
            .filter_map(|other| Some((other, other.search.as_ref()?.trial()?)))
            .map(encoder)
            .collect()
    }

    /// Tells each search what came of its trial. `writers` are in the order of [`Self::trial_encoders`].
    fn record(self, others: &mut [SystemRendition], writers: Vec<RenditionWriter>, times: &[i64]) {
        let Self { spec, details, .. } = self;
        let cap = spec.settings.cap().zip(spec.params.vbv_timing.as_ref());
        let searching = others.iter_mut().filter_map(|other| {
            let search = other
                .search
                .as_mut()
                .filter(|search| search.trial().is_some());
            Some((spec.video.codec(other.number), search?))
        });
        for ((codec, search), writer) in searching.zip(writers) {
            let excess = cap.map(|(limits, timing)| {
                let packets = times.iter().copied().zip(writer.packet_sizes());
                vbv::excess(details, codec, limits, timing, packets)
            });
            search.record(Attempt {
                bits: 8.0 * writer.bytes() as f64,
                excess: excess.flatten(),
                output: writer,
            });
        }
    }

    fn result(self, pass: Pass) -> Result<EncodeResult> {
        let Pass {
            writers,
            times,
            outcome,
            source_still,
            thumbnails,
            decoded:
                DecodedChunk {
                    head,
                    tail,
                    warnings,
                },
        } = pass;
        let largest = &writers[0];
        let rate_outcome = RateOutcome {
            crf: largest.mean_crf(),
            xpsnr: (self.spec.settings.target_quality)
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
        let jpegs = source_still.zip(largest.still());
        let still = self
            .still()
            .zip(jpegs)
            .map(|(index, (source, output))| Still {
                seconds: self.details.seconds(times[index as usize]),
                source: STANDARD.encode(source),
                output: STANDARD.encode(output),
            });
        let curve = largest.curve(&times, self.details);
        let stored = (writers.into_iter()).map(|writer| writer.store(&times, self.context));
        let mut smaller = stored.collect::<Result<Vec<_>>>()?;
        let first = smaller.remove(0);
        Ok(EncodeResult {
            chunk: first.chunk,
            bytes: first.bytes,
            pictures: first.pictures,
            squared_error: first.squared_error,
            head,
            tail,
            warnings,
            smaller,
            rate_outcome,
            curve,
            still,
            thumbnails,
        })
    }
}
