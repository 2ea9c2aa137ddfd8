//! Scenecut detection: finds pictures that the one before suddenly fails to predict. The ratio of
//! inter to intra cost at the coarsest scale raises a suspicion, and a full analysis at half size
//! confirms it.

use std::mem;

use super::{
    costs,
    lowres::{COARSEST, Lowres, SIDE, SQUARE, intra_cost},
    motion::{range, search_coarsest},
};
use crate::{
    Config, Picture, Sample,
    dsp::Dsp,
    encoder::shared::SOURCE_MARGIN,
    picture::{Frame, Size},
    syntax::CELL,
};

/// At a cut, the inter cost is more than this share of the intra cost.
const CUT_COST: f32 = 0.8;
/// At a cut, that share has also risen by this much since the last picture. Noise and fast motion
/// keep it high without being cuts.
const CUT_RISE: f32 = 0.3;
/// A suspected cut is confirmed if the share stays above this in a full analysis, which also
/// follows scrolls.
const CONFIRMED_COST: f32 = 0.7;
/// Added to intra costs, so that one flat picture after another is no cut.
const FLAT_COST: u32 = 32;

#[derive(Default)]
pub struct SceneCutDetector {
    last_cost: Option<f32>,
}

impl SceneCutDetector {
    /// Call it for every picture, in display order.
    pub fn is_cut(&mut self, dsp: Dsp, picture: &Lowres, previous: &Lowres) -> bool {
        let field = search_coarsest(dsp, picture, previous, range(1));
        let (plane, reference) = (&picture.scales[COARSEST], &previous.scales[COARSEST]);
        let (mut inter_total, mut intra_total) = (0, 0);
        for (x, y) in field.size().positions() {
            let mv = field[(x, y)];
            let moved = reference.view_signed(
                (x * SIDE) as i32 + i32::from(mv.x),
                (y * SIDE) as i32 + i32::from(mv.y),
            );
            let intra = intra_cost(dsp, plane, x, y) + FLAT_COST;
            inter_total += dsp
                .satd(plane.view(x * SIDE, y * SIDE), moved, SQUARE)
                .min(intra);
            intra_total += intra;
        }
        let cost = inter_total as f32 / intra_total as f32;
        let last = self.last_cost.replace(cost);
        last.is_some_and(|last| cost > CUT_COST && cost > last + CUT_RISE)
            && costs::inter(dsp, picture, (1, previous), None).cost_against_intra() > CONFIRMED_COST
    }
}

/// A [`SceneCutDetector`] with its own buffers, for a caller that needs nothing else of the
/// lookahead.
pub struct SceneCutScanner<S> {
    dsp: Dsp,
    detector: SceneCutDetector,
    frame: Frame<S>,
    /// The latest picture and the one before, once there have been any.
    lowres: [Lowres; 2],
    has_started: bool,
}

impl<S: Sample> SceneCutScanner<S> {
    pub fn new(config: &Config) -> Self {
        let [w, h] =
            [config.width, config.height].map(|side| (side as usize).next_multiple_of(CELL));
        let coded = Size::new(w, h);
        Self {
            dsp: Dsp::new(config.cpu),
            detector: SceneCutDetector::default(),
            frame: Frame::new(coded, SOURCE_MARGIN),
            lowres: [(); 2].map(|()| Lowres::new(coded)),
            has_started: false,
        }
    }

    pub fn is_cut(&mut self, picture: &Picture<'_, S>) -> bool {
        self.frame.fill_from(picture);
        self.lowres.swap(0, 1);
        let [latest, previous] = &mut self.lowres;
        let luma = &mut self.frame.planes[0];
        luma.extend_edges(0..luma.size().h);
        latest.fill_from(self.dsp, luma);
        mem::replace(&mut self.has_started, true)
            && self.detector.is_cut(self.dsp, latest, previous)
    }
}
