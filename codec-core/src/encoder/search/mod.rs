//! Decides each CTU. A cost is always in bits: the rate, plus the distortion at the CTU's
//! [`Quality`]. Rates come from the contexts as they stand at the start of the CTU.

mod blocks;
mod commit;
mod gates;
mod inter;
mod intra;
mod level_costs;
mod merge;
mod motion;
mod node;
mod predictions;
mod prefetch;
mod rdoq;
mod tree;

use self::{
    blocks::BlockCoder,
    node::Inheritance,
    predictions::{CtuSamples, Predictions},
    tree::Budget,
};
use super::{
    lookahead::Analysis,
    picture::Stream,
    rate::{Quality, ideal_qp},
};
use crate::{
    Sample,
    dsp::Dsp,
    motion::{MotionField, Predictor, StoredMotion, schemes::Method},
    picture::{Frame, Square},
    preset::Switches,
    reconstruct::{inter::References, intra::IntraPredictor},
    syntax::{
        CTB, CTB_LOG2, bins::BinCosts, coding_unit::UnitSyntax, contexts::Contexts,
        mode_map::ModeMap, slice::Slice, unit::CodingUnit,
    },
};

/// A bit is a smaller share of a stream with a lower rate factor, so it is worth less time there.
const YIELD_PER_CRF: f32 = 0.1;
/// Lower rate factors ask no more of a step than this one, or few steps would be left.
const LEAST_HURRIED_CRF: f32 = 22.0;

/// The picture to be decided, and all that stays fixed meanwhile.
#[derive(Clone, Copy)]
pub struct Task<'a, S> {
    pub stream: &'a Stream<S>,
    pub slice: &'a Slice,
    pub source: &'a Frame<S>,
    pub references: &'a References<'a, S>,
    pub collocated: Option<&'a StoredMotion>,
    /// For a second view: the motion of the base view's picture.
    pub base: Option<&'a StoredMotion>,
    pub analysis: &'a Analysis,
}

pub struct Search<'a, S> {
    pub task: Task<'a, S>,
    dsp: Dsp,
    switches: Switches,
    method: Option<&'a dyn Method>,
    /// The reconstruction, and the maps that go with it.
    pub frame: &'a mut Frame<S>,
    pub motion: MotionField,
    pub modes: ModeMap,
    /// The units of the current CTU so far, in coding order. Their levels are in `blocks`.
    pub units: Vec<CodingUnit>,
    pub blocks: Box<BlockCoder>,
    quality: Quality,
    /// [`Clue::Importance`](gates::Clue::Importance) of the current CTU.
    importance: f32,
    /// The binary logarithm of the bits a microsecond that a step must be expected to yield.
    least_yield: f32,
    #[cfg(feature = "trace-gates")]
    trace: gates::trace::Trace,
    costs: BinCosts,
    predictions: Predictions<'a, S>,
    intra: IntraPredictor,
    scratch: Box<CtuSamples<S>>,
}

impl<'a, S: Sample> Search<'a, S> {
    pub fn new(task: Task<'a, S>, frame: &'a mut Frame<S>) -> Self {
        let (stream, coded) = (task.stream, frame.size());
        let switches = match task.base {
            None => stream.switches,
            Some(_) => stream.switches.for_second_view(),
        };
        let method = stream.sequence.method();
        Self {
            task,
            dsp: stream.dsp,
            switches,
            method,
            frame,
            motion: MotionField::coarse(coded, method.is_some()),
            modes: ModeMap::new(coded),
            units: Vec::with_capacity(64),
            blocks: Box::new(BlockCoder::new(stream.dsp, &stream.sequence)),
            quality: Quality {
                qp: task.slice.qp,
                per_sse: [0.0; 2],
                per_satd: 0.0,
            },
            importance: 0.0,
            least_yield: switches.least_yield
                + YIELD_PER_CRF * (28.0 - stream.config.crf.max(LEAST_HURRIED_CRF)),
            #[cfg(feature = "trace-gates")]
            trace: gates::trace::Trace::new(task.slice.poc.0 as u64),
            costs: BinCosts::ZERO,
            predictions: Predictions::new(task),
            intra: IntraPredictor::EMPTY,
            scratch: Box::default(),
        }
    }

    /// Decides and reconstructs the CTU in column `x` and row `y`.
    pub fn decide_ctu(&mut self, (x, y): (usize, usize), quality: Quality, contexts: &Contexts) {
        self.prefetch((x + 1, y));
        self.quality = quality;
        self.importance = ideal_qp(self.task.stream.config.crf, 1.0) - quality.qp.get() as f32;
        self.costs.update(contexts);
        self.units.clear();
        self.blocks.start_ctu(quality);
        self.predictions.forget();
        self.decide_node(
            Square::new(x * CTB, y * CTB, CTB_LOG2),
            None,
            &Inheritance::default(),
            Budget::UNLIMITED,
        );
    }

    #[inline(always)]
    pub fn syntax(&self) -> UnitSyntax<'_> {
        UnitSyntax {
            sequence: &self.task.stream.sequence,
            slice: self.task.slice,
            modes: &self.modes,
        }
    }

    /// Only for pictures with references.
    #[inline(always)]
    fn predictor(&self) -> Predictor<'_> {
        Predictor {
            slice: self.task.slice,
            field: &self.motion,
            collocated: self.task.collocated,
            base: self.task.base,
            merge_level: self.task.stream.sequence.merge_level,
            method: self.method,
        }
    }

    /// The bits of a unit apart from its levels.
    fn header_bits(&self, unit: &CodingUnit) -> f32 {
        self.costs
            .count(|bins| self.syntax().unit(bins, unit, &mut false, |_, _, _| ()))
    }
}
