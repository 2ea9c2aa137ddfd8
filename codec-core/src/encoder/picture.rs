//! Encodes one picture, from its plan and its references to its packet.

use std::{
    mem,
    sync::{Arc, OnceLock},
};

use super::{
    Packet,
    lookahead::{Plan, Source},
    pool::{Pool, Pooled},
    prefilter,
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

/// What all pictures of a stream share.
pub struct Stream<S> {
    pub config: Config,
    pub sequence: Sequence,
    pub switches: Switches,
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

    /// Puts the filtered picture in the place of the source.
    pub fn prefilter(&mut self, stream: &Stream<S>) {
        let neighbours = mem::take(&mut self.plan.neighbours);
        let frame = prefilter::filtered(stream, &self.plan, neighbours);
        let index = self.plan.source.index;
        self.plan.source = Arc::new(Source { index, frame });
    }

    /// Encodes the picture, after passing it to `invite` if other threads can help with it.
    pub fn encode(
        mut self,
        stream: &Stream<S>,
        invite: impl FnOnce(Arc<OpenPicture<S>>),
    ) -> Packet<S> {
        // Among the other pictures there is enough to do side by side, and their few bins would
        // adapt a row's contexts too slowly.
        let (wavefront, outcomes) = self
            .plan
            .is_in_chain()
            .then(|| Wavefront::new(stream.sequence.coded().in_blocks(CTB)))
            .unzip();
        let picture = Arc::new(OpenPicture {
            slice: self.slice(stream),
            job: self,
            wavefront,
        });
        // Research methods look further than the edge of the row above.
        if outcomes.is_some() && stream.sequence.method().is_none() {
            invite(Arc::clone(&picture));
        }
        picture.encode(stream, outcomes)
    }

    fn slice(&mut self, stream: &Stream<S>) -> Slice {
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
            retained: mem::take(&mut self.retained),
            collocated: last_list
                .filter(|_| !isolated)
                .map(|list| Collocated { list, reference: 0 }),
            merge_candidates: stream.switches.merge_candidates,
            qp: plan.qps.slice_qp(),
        }
    }
}

/// A picture that is being encoded.
pub struct OpenPicture<S> {
    job: Job<S>,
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
            wavefront.help(&mut RowDecider::new(task, &self.job.plan.qps, &mut frame));
        }
    }

    fn references(&self) -> References<'_, S> {
        let lists = self.job.lists.each_ref();
        References(lists.map(|list| list.iter().map(|(_, slot)| &*slot.wait().frame).collect()))
    }

    fn task<'a>(&'a self, stream: &'a Stream<S>, references: &'a References<'a, S>) -> Task<'a, S> {
        let (Job { plan, lists, .. }, slice) = (&self.job, &self.slice);
        let motion = |list: usize, place: usize| &lists[list][place].1.wait().motion;
        Task {
            stream,
            slice,
            source: &plan.source.frame,
            references,
            collocated: slice
                .collocated
                .map(|Collocated { list, reference }| motion(list, reference)),
            base: slice.base_view(0).map(|place| motion(0, place)),
            analysis: &plan.analysis,
        }
    }

    fn encode(&self, stream: &Stream<S>, outcomes: Option<Outcomes<S>>) -> Packet<S> {
        let Job { plan, output, .. } = &self.job;
        let (references, mut frame) = (self.references(), stream.reference_frame());
        let task = self.task(stream, &references);
        let mut decider = RowDecider::new(task, &plan.qps, &mut frame);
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
        if let Some(slot) = output {
            let motion = StoredMotion::new(&field, &self.slice, stream.sequence.method());
            slot.get_or_init(|| Reference { frame, motion });
        }
        packet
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
        Packet {
            data,
            index: plan.source.index,
            keyframe: plan.poc == Poc(0),
            hash: visible.hash(),
            reconstruction: stream
                .config
                .keep_reconstruction
                .then(|| PictureBuf::copy_of(&visible)),
            second_hash: None,
            second_reconstruction: None,
        }
    }
}
