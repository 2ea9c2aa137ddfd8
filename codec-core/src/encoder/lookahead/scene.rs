//! Finds scene cuts: pictures that the one before suddenly fails to predict.

use std::mem;

use super::{
    Analysis, SOURCE_MARGIN,
    motion::{range, search_coarsest},
    pyramid::{COARSEST, Pyramid, SIDE, SQUARE, intra_cost},
};
use crate::{
    Config, Picture, Sample,
    dsp::Dsp,
    picture::{Frame, Size},
    syntax::CELL,
};

/// At a cut, prediction leaves more than this share of the intra cost.
const CUT_COST: f32 = 0.8;
/// And that share has risen by this much. Noise and wild motion keep it high without being cuts.
const CUT_RISE: f32 = 0.3;
/// A suspected cut is none if a full analysis, which also follows scrolls, gets below this share.
const FOLLOWED_COST: f32 = 0.7;
/// Added to intra costs, so that flat pictures are no cut from each other.
const FLAT_COST: u32 = 32;

#[derive(Default)]
pub struct CutDetector {
    last_cost: Option<f32>,
}

impl CutDetector {
    /// To be asked of every picture in turn.
    pub fn is_cut(&mut self, dsp: Dsp, picture: &Pyramid, previous: &Pyramid) -> bool {
        let field = search_coarsest(dsp, picture, previous, range(1));
        let (plane, reference) = (&picture.levels[COARSEST], &previous.levels[COARSEST]);
        let (mut predicted, mut alone) = (0, 0);
        for (x, y) in field.size().positions() {
            let mv = field[(x, y)];
            let moved = reference.view_signed(
                (x * SIDE) as i32 + i32::from(mv.x),
                (y * SIDE) as i32 + i32::from(mv.y),
            );
            let intra = intra_cost(dsp, plane, x, y) + FLAT_COST;
            predicted += dsp
                .satd(plane.view(x * SIDE, y * SIDE), moved, SQUARE)
                .min(intra);
            alone += intra;
        }
        let cost = predicted as f32 / alone as f32;
        let last = self.last_cost.replace(cost);
        last.is_some_and(|last| cost > CUT_COST && cost > last + CUT_RISE)
            && Analysis::inter(dsp, picture, (1, previous), None).cost_against_intra()
                > FOLLOWED_COST
    }
}

/// A [`CutDetector`] for a caller that wants nothing else of the look-ahead.
pub struct CutFinder<S> {
    dsp: Dsp,
    detector: CutDetector,
    frame: Frame<S>,
    /// Of the latest picture and of the one before, if there have been any.
    pyramids: [Pyramid; 2],
    has_started: bool,
}

impl<S: Sample> CutFinder<S> {
    pub fn new(config: &Config) -> Self {
        let [w, h] =
            [config.width, config.height].map(|side| (side as usize).next_multiple_of(CELL));
        let coded = Size::new(w, h);
        Self {
            dsp: Dsp::new(config.cpu),
            detector: CutDetector::default(),
            frame: Frame::new(coded, SOURCE_MARGIN),
            pyramids: [(); 2].map(|()| Pyramid::new(coded)),
            has_started: false,
        }
    }

    pub fn is_cut(&mut self, picture: &Picture<'_, S>) -> bool {
        self.frame.fill_from(picture);
        self.pyramids.swap(0, 1);
        let [latest, previous] = &mut self.pyramids;
        let luma = &mut self.frame.planes[0];
        luma.extend_edges(0..luma.size().h);
        latest.fill_from(self.dsp, luma);
        mem::replace(&mut self.has_started, true)
            && self.detector.is_cut(self.dsp, latest, previous)
    }
}
