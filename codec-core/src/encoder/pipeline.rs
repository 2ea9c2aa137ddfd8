//! Connects the stages of the encoder.
//!
//! Pictures enter the lookahead. Whenever it can hand on a mini-GOP, rate control chooses a CRF for
//! that, the lookahead turns the CRF into a plan for each picture, the DPB adds the reference
//! lists, and the scheduler runs the resulting jobs. Packets return through rate control, which
//! learns from their sizes.

use std::{collections::VecDeque, sync::Arc};

use super::{
    engine::{Engine, Setup},
    lookahead::{LadderDecision, Lookahead, MAX_REORDER, Window},
    picture::{Dpb, PictureJob},
    rate::{Goal, RateControl, TrialPicture},
    shared::{Extras, Packet, PicturePlan, Pool, Stream, scaling_lists},
    threads::Scheduler,
};
use crate::{
    Config, Error, Picture, Sample,
    dsp::Dsp,
    picture::{Rect, Size},
    syntax::parameter_sets::Sequence,
};

pub struct Pipeline<S: Sample> {
    stream: Arc<Stream<S>>,
    parameter_sets: Vec<u8>,
    lookahead: Lookahead<S>,
    /// One for each view.
    dpbs: [Dpb<S>; 2],
    scheduler: Scheduler<S>,
    rate_control: RateControl,
    /// Packets that rate control has waited for, and that the caller has not received yet.
    awaited: VecDeque<Packet<S>>,
    /// A packet whose second view is not ready yet.
    unpaired: Option<Packet<S>>,
    finished: bool,
}

impl<S: Sample> Pipeline<S> {
    pub fn new(config: &Config, setup: Setup) -> Self {
        let switches = config.preset.switches();
        let tuning = config.tune.tuning(config.color);
        let (width, height) = config.view_size().expect("the configuration is valid");
        let sequence = Sequence {
            visible: Size::new(width as usize, height as usize),
            is_stereo: config.stereo.is_some(),
            bit_depth: S::BIT_DEPTH,
            frame_rate: config.frame_rate,
            sample_aspect_ratio: config.sample_aspect_ratio,
            color: config.color,
            reorder: MAX_REORDER,
            merge_level: config.merge_level.into(),
            inter_transform_depth: switches.inter_transform_depth,
            intra_transform_depth: switches.intra_transform_depth,
            amp: switches.amp,
            sign_hiding: switches.sign_hiding,
            transform_skip: switches.transform_skip,
            chroma_qp_offset: tuning.chroma_qp_offset,
            scaling_lists: scaling_lists(&tuning),
            deblocking_offsets: tuning.deblocking_offsets,
            research: config.research,
        };
        let has_vbv = setup.controls.cap.is_some();
        let stream = Arc::new(Stream {
            extras: Extras {
                metrics: setup.metrics,
                xpsnr_weights: matches!(setup.controls.goal, Goal::Quality { .. }),
                forecasts: has_vbv || setup.first_pass.is_some(),
                forecast_whole_window: has_vbv,
                still: setup.controls.still,
            },
            config: config.clone(),
            sequence,
            switches,
            tuning,
            dsp: Dsp::new(config.cpu),
            frames: Pool::default(),
        });
        Self {
            parameter_sets: stream.sequence.parameter_sets(),
            rate_control: RateControl::new(&setup.controls, setup.first_pass),
            awaited: VecDeque::new(),
            lookahead: Lookahead::new(Arc::clone(&stream), setup.link),
            dpbs: [switches, switches.for_second_view()].map(|view| Dpb::new(view.references)),
            unpaired: None,
            scheduler: Scheduler::new(&stream),
            stream,
            finished: false,
        }
    }

    fn check(&self, picture: &Picture<'_, S>) -> Result<(), Error> {
        let Config { width, height, .. } = self.stream.config;
        if (picture.width(), picture.height()) != (width, height) {
            let reason = format!(
                "it is {}x{}, but the stream is {width}x{height}",
                picture.width(),
                picture.height()
            );
            return Err(Error::InvalidPicture(reason));
        }
        let too_large = |row: &[S]| {
            row.iter()
                .fold(0, |bits, sample| bits | sample.get() as u16)
                > S::PEAK as u16
        };
        if S::WIDE && picture.rows().any(too_large) {
            return Err(Error::InvalidPicture(format!(
                "a sample is above {}",
                S::PEAK
            )));
        }
        Ok(())
    }

    /// Submits every mini-GOP that the lookahead can hand on.
    fn schedule_planned(&mut self) {
        self.scheduler.submit_tasks(self.lookahead.take_tasks());
        while let Some(window) = self.lookahead.next_window(self.finished) {
            let forecast = self.lookahead.forecast(window);
            self.await_feedback();
            while let Some((crf, max_temporal_layer)) =
                self.rate_control.next_trial_encode(&forecast)
            {
                let pictures = self.trial_encode(window, crf, max_temporal_layer);
                self.rate_control
                    .record_trial_encode(crf, &pictures, &forecast);
            }
            let constant_crf = match self.lookahead.link.receive() {
                Some(LadderDecision::Crf(crf)) => crf,
                _ => self.stream.config.crf,
            };
            let Some(crf) = self
                .rate_control
                .next_crf(constant_crf, &forecast, self.finished)
            else {
                self.lookahead.drop_mini_gop();
                continue;
            };
            self.lookahead.link.send(&LadderDecision::Crf(crf));
            let pictures = self.lookahead.take_mini_gop(window, crf);
            let jobs: Vec<_> = pictures
                .into_iter()
                .flat_map(|views| self.jobs(views))
                .collect();
            if self.rate_control.has_vbv() {
                self.submit_within_vbv(jobs);
            } else {
                self.scheduler.submit(jobs.into_iter());
            }
        }
    }

