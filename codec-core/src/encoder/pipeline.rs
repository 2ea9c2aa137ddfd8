//! The way of a picture: look-ahead, reference lists, and then a job for the scheduler.

use std::{collections::VecDeque, sync::Arc};

use super::{
    Packet,
    buffer::ReferenceBuffer,
    control::{Goal, Rehearsed, Setup, Steering},
    lookahead::{Cue, Lookahead, MAX_REORDER, Plan, Window},
    picture::{Job, Needs, Stream},
    pool::Pool,
    scheduler::Scheduler,
};
use crate::{
    Config, Error, Picture, Sample,
    dsp::Dsp,
    picture::{Rect, Size},
    syntax::parameter_sets::Sequence,
};

/// Added to the QP of both chroma planes.
const CHROMA_QP_OFFSET: i32 = -1;

/// Half the offsets to the indices of beta and tc: a few more edges are filtered, no more strongly.
const DEBLOCKING_OFFSETS: [i32; 2] = [2, 0];

/// The methods of [`Encoder`](super::Encoder), behind a boundary that generic callers cannot inline across.
pub trait Engine<S>: Send {
    fn parameter_sets(&self) -> &[u8];
    fn reorder_delay(&self) -> u32;
    fn send(&mut self, picture: &Picture<'_, S>) -> Result<(), Error>;
    fn finish(&mut self);
    fn steering(&mut self) -> &mut Steering;
    fn receive(&mut self) -> Option<Packet<S>>
    where
        S: Sample;
}

pub struct Pipeline<S: Sample> {
    stream: Arc<Stream<S>>,
    parameter_sets: Vec<u8>,
    lookahead: Lookahead<S>,
    /// By layer.
    buffers: [ReferenceBuffer<S>; 2],
    scheduler: Scheduler<S>,
    steering: Steering,
    /// Packets that steering has had to wait for.
    early: VecDeque<Packet<S>>,
    /// A packet whose second view is not ready yet.
    unpaired: Option<Packet<S>>,
    finished: bool,
}

impl<S: Sample> Pipeline<S> {
    pub fn new(config: &Config, setup: Setup) -> Self {
        let switches = config.preset.switches();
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
            inter_transform_split: switches.inter_transform_split,
            sign_hiding: switches.sign_hiding,
            transform_skip: switches.transform_skip,
            chroma_qp_offset: CHROMA_QP_OFFSET,
            deblocking_offsets: DEBLOCKING_OFFSETS,
            research: config.research,
        };
        let is_capped = setup.controls.cap.is_some();
        let stream = Arc::new(Stream {
            needs: Needs {
                measures: setup.measures,
                weights: matches!(setup.controls.goal, Goal::Quality { .. }),
                bits: is_capped || setup.survey.is_some(),
                whole_window: is_capped,
                still: setup.controls.still,
            },
            config: config.clone(),
            sequence,
            switches,
            dsp: Dsp::new(config.cpu),
            frames: Pool::default(),
        });
        Self {
            parameter_sets: stream.sequence.parameter_sets(),
            steering: Steering::new(&setup),
            early: VecDeque::new(),
            lookahead: Lookahead::new(Arc::clone(&stream), setup.link),
            buffers: [switches, switches.for_second_view()]
                .map(|view| ReferenceBuffer::new(view.references)),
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

    fn schedule_planned(&mut self) {
        self.scheduler.offer(self.lookahead.take_chores());
        while let Some(window) = self.lookahead.next_window(self.finished) {
            let outlook = self.lookahead.outlook(window);
            self.await_feedback();
            while let Some((crf, deepest)) = self.steering.next_rehearsal(&outlook) {
                let pictures = self.rehearse(window, crf, deepest);
                self.steering.note_rehearsal(crf, &pictures, &outlook);
            }
            let given = match self.lookahead.link.hear() {
                Some(Cue::Crf(crf)) => crf,
                _ => self.stream.config.crf,
            };
            let Some(crf) = self.steering.next_crf(given, &outlook, self.finished) else {
                self.lookahead.drop_mini_gop();
                continue;
            };
            self.lookahead.link.tell(&Cue::Crf(crf));
            let instants = self.lookahead.take_mini_gop(window, crf);
            let jobs: Vec<_> = instants
                .into_iter()
                .flat_map(|views| self.jobs(views))
                .collect();
            if self.steering.is_capped() {
                self.submit_within_cap(jobs);
            } else {
                self.scheduler.submit(jobs.into_iter());
            }
        }
    }

    fn await_feedback(&mut self) {
        while self.steering.has_feedback()
            && let Some(packet) = self.encoded(true)
        {
            self.early.push_back(packet);
        }
    }

    /// The others wait for the pictures of the chain in any case, so they can have what those leave.
    fn submit_within_cap(&mut self, mut jobs: Vec<Job<S>>) {
        let mut raised = 0.0;
        while let Some(first) = jobs.first() {
            let (crf, alone) = (first.plan.crf, first.plan.is_in_chain());
            let count = if alone { 1 } else { jobs.len() };
            let allowed = jobs.drain(..count).zip(self.steering.allowances(count));
            self.scheduler.submit(allowed.map(|(job, allowance)| Job {
                allowance,
                raised,
                ..job
            }));
            if !jobs.is_empty() {
                self.await_feedback();
                // They would only spend what their reference could not.
                raised = self
                    .early
                    .back()
                    .map_or(0.0, |packet| packet.measure.crf - crf);
            }
        }
    }

    /// Encodes a few pictures only to see how they come out. No others may be under way.
    fn rehearse(&self, window: Window, crf: f32, deepest: u8) -> Vec<Rehearsed> {
        let mut buffer = ReferenceBuffer::new(self.stream.switches.references);
        let plans = self.lookahead.rehearsal(window, crf, deepest);
        let places: Vec<_> = plans
            .iter()
            .map(|(place, plan)| (*place, plan.layer))
            .collect();
        self.scheduler
            .submit(plans.into_iter().map(|(_, plan)| buffer.job(plan)));
        let outcome = |(place, layer)| {
            let packet = self.scheduler.next_packet(true)?;
            Some(Rehearsed {
                place,
                layer,
                bits: 8.0 * packet.data.len() as f64,
                error: packet.measure.weighted_error,
            })
        };
        places.into_iter().map_while(outcome).collect()
    }

    /// The scheduler's next packet.
    fn encoded(&mut self, wait: bool) -> Option<Packet<S>> {
        let packet = self.scheduler.next_packet(wait)?;
        self.steering.note(&packet);
        Some(packet)
    }

    fn next_view(&mut self) -> Option<Packet<S>> {
        self.early
            .pop_front()
            .or_else(|| self.encoded(self.finished))
    }

    /// The jobs for the views of one picture.
    fn jobs(&mut self, views: Vec<Plan<S>>) -> Vec<Job<S>> {
        let buffers = self.buffers.iter_mut();
        let mut jobs: Vec<_> = buffers
            .zip(views)
            .map(|(buffer, plan)| buffer.job(plan))
            .collect();
        if let [base, second] = &mut jobs[..] {
            second.lean_on(base);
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
        self.scheduler.work_off_backlog();
        let Size { w, h } = self.stream.sequence.visible;
        let base = Rect::new(0, 0, w, h);
        let second = self.stream.config.stereo.map(|layout| layout.beside(base));
        let windows = [base].into_iter().chain(second);
        self.lookahead
            .push(windows.map(|window| picture.part(window)));
        self.schedule_planned();
        Ok(())
    }

    fn finish(&mut self) {
        self.finished = true;
        self.lookahead.place_all();
        self.schedule_planned();
    }

    fn steering(&mut self) -> &mut Steering {
        &mut self.steering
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
