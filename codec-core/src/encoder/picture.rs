//! Encodes one picture, from its plan and its references to its packet.

use std::{
    mem,
    sync::{Arc, OnceLock},
};

use super::{
    Packet,
    control::Measure,
    lookahead::Plan,
    pool::{Pool, Pooled},
    prefilter,
    rate::{HIGHEST_IDEAL, QpMap},
    rows::{RowDecider, RowWriter},
    search::Task,
    wavefront::{Outcomes, Wavefront},
};
use crate::{
    Config, PictureBuf, Sample,
    dsp::Dsp,
    motion::{Poc, StoredMotion},
    picture::{Frame, Rect, Size},
    preset::Switches,
    reconstruct::inter::References,
    syntax::{
        CTB,
        nal::{self, Layer, NalType},
        parameter_sets::Sequence,
        sei,
        slice::{Collocated, Slice},
    },
};

/// What is worked out beyond the packets, for steering and for the caller.
#[derive(Clone, Copy)]
pub struct Needs {
    pub measures: bool,
    /// XPSNR's.
    pub weights: bool,
    /// Forecasts of bits: for the next mini-GOP, and also for those after it.
    pub bits: bool,
    pub whole_window: bool,
    /// A picture whose reconstruction is wanted.
    pub still: Option<u64>,
}

/// What all pictures of a stream share.
pub struct Stream<S> {
    pub config: Config,
    pub sequence: Sequence,
    pub switches: Switches,
    pub needs: Needs,
    pub dsp: Dsp,
    /// Frames with a reference's margin.
    pub frames: Pool<Frame<S>>,
}

impl<S: Sample> Stream<S> {
    /// A frame with a reference's margin, and leftover samples.
    pub fn reference_frame(&self) -> Pooled<Frame<S>> {
        self.frames
            .take(|| Frame::new(self.sequence.coded(), Frame::<S>::REFERENCE_MARGIN))
    }
}

/// A finished picture, as later ones see it.
pub struct Reference<S> {
    frame: Pooled<Frame<S>>,
    motion: StoredMotion,
}

/// Filled when its picture has been encoded.
pub type ReferenceSlot<S> = Arc<OnceLock<Reference<S>>>;

pub struct Job<S> {
    pub plan: Plan<S>,
    pub lists: [Vec<(Poc, ReferenceSlot<S>)>; 2],
    pub retained: Vec<Poc>,
    /// Where the result goes, if other pictures may refer to it.
    pub output: Option<ReferenceSlot<S>>,
    /// What is encoded in the place of the source.
    pub filtered: Option<Pooled<Frame<S>>>,
    /// The most bytes that it may take.
    pub allowance: usize,
    /// The QP steps by which it starts coarser than planned.
    pub raised: f32,
}

impl<S: Sample> Job<S> {
    /// Makes the base view's picture the last reference of each list. A keyframe has one list.
    pub fn lean_on(&mut self, base: &mut Self) {
        let (poc, slot) = (self.plan.poc, base.output.get_or_insert_default());
        let lists = if poc == Poc(0) { 1 } else { 2 };
        for list in &mut self.lists[..lists] {
            list.push((poc, Arc::clone(slot)));
        }
    }

    /// Whether the job's next step can run. Pre-filtering needs no references.
    pub fn is_ready(&self) -> bool {
        let encoded = |(_, slot): &(Poc, ReferenceSlot<S>)| slot.get().is_some();
        self.needs_prefilter() || self.lists.iter().flatten().all(encoded)
    }

    pub fn needs_prefilter(&self) -> bool {
        !self.plan.neighbours.is_empty()
    }

    pub fn prefilter(&mut self, stream: &Stream<S>) {
        let neighbours = mem::take(&mut self.plan.neighbours);
        self.filtered = Some(prefilter::filtered(stream, &self.plan, neighbours));
    }

    /// Encodes the picture, as often as it takes to fit its allowance. It is passed to `invite` if
    /// other threads can help with it.
    pub fn encode(self, stream: &Stream<S>, invite: impl Fn(Arc<OpenPicture<S>>)) -> Packet<S> {
        let (mut raised, job) = (self.raised, Arc::new(self));
        loop {
            // Among the other pictures there is enough to do side by side, and their few bins would
            // adapt a row's contexts too slowly.
            let (wavefront, outcomes) = (job.plan.is_in_chain())
                .then(|| Wavefront::new(stream.sequence.coded().in_blocks(CTB)))
                .unzip();
            let qps = job.plan.qps.raised(raised);
            let picture = Arc::new(OpenPicture {
                slice: job.slice(stream, &qps),
                job: Arc::clone(&job),
                qps,
                wavefront,
            });
            // Research methods look further than the edge of the row above.
            if outcomes.is_some() && stream.sequence.method().is_none() {
                invite(Arc::clone(&picture));
            }
            let (mut packet, reference) = picture.encode(stream, outcomes);
            packet.measure.crf = job.plan.crf + raised;
            if packet.data.len() <= job.allowance || raised >= HIGHEST_IDEAL {
                if let Some((slot, reference)) = job.output.as_ref().zip(reference) {
                    slot.get_or_init(|| reference);
                }
                return packet;
            }
            // Some five steps halve the size. Where they did not, the next try goes further.
            let excess = packet.data.len() as f32 / job.allowance.max(1) as f32;
            raised += 5.0 * libm::log2f(excess) + 0.5 + (raised - job.raised) / 2.0;
        }
    }

