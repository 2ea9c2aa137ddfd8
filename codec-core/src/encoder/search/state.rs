//! The state of one thread's search of one picture: the reconstruction and its maps, the current
//! node's parameters, and caches.

use super::{
    blocks::BlockCoder,
    predictions::{CtuSamples, PredictionCache},
};
use crate::{
    Sample,
    dsp::Dsp,
    encoder::{rate::RdParams, shared::PictureInputs},
    motion::{MotionField, Predictor, schemes::Method},
    picture::Frame,
    preset::Switches,
    reconstruct::intra::IntraPredictor,
    syntax::{bins::BinCosts, coding_unit::UnitSyntax, mode_map::ModeMap, unit::CodingUnit},
};

/// How much the gate threshold rises for each step down in CRF. The stream is then larger, so a
/// saved bit is worth less time.
const THRESHOLD_PER_CRF: f32 = 0.1;
/// Below this CRF the threshold rises no further, or few steps would be left.
const MIN_THRESHOLD_CRF: f32 = 22.0;

pub struct Search<'a, S> {
    pub inputs: PictureInputs<'a, S>,
    pub(super) dsp: Dsp,
    pub(super) switches: Switches,
    pub(super) method: Option<&'a dyn Method>,
    /// The reconstruction, and the maps that go with it.
    pub frame: &'a mut Frame<S>,
    pub motion: MotionField,
    pub modes: ModeMap,
    /// The units of the current CTU so far, in coding order. Their levels are in `blocks`.
    pub units: Vec<CodingUnit>,
    pub blocks: Box<BlockCoder<'a, S>>,
    pub(super) rd: RdParams,
    /// [`Feature::Importance`](super::gates::Feature::Importance) of the current node.
    pub(super) importance: f32,
    /// The score that a gate must exceed: the preset's threshold, adjusted for the CRF.
    pub(super) gate_threshold: f32,
    #[cfg(feature = "trace-gates")]
    pub(super) trace: super::gates::trace::Trace,
    pub(super) costs: BinCosts,
    pub(super) predictions: PredictionCache<'a, S>,
    pub(super) intra: IntraPredictor,
    pub(super) scratch: Box<CtuSamples<S>>,
}

impl<'a, S: Sample> Search<'a, S> {
    pub fn new(inputs: PictureInputs<'a, S>, frame: &'a mut Frame<S>) -> Self {
        let (stream, coded) = (inputs.stream, frame.size());
        let switches = match inputs.base {
            None => stream.switches,
            Some(_) => stream.switches.for_second_view(),
        };
        let method = stream.sequence.method();
        Self {
            inputs,
            dsp: stream.dsp,
            switches,
            method,
            frame,
            motion: MotionField::coarse(coded, method.is_some()),
            modes: ModeMap::new(coded),
            units: Vec::with_capacity(64),
            blocks: Box::new(BlockCoder::new(stream)),
            rd: RdParams::default(),
            importance: 0.0,
            gate_threshold: switches.gate_threshold
                + THRESHOLD_PER_CRF * (28.0 - inputs.crf.max(MIN_THRESHOLD_CRF)),
            #[cfg(feature = "trace-gates")]
            trace: super::gates::trace::Trace::new(inputs.slice.poc.0 as u64),
            costs: BinCosts::ZERO,
            predictions: PredictionCache::new(inputs),
            intra: IntraPredictor::EMPTY,
            scratch: Box::default(),
        }
    }

    #[inline(always)]
    pub fn syntax(&self) -> UnitSyntax<'_> {
        UnitSyntax {
            sequence: &self.inputs.stream.sequence,
            slice: self.inputs.slice,
            modes: &self.modes,
        }
    }

    /// Only for pictures with references.
    #[inline(always)]
    pub(super) fn predictor(&self) -> Predictor<'_> {
        Predictor {
            slice: self.inputs.slice,
            field: &self.motion,
            collocated: self.inputs.collocated,
            base: self.inputs.base,
            merge_level: self.inputs.stream.sequence.merge_level,
            method: self.method,
        }
    }

    /// The bits of a unit apart from its levels.
    pub(super) fn header_bits(&self, unit: &CodingUnit) -> f32 {
        self.costs
            .count(|bins| self.syntax().unit(bins, unit, &mut false, |_, _, _| ()))
    }
}