    /// If rate control needs their sizes, waits for the packets of all submitted jobs.
    fn await_feedback(&mut self) {
        while self.rate_control.needs_feedback()
            && let Some(packet) = self.next_packet(true)
        {
            self.awaited.push_back(packet);
        }
    }

    /// Submits the jobs of a mini-GOP, each with the size limit that the VBV sets.
    ///
    /// The pictures of the low temporal layers go one at a time. The others refer to them and must
    /// wait anyway, so their limits can be set from the bits that were really spent.
    fn submit_within_vbv(&mut self, mut jobs: Vec<PictureJob<S>>) {
        let mut qp_offset = 0.0;
        while let Some(first) = jobs.first() {
            let (crf, alone) = (first.plan.crf, first.plan.is_low_temporal_layer());
            let count = if alone { 1 } else { jobs.len() };
            let limited = jobs
                .drain(..count)
                .zip(self.rate_control.size_limits(count));
            self.scheduler
                .submit(limited.map(|(job, max_bytes)| PictureJob {
                    max_bytes,
                    qp_offset,
                    ..job
                }));
            if !jobs.is_empty() {
                self.await_feedback();
                // If a reference had to be coded more coarsely, so are the pictures after it. They
                // would otherwise spend the bits that it was denied.
                qp_offset = self
                    .awaited
                    .back()
                    .map_or(0.0, |packet| packet.measure.crf - crf);
            }
        }
    }

    /// Encodes a few pictures only to measure their size and error, and drops the packets. No other
    /// job may be under way.
    fn trial_encode(&self, window: Window, crf: f32, max_temporal_layer: u8) -> Vec<TrialPicture> {
        let mut dpb = Dpb::new(self.stream.switches.references);
        let plans = self.lookahead.trial_plans(window, crf, max_temporal_layer);
        let positions: Vec<_> = plans
            .iter()
            .map(|(position, plan)| (*position, plan.temporal_layer))
            .collect();
        self.scheduler
            .submit(plans.into_iter().map(|(_, plan)| dpb.job(plan)));
        let result = |(position, temporal_layer)| {
            let packet = self.scheduler.next_packet(true)?;
            Some(TrialPicture {
                position,
                temporal_layer,
                bits: 8.0 * packet.data.len() as f64,
                error: packet.measure.weighted_error,
            })
        };
        positions.into_iter().map_while(result).collect()
    }

    /// The scheduler's next packet, which is also reported to rate control.
    fn next_packet(&mut self, wait: bool) -> Option<Packet<S>> {
        let packet = self.scheduler.next_packet(wait)?;
        self.rate_control.record_packet(&packet);
        Some(packet)
    }

    fn next_view(&mut self) -> Option<Packet<S>> {
        self.awaited
            .pop_front()
            .or_else(|| self.next_packet(self.finished))
    }

    /// The jobs for the views of one picture.
    fn jobs(&mut self, views: Vec<PicturePlan<S>>) -> Vec<PictureJob<S>> {
        let dpbs = self.dpbs.iter_mut();
        let mut jobs: Vec<_> = dpbs.zip(views).map(|(dpb, plan)| dpb.job(plan)).collect();
        if let [base, second] = &mut jobs[..] {
            second.add_inter_view_reference(base);
        }
        jobs
    }
}

impl<S: Sample> Engine<S> for Pipeline<S> {
    fn parameter_sets(&self) -> &[u8] {
        &self.parameter_sets
    }

    fn reorder_delay(&self) -> u32 {
        self.stream.sequence.reorder as u32
    }

    fn send(&mut self, picture: &Picture<'_, S>) -> Result<(), Error> {
        if self.finished {
            return Err(Error::Finished);
        }
        self.check(picture)?;
        self.scheduler.drain_backlog();
        let Size { w, h } = self.stream.sequence.visible;
        let base = Rect::new(0, 0, w, h);
        let second = self.stream.config.stereo.map(|layout| layout.beside(base));
        let areas = [base].into_iter().chain(second);
        self.lookahead.push(areas.map(|area| picture.part(area)));
        self.schedule_planned();
        Ok(())
    }

    fn finish(&mut self) {
        self.finished = true;
        self.lookahead.finish();
        self.schedule_planned();
    }

    fn rate_control(&mut self) -> &mut RateControl {
        &mut self.rate_control
    }

    fn receive(&mut self) -> Option<Packet<S>> {
        let mut packet = self.unpaired.take().or_else(|| self.next_view())?;
        if self.stream.sequence.is_stereo {
            let Some(second) = self.next_view() else {
                self.unpaired = Some(packet);
                return None;
            };
            packet.data.extend(second.data);
            packet.second_hash = Some(second.hash);
            packet.second_reconstruction = second.reconstruction;
        }
        Some(packet)
    }
}
