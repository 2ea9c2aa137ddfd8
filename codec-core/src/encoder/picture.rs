//! Encodes one picture: decide a row of CTUs, deblock the one before, offset and write the one before that.

use std::{
    collections::VecDeque,
    mem,
    sync::{Arc, OnceLock},
};

use super::{
    Packet,
    lookahead::{Plan, Source},
    pool::{Pool, Pooled},
    prefilter,
    rate::Quality,
    sao::SaoChooser,
    search::{Search, Task},
};
use crate::{
    Config, PictureBuf, Sample,
    dsp::Dsp,
    motion::{Poc, StoredMotion},
    picture::{Frame, Rect, Size},
    preset::Switches,
    reconstruct::{
        deblock::{Deblocker, EdgeFacts, QpOffsets},
        inter::References,
        sao::SaoFilter,
    },
    syntax::{
        CTB, Qp,
        arithmetic::ArithmeticEncoder,
        bins::{Recorder, Token},
        contexts::Contexts,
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

    pub fn encode(self, stream: &Stream<S>) -> Packet<S> {
        let (plan, sequence) = (&self.plan, &stream.sequence);
        // A picture that none refers to cannot pass on wrong motion.
        let isolated = stream.config.loss_resilient && plan.is_reference;
        let is_temporal = |&(poc, _): &(Poc, _)| poc != plan.poc;
        let last_list = self
            .lists
            .iter()
            .rposition(|list| list.first().is_some_and(is_temporal));
        let slice = Slice {
            layer: plan.view,
            poc: plan.poc,
            is_reference: plan.is_reference,
            lists: self
                .lists
                .each_ref()
                .map(|list| list.iter().map(|&(poc, _)| poc).collect()),
            retained: self.retained,
            collocated: last_list
                .filter(|_| !isolated)
                .map(|list| Collocated { list, reference: 0 }),
            merge_candidates: stream.switches.merge_candidates,
            qp: plan.qps.slice_qp(),
        };
        let references = References(
            self.lists
                .each_ref()
                .map(|list| list.iter().map(|(_, slot)| &*slot.wait().frame).collect()),
        );
        let collocated = slice
            .collocated
            .map(|Collocated { list, reference }| &self.lists[list][reference].1.wait().motion);
        let mut frame = stream.reference_frame();
        let task = Task {
            stream,
            slice: &slice,
            source: &plan.source.frame,
            references: &references,
            collocated,
            base: slice
                .base_view(0)
                .map(|place| &self.lists[0][place].1.wait().motion),
            analysis: &plan.analysis,
        };

        let mut rows = RowPipeline::new(task, plan, &mut frame);
        rows.run(self.output.is_some());
        let motion = self
            .output
            .is_some()
            .then(|| StoredMotion::new(&rows.search.motion, &slice, sequence.method()));
        let (mut data, framing) = (Vec::new(), sequence.framing());
        nal::append(
            &mut data,
            framing,
            slice.layer,
            slice.nal_type(),
            &rows.coder.end_slice(),
        );
        // FFmpeg would hold the base view against a second view's hash, and call it damaged.
        let may_hash = slice.layer == Layer::Base || sequence.research.is_some();
        if stream.config.picture_hash && may_hash {
            nal::append(
                &mut data,
                framing,
                slice.layer,
                NalType::SuffixSei,
                &sei::picture_hash(&frame),
            );
        }
        let Size { w, h } = sequence.visible;
        let visible = frame.cropped(Rect::new(0, 0, w, h));
        let packet = Packet {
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
        };
        if let Some((slot, motion)) = self.output.zip(motion) {
            slot.get_or_init(|| Reference { frame, motion });
        }
        packet
    }
}

/// A decided row that waits for its SAO parameters.
struct PendingRow {
    tokens: Vec<Token>,
    /// For each CTU: where its tokens end, its quality, and whether it is more than a copy.
    ctus: Vec<(usize, Quality, bool)>,
}

struct RowPipeline<'a, S> {
    task: Task<'a, S>,
    plan: &'a Plan<S>,
    ctus: Size,
    search: Search<'a, S>,
    recorder: Recorder,
    /// qPY_PREV of 8.6.1.
    last_qp: Qp,
    pending: VecDeque<PendingRow>,
    deblocker: Deblocker,
    sao_chooser: SaoChooser,
    sao_filter: SaoFilter<S>,
    coder: ArithmeticEncoder,
}