    fn slice(&self, stream: &Stream<S>, qps: &QpMap) -> Slice {
        let plan = &self.plan;
        // A picture that none refers to cannot pass on wrong motion.
        let isolated = stream.config.loss_resilient && plan.is_reference;
        let is_temporal = |&(poc, _): &(Poc, _)| poc != plan.poc;
        let last_list = self
            .lists
            .iter()
            .rposition(|list| list.first().is_some_and(is_temporal));
        Slice {
            layer: plan.view,
            poc: plan.poc,
            is_reference: plan.is_reference,
            lists: self
                .lists
                .each_ref()
                .map(|list| list.iter().map(|&(poc, _)| poc).collect()),
            retained: self.retained.clone(),
            collocated: last_list
                .filter(|_| !isolated)
                .map(|list| Collocated { list, reference: 0 }),
            merge_candidates: stream.switches.merge_candidates,
            qp: qps.slice_qp(),
        }
    }
}

/// A picture that is being encoded.
pub struct OpenPicture<S> {
    job: Arc<Job<S>>,
    qps: QpMap,
    slice: Slice,
    wavefront: Option<Wavefront<S>>,
}

impl<S: Sample> OpenPicture<S> {
    pub fn wants_help(&self) -> bool {
        self.wavefront.as_ref().is_some_and(Wavefront::has_rows)
    }

    /// Decides rows until all are taken.
    pub fn help(&self, stream: &Stream<S>) {
        if let Some(wavefront) = &self.wavefront {
            let (references, mut frame) = (self.references(), stream.reference_frame());
            let task = self.task(stream, &references);
            wavefront.help(&mut RowDecider::new(task, &self.qps, &mut frame));
        }
    }

    fn references(&self) -> References<'_, S> {
        let lists = self.job.lists.each_ref();
        References(lists.map(|list| list.iter().map(|(_, slot)| &*slot.wait().frame).collect()))
    }

    fn task<'a>(&'a self, stream: &'a Stream<S>, references: &'a References<'a, S>) -> Task<'a, S> {
        let (Job { plan, lists, .. }, slice) = (&*self.job, &self.slice);
        let motion = |list: usize, place: usize| &lists[list][place].1.wait().motion;
        Task {
            stream,
            slice,
            source: self.job.filtered.as_ref().unwrap_or(&plan.source.frame),
            references,
            collocated: slice
                .collocated
                .map(|Collocated { list, reference }| motion(list, reference)),
            base: slice.base_view(0).map(|place| motion(0, place)),
            analysis: &plan.analysis,
        }
    }

    fn encode(
        &self,
        stream: &Stream<S>,
        outcomes: Option<Outcomes<S>>,
    ) -> (Packet<S>, Option<Reference<S>>) {
        let output = &self.job.output;
        let (references, mut frame) = (self.references(), stream.reference_frame());
        let task = self.task(stream, &references);
        let mut decider = RowDecider::new(task, &self.qps, &mut frame);
        let mut writer = RowWriter::new(task, output.is_some());
        if let Some((wavefront, outcomes)) = self.wavefront.as_ref().zip(outcomes) {
            wavefront.run(outcomes, &mut decider, &mut writer);
        } else {
            let ctus = stream.sequence.coded().in_blocks(CTB);
            for y in 0..ctus.h {
                (0..ctus.w).for_each(|x| decider.decide((x, y)));
                let row = decider.take_row();
                writer.push(&mut decider.search, row);
            }
        }
        let data = writer.finish(&mut decider.search);
        let field = decider.search.motion;
        let packet = self.packet(stream, &data, &frame);
        let reference = output.as_ref().map(|_| Reference {
            motion: StoredMotion::new(&field, &self.slice, stream.sequence.method()),
            frame,
        });
        (packet, reference)
    }

    fn packet(&self, stream: &Stream<S>, slice_data: &[u8], frame: &Frame<S>) -> Packet<S> {
        let (plan, slice, sequence) = (&self.job.plan, &self.slice, &stream.sequence);
        let (mut data, framing) = (Vec::new(), sequence.framing());
        nal::append(
            &mut data,
            framing,
            slice.layer,
            slice.nal_type(),
            slice_data,
        );
        // FFmpeg would hold the base view against a second view's hash, and call it damaged.
        let may_hash = slice.layer == Layer::Base || sequence.research.is_some();
        if stream.config.picture_hash && may_hash {
            nal::append(
                &mut data,
                framing,
                slice.layer,
                NalType::SuffixSei,
                &sei::picture_hash(frame),
            );
        }
        let Size { w, h } = sequence.visible;
        let visible = frame.cropped(Rect::new(0, 0, w, h));
        let source = &plan.source;
        let is_kept = stream.config.keep_reconstruction || stream.needs.still == Some(source.index);
        let lumas = [&source.frame.planes[0], &frame.planes[0]];
        Packet {
            data,
            index: source.index,
            keyframe: plan.poc == Poc(0),
            hash: visible.hash(),
            reconstruction: is_kept.then(|| PictureBuf::copy_of(&visible)),
            measure: match stream.needs.measures {
                true => Measure::of(lumas, sequence.visible, source.weights.as_ref()),
                false => Measure::default(),
            },
            second_hash: None,
            second_reconstruction: None,
        }
    }
}
