//! Finds scene cuts: pictures that the one before suddenly fails to predict.

use super::{
    Analysis,
    motion::{range, search_coarsest},
    pyramid::{COARSEST, Pyramid, SIDE, SQUARE, intra_cost},
};
use crate::dsp::Dsp;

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