impl<'a, S: Sample> RowPipeline<'a, S> {
    fn new(task: Task<'a, S>, plan: &'a Plan<S>, frame: &'a mut Frame<S>) -> Self {
        let (slice, coded) = (task.slice, frame.size());
        let contexts = Contexts::new(slice.kind(), slice.qp);
        let offsets = QpOffsets {
            halved: task.stream.sequence.deblocking_offsets,
            chroma: task.stream.sequence.chroma_qp_offset,
        };
        Self {
            task,
            plan,
            ctus: coded.in_blocks(CTB),
            search: Search::new(task, frame),
            recorder: Recorder::new(contexts.clone()),
            last_qp: slice.qp,
            pending: VecDeque::new(),
            deblocker: Deblocker::new(coded, offsets),
            sao_chooser: SaoChooser::new(coded, contexts),
            sao_filter: SaoFilter::new(coded),
            coder: ArithmeticEncoder::new(slice.header()),
        }
    }

    /// Intra prediction needs the row above unfiltered, and SAO needs the row below deblocked.
    fn run(&mut self, needs_margin: bool) {
        let (stream, rows) = (self.task.stream, self.ctus.h);
        for step in 0..rows + 2 {
            if step < rows {
                self.decide_row(step);
            }
            if (1..=rows).contains(&step) {
                let lines = (step - 1) * CTB..(step * CTB).min(stream.sequence.coded().h);
                self.deblocker.filter(stream.dsp, self.search.frame, lines);
            }
            if step >= 2 {
                self.finish_row(step - 2, needs_margin);
            }
        }
    }

    fn decide_row(&mut self, y: usize) {
        let (slice, sequence) = (self.task.slice, &self.task.stream.sequence);
        let mut ctus = Vec::with_capacity(self.ctus.w);
        for x in 0..self.ctus.w {
            let quality = self.plan.qps.quality(
                (x, y),
                self.last_qp,
                S::BIT_DEPTH,
                sequence.chroma_qp_offset,
            );
            let search = &mut self.search;
            search.decide_ctu((x, y), quality, &self.recorder.contexts);
            let qp_delta = quality.qp.get() - self.last_qp.get();
            search.syntax().tree_unit(
                &mut self.recorder,
                &search.units,
                &search.blocks.store,
                qp_delta,
            );
            let mut changed = false;
            for unit in &search.units {
                // Until a unit has residual, and so a QP delta, units keep the predicted QP.
                if !unit.residual.is_empty() {
                    (self.last_qp, changed) = (quality.qp, true);
                }
                search.modes.set_qp(unit.node, self.last_qp);
                self.deblocker.note_edges(
                    EdgeFacts {
                        slice,
                        modes: &search.modes,
                        motion: &search.motion,
                    },
                    unit,
                );
            }
            ctus.push((self.recorder.tokens.len(), quality, changed));
        }
        let spare = Vec::with_capacity(self.recorder.tokens.len());
        self.pending.push_back(PendingRow {
            tokens: mem::replace(&mut self.recorder.tokens, spare),
            ctus,
        });
    }

    fn finish_row(&mut self, y: usize, needs_margin: bool) {
        let row = self
            .pending
            .pop_front()
            .expect("a row is decided before it is finished");
        let frame = &mut *self.search.frame;
        let mut start = 0;
        for (x, (end, quality, changed)) in row.ctus.into_iter().enumerate() {
            if (x, y) != (0, 0) {
                self.coder.continue_slice();
            }
            self.coder.encode(
                self.sao_chooser
                    .choose(self.task, frame, (x, y), quality, changed),
            );
            self.coder
                .encode(&row.tokens[mem::replace(&mut start, end)..end]);
        }
        self.sao_filter
            .filter_row(self.task.stream.dsp, frame, y, self.sao_chooser.row());
        if needs_margin {
            for (index, plane) in frame.planes.iter_mut().enumerate() {
                let height = CTB >> index.min(1);
                plane.extend_edges(y * height..((y + 1) * height).min(plane.size().h));
            }
        }
    }
}
