//! The two halves of the work on a row of CTUs. [`RowDecider`] runs the search and records the
//! bins. [`RowWriter`] then deblocks the row, chooses and applies SAO, and codes the bins with
//! CABAC.

use std::mem;

use crate::{
    Sample,
    encoder::{filter::SaoChooser, rate::RdParams, search::Search, shared::PictureInputs},
    picture::Frame,
    reconstruct::{
        deblock::{Deblocker, QpOffsets, StrengthInputs},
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
    ctus: Vec<DecidedCtu>,
}

struct DecidedCtu {
    /// Where its units and its tokens end among those of the row.
    units_end: usize,
    tokens_end: usize,
    rd: RdParams,
    /// Whether any of its units has a residual. Only then is its QP coded.
    has_residual: bool,
}

/// Decides CTUs from left to right.
pub struct RowDecider<'a, S> {
    pub search: Search<'a, S>,
    recorder: Recorder,
    /// The predicted QP, which costs no bits to keep. `None` at the start of a wavefront row.
    last_qp: Option<Qp>,
    row: Row,
}

impl<'a, S: Sample> RowDecider<'a, S> {
    pub fn new(inputs: PictureInputs<'a, S>, frame: &'a mut Frame<S>) -> Self {
        Self {
            search: Search::new(inputs, frame),
            recorder: Recorder::new(inputs.slice.contexts()),
            last_qp: Some(inputs.slice.qp),
            row: Row::default(),
        }
    }

    /// The CABAC contexts from which the search estimates rates.
    pub fn contexts(&self) -> &Contexts {
        &self.recorder.contexts
    }

    /// Starts a wavefront row from `contexts`, without knowing how the row above ends.
    pub fn restart(&mut self, contexts: Contexts) {
        (self.recorder.contexts, self.last_qp) = (contexts, None);
    }

    pub fn decide(&mut self, ctu: (usize, usize)) {
        let search = &mut self.search;
        let rd = search.decide_ctu(ctu, self.last_qp, &self.recorder.contexts);
        search
            .syntax()
            .tree_unit(&mut self.recorder, &search.units, &search.blocks.store);
        let has_residual = search.units.iter().any(|unit| !unit.residual.is_empty());
        if has_residual {
            self.last_qp = Some(rd.qp);
        }
        self.row.units.extend(&search.units);
        self.row.ctus.push(DecidedCtu {
            units_end: self.row.units.len(),
            tokens_end: self.recorder.tokens.len(),
            rd,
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
/// needs the row below deblocked. So when row `n` arrives, row `n - 1` is deblocked, and row `n -
/// 2` gets its SAO and is written.
pub struct RowWriter<S> {
    needs_margin: bool,
    steps: usize,
    decided: Option<Row>,
    deblocked: Option<Row>,
    /// qPY_PREV of 8.6.1: after the last deblocked row, and after the last written one.
    deblocked_qp: Qp,
    written_qp: Qp,
    deblocker: Deblocker,
    sao_chooser: SaoChooser,
    sao_filter: SaoFilter<S>,
    coder: ArithmeticEncoder,
}

impl<S: Sample> RowWriter<S> {
    pub fn new(inputs: PictureInputs<'_, S>, needs_margin: bool) -> Self {
        let (slice, sequence) = (inputs.slice, &inputs.stream.sequence);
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

    /// Call it after the last row. Returns the coded slice.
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
                    self.deblocked_qp = ctu.rd.qp;
                }
                search.modes.set_qp(unit.node, self.deblocked_qp);
                let facts = StrengthInputs {
                    slice: search.inputs.slice,
                    modes: &search.modes,
                    motion: &search.motion,
                };
                self.deblocker.record_edges(facts, unit);
            }
        }
        let lines = y * CTB..((y + 1) * CTB).min(search.frame.size().h);
        self.deblocker
            .filter(search.inputs.stream.dsp, search.frame, lines);
    }

    fn write(&mut self, search: &mut Search<'_, S>, row: &Row, y: usize) {
        let (inputs, frame) = (search.inputs, &mut *search.frame);
        let mut start = 0;
        for (x, ctu) in row.ctus.iter().enumerate() {
            if (x, y) != (0, 0) {
                self.coder.continue_slice();
            }
            let qp_delta = ctu.rd.qp.delta_from(self.written_qp, S::BIT_DEPTH);
            let offsets = self
                .sao_chooser
                .choose(inputs, frame, (x, y), ctu.rd, ctu.has_residual);
            let units = &row.tokens[mem::replace(&mut start, ctu.tokens_end)..ctu.tokens_end];
            for tokens in [offsets, units] {
                self.coder.encode(tokens, qp_delta);
            }
            if ctu.has_residual {
                self.written_qp = ctu.rd.qp;
            }
        }
        self.sao_filter
            .filter_row(inputs.stream.dsp, frame, y, self.sao_chooser.row());
        if self.needs_margin {
            for (index, plane) in frame.planes.iter_mut().enumerate() {
                let height = CTB >> index.min(1);
                plane.extend_edges(y * height..((y + 1) * height).min(plane.size().h));
            }
        }
    }
}
