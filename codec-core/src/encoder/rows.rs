//! The two halves of the work on a row of CTUs: deciding it, and then filtering and writing it.

use std::mem;

use super::{
    rate::{QpMap, Quality},
    sao::SaoChooser,
    search::{Search, Task},
};
use crate::{
    Sample,
    picture::Frame,
    reconstruct::{
        deblock::{Deblocker, EdgeFacts, QpOffsets},
        sao::SaoFilter,
    },
    syntax::{
        CTB, Qp,
        arithmetic::ArithmeticEncoder,
        bins::{Recorder, Token},
        contexts::Contexts,
        unit::CodingUnit,
    },
};

/// A decided row.
#[derive(Default)]
pub struct Row {
    pub units: Vec<CodingUnit>,
    tokens: Vec<Token>,
    ctus: Vec<Ctu>,
}

struct Ctu {
    /// Where its units and its tokens end in the row's.
    units_end: usize,
    tokens_end: usize,
    quality: Quality,
    /// Whether it is more than a copy. Only then is its QP coded.
    has_residual: bool,
}

/// Decides CTUs from left to right.
pub struct RowDecider<'a, S> {
    pub search: Search<'a, S>,
    qps: &'a QpMap,
    recorder: Recorder,
    /// The QP that costs no bits to keep, where it is known.
    last_qp: Option<Qp>,
    row: Row,
}

impl<'a, S: Sample> RowDecider<'a, S> {
    pub fn new(task: Task<'a, S>, qps: &'a QpMap, frame: &'a mut Frame<S>) -> Self {
        Self {
            search: Search::new(task, frame),
            qps,
            recorder: Recorder::new(task.slice.contexts()),
            last_qp: Some(task.slice.qp),
            row: Row::default(),
        }
    }

    /// What rates are taken from.
    pub fn contexts(&self) -> &Contexts {
        &self.recorder.contexts
    }

    /// Starts a row without knowing how the one above ends.
    pub fn restart(&mut self, contexts: Contexts) {
        (self.recorder.contexts, self.last_qp) = (contexts, None);
    }

    pub fn decide(&mut self, ctu: (usize, usize)) {
        let search = &mut self.search;
        let chroma_offset = search.task.stream.sequence.chroma_qp_offset;
        let quality = self
            .qps
            .quality(ctu, self.last_qp, S::BIT_DEPTH, chroma_offset);
        search.decide_ctu(ctu, quality, &self.recorder.contexts);
        search
            .syntax()
            .tree_unit(&mut self.recorder, &search.units, &search.blocks.store);
        let has_residual = search.units.iter().any(|unit| !unit.residual.is_empty());
        if has_residual {
            self.last_qp = Some(quality.qp);
        }
        self.row.units.extend(&search.units);
        self.row.ctus.push(Ctu {
            units_end: self.row.units.len(),
            tokens_end: self.recorder.tokens.len(),
            quality,
            has_residual,
        });
    }

    /// The CTUs decided since the last call.
    pub fn take_row(&mut self) -> Row {
        let spare = Vec::with_capacity(self.recorder.tokens.len());
        self.row.tokens = mem::replace(&mut self.recorder.tokens, spare);
        mem::take(&mut self.row)
    }
}

/// Takes decided rows from the top down. Intra prediction needs the row above unfiltered, and SAO
/// needs the row below deblocked. So as a row arrives, the one before is deblocked, and the one
/// before that is offset and written.
pub struct RowWriter<S> {
    needs_margin: bool,
    steps: usize,
    decided: Option<Row>,
    deblocked: Option<Row>,
    /// qPY_PREV of 8.6.1, as far as rows are deblocked and as far as they are written.
    deblocked_qp: Qp,
    written_qp: Qp,
    deblocker: Deblocker,
    sao_chooser: SaoChooser,
    sao_filter: SaoFilter<S>,
    coder: ArithmeticEncoder,
}

impl<S: Sample> RowWriter<S> {
    pub fn new(task: Task<'_, S>, needs_margin: bool) -> Self {
        let (slice, sequence) = (task.slice, &task.stream.sequence);
        let coded = sequence.coded();
        let offsets = QpOffsets {
            halved: sequence.deblocking_offsets,
            chroma: sequence.chroma_qp_offset,
        };
        Self {
            needs_margin,
            steps: 0,
            decided: None,
            deblocked: None,
            deblocked_qp: slice.qp,
            written_qp: slice.qp,
            deblocker: Deblocker::new(coded, offsets),
            sao_chooser: SaoChooser::new(coded, slice.contexts()),
            sao_filter: SaoFilter::new(coded),
            coder: ArithmeticEncoder::new(slice.header(), slice.contexts()),
        }
    }

    /// `search` must hold the row's samples, modes and motion, and those of all rows above.
    pub fn push(&mut self, search: &mut Search<'_, S>, row: Row) {
        self.step(search, Some(row));
    }

    /// The slice, after the last row.
    pub fn finish(mut self, search: &mut Search<'_, S>) -> Vec<u8> {
        self.step(search, None);
        self.step(search, None);
        self.coder.end_slice()
    }

    fn step(&mut self, search: &mut Search<'_, S>, next: Option<Row>) {
        let decided = mem::replace(&mut self.decided, next);
        if let Some(row) = &decided {
            self.deblock(search, row, self.steps - 1);
        }
        if let Some(row) = mem::replace(&mut self.deblocked, decided) {
            self.write(search, &row, self.steps - 2);
        }
        self.steps += 1;
    }

    fn deblock(&mut self, search: &mut Search<'_, S>, row: &Row, y: usize) {
        let mut start = 0;
        for ctu in &row.ctus {
            for unit in &row.units[mem::replace(&mut start, ctu.units_end)..ctu.units_end] {
                // Until a unit has residual, and so a QP delta, units keep the predicted QP.
                if !unit.residual.is_empty() {
                    self.deblocked_qp = ctu.quality.qp;
                }
                search.modes.set_qp(unit.node, self.deblocked_qp);
                let facts = EdgeFacts {
                    slice: search.task.slice,
                    modes: &search.modes,
                    motion: &search.motion,
                };
                self.deblocker.note_edges(facts, unit);
            }
        }
        let lines = y * CTB..((y + 1) * CTB).min(search.frame.size().h);
        self.deblocker
            .filter(search.task.stream.dsp, search.frame, lines);
    }

    fn write(&mut self, search: &mut Search<'_, S>, row: &Row, y: usize) {
        let (task, frame) = (search.task, &mut *search.frame);
        let mut start = 0;
        for (x, ctu) in row.ctus.iter().enumerate() {
            if (x, y) != (0, 0) {
                self.coder.continue_slice();
            }
            let qp_delta = ctu.quality.qp.get() - self.written_qp.get();
            let offsets =
                self.sao_chooser
                    .choose(task, frame, (x, y), ctu.quality, ctu.has_residual);
            let units = &row.tokens[mem::replace(&mut start, ctu.tokens_end)..ctu.tokens_end];
            for tokens in [offsets, units] {
                self.coder.encode(tokens, qp_delta);
            }
            if ctu.has_residual {
                self.written_qp = ctu.quality.qp;
            }
        }
        self.sao_filter
            .filter_row(task.stream.dsp, frame, y, self.sao_chooser.row());
        if self.needs_margin {
            for (index, plane) in frame.planes.iter_mut().enumerate() {
                let height = CTB >> index.min(1);
                plane.extend_edges(y * height..((y + 1) * height).min(plane.size().h));
            }
        }
    }
}
