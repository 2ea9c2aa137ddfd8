//! Decides each CTU. A cost is always in bits: the rate, plus the distortion at the CTU's
//! [`Quality`]. Rates come from the contexts as they stand at the start of the CTU.

mod blocks;
mod commit;
mod inter;
mod intra;
mod merge;
mod motion;
mod predictions;
mod rdoq;
mod tree;

use self::{
    blocks::BlockCoder,
    motion::Starts,
    predictions::{CtuSamples, Predictions},
};
use super::{lookahead::Analysis, picture::Stream, rate::Quality};
use crate::{
    Sample,
    dsp::Dsp,
    motion::{MotionField, Predictor, StoredMotion},
    picture::{Frame, Square},
    preset::Switches,
    reconstruct::{inter::References, intra::IntraPredictor},
    syntax::{
        CTB, CTB_LOG2, bins::BinCosts, coding_unit::UnitSyntax, contexts::Contexts,
        mode_map::ModeMap, slice::Slice, unit::CodingUnit,
    },
};

/// The picture to be decided, and all that stays fixed meanwhile.
#[derive(Clone, Copy)]
pub struct Task<'a, S> {
    pub stream: &'a Stream<S>,
    pub slice: &'a Slice,
    pub source: &'a Frame<S>,
    pub references: &'a References<'a, S>,
    pub collocated: Option<&'a StoredMotion>,
    pub analysis: &'a Analysis,
}

pub struct Search<'a, S> {
    task: Task<'a, S>,
    dsp: Dsp,
    switches: Switches,
    /// The reconstruction, and the maps that go with it.
    pub frame: &'a mut Frame<S>,
    pub motion: MotionField,
    pub modes: ModeMap,
    /// The units of the current CTU so far, in coding order. Their levels are in `blocks`.
    pub units: Vec<CodingUnit>,
    pub blocks: Box<BlockCoder>,
    quality: Quality,
    costs: BinCosts,
    predictions: Predictions<'a, S>,
    intra: IntraPredictor,
    scratch: Box<CtuSamples<S>>,
}

/// The cheapest way found so far to code a node as one unit.
#[derive(Clone, Copy)]
struct Best {
    cost: f32,
    unit: Option<CodingUnit>,
}

impl Best {
    const NONE: Self = Self {
        cost: f32::INFINITY,
        unit: None,
    };

    #[inline(always)]
    fn offer(&mut self, cost: f32, unit: &CodingUnit) {
        if cost < self.cost {
            *self = Self {
                cost,
                unit: Some(*unit),
            };
        }
    }

    fn is_skipped(&self) -> bool {
        self.unit.as_ref().is_some_and(CodingUnit::is_skipped)
    }

    fn has_residual(&self) -> bool {
        self.unit
            .as_ref()
            .is_some_and(|unit| !unit.residual.is_empty())
    }
}

impl<'a, S: Sample> Search<'a, S> {
    pub fn new(task: Task<'a, S>, frame: &'a mut Frame<S>) -> Self {
        let (stream, coded) = (task.stream, frame.size());
        Self {
            task,
            dsp: stream.dsp,
            switches: stream.switches,
            frame,
            motion: MotionField::new(coded),
            modes: ModeMap::new(coded),
            units: Vec::with_capacity(64),
            blocks: Box::new(BlockCoder::new(stream.dsp, &stream.sequence)),
            quality: Quality {
                qp: task.slice.qp,
                per_sse: [0.0; 2],
                per_satd: 0.0,
            },
            costs: BinCosts::ZERO,
            predictions: Predictions::new(task),
            intra: IntraPredictor::EMPTY,
            scratch: Box::default(),
        }
    }

    /// Decides and reconstructs the CTU in column `x` and row `y`.
    pub fn decide_ctu(&mut self, (x, y): (usize, usize), quality: Quality, contexts: &Contexts) {
        self.quality = quality;
        self.costs.update(contexts);
        self.units.clear();
        self.blocks.start_ctu(quality);
        self.predictions.forget();
        self.decide_node(
            Square::new(x * CTB, y * CTB, CTB_LOG2),
            None,
            Starts::default(),
            f32::INFINITY,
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
        let collocated = self
            .task
            .collocated
            .expect("a picture with references has a co-located one");
        Predictor {
            slice: self.task.slice,
            field: &self.motion,
            collocated,
            merge_level: self.task.stream.sequence.merge_level,
        }
    }

    /// The bits of a unit apart from its levels.
    fn header_bits(&self, unit: &CodingUnit) -> f32 {
        self.costs
            .count(|bins| self.syntax().unit(bins, unit, &mut None, |_, _, _| ()))
    }
}
