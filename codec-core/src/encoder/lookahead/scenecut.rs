//! Scenecut detection: finds pictures that the one before suddenly fails to predict. The ratio of
//! inter to intra cost at the coarsest scale raises a suspicion, and a full analysis at half size
//! confirms it.
//!
//! If the earlier scene returns within a few pictures, those between are a *flash* and no cut.

use std::collections::VecDeque;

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

/// The most pictures in a flash. Each picture waits for this many more before it is classified.
pub const MAX_FLASH: usize = 4;

/// At a cut, the inter cost is more than this share of the intra cost.
const CUT_COST: f32 = 0.8;
/// At a cut, that share has also risen by this much since the last picture. Noise and fast motion
/// keep it high without being cuts.
const CUT_RISE: f32 = 0.3;
/// A suspected cut is confirmed if the share stays above this in a full analysis, which also
/// follows scrolls and fades.
const CONFIRMED_COST: f32 = 0.7;
/// A flash ends at a picture whose share, against the picture before the flash, is below that of
/// the flash's first picture by this much.
const FLASH_FALL: f32 = 0.2;
/// Added to intra costs, so that one flat picture after another is no cut.
const FLAT_COST: u32 = 32;

/// How a picture follows on from those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    Continues,
    /// It is unlike the pictures on both sides, and so makes a poor reference.
    Flash,
    Cut,
}

#[derive(Default)]
pub struct SceneCutDetector {
    last_cost: Option<f32>,
    /// How many pictures are left up to and including the one that ends the current flash.
    until_return: usize,
}

impl SceneCutDetector {
    /// Call it for every picture but the first, in display order. `upcoming` is that picture, and
    /// the [`MAX_FLASH`] after it if there are as many.
    pub fn classify(&mut self, dsp: Dsp, previous: &Lowres, upcoming: &[&Lowres]) -> Transition {
        if let Some(left) = self.until_return.checked_sub(1) {
            self.until_return = left;
            return [Transition::Continues, Transition::Flash][left.min(1)];
        }
        let cost = coarse_cost(dsp, upcoming[0], previous, 1);
        let last = self.last_cost.replace(cost);
        if cost <= CUT_COST || last.is_some_and(|last| cost <= last + CUT_RISE) {
            return Transition::Continues;
        }
        let returns = |&index: &usize| {
            coarse_cost(dsp, upcoming[index], previous, index as u32 + 1) < cost - FLASH_FALL
        };
        if let Some(length) = (1..upcoming.len()).find(returns) {
            (self.until_return, self.last_cost) = (length, last);
            return Transition::Flash;
        }
        let full_cost = || costs::inter(dsp, upcoming[0], (1, previous), None).cost_against_intra();
        match last.is_some() && full_cost() > CONFIRMED_COST {
            true => Transition::Cut,
            false => Transition::Continues,
        }
    }
}

/// A picture's inter cost as a share of its intra cost, at the coarsest scale.
fn coarse_cost(dsp: Dsp, picture: &Lowres, earlier: &Lowres, distance: u32) -> f32 {
    let field = search_coarsest(dsp, picture, earlier, range(distance));
    let (plane, reference) = (&picture.scales[COARSEST], &earlier.scales[COARSEST]);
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
    inter_total as f32 / intra_total as f32
}

/// A [`SceneCutDetector`] with its own buffers, for a caller that needs nothing else of the
/// lookahead.
pub struct SceneCutScanner<S> {
    dsp: Dsp,
    detector: SceneCutDetector,
    frame: Frame<S>,
    /// The last classified picture, and then those that wait.
    window: VecDeque<Lowres>,
    spare: Option<Lowres>,
    /// The index of the window's first picture.
    first: u64,
    cuts: Vec<u64>,
}

impl<S: Sample> SceneCutScanner<S> {
    pub fn new(config: &Config) -> Self {
        let [w, h] =
            [config.width, config.height].map(|side| (side as usize).next_multiple_of(CELL));
        Self {
            dsp: Dsp::new(config.cpu),
            detector: SceneCutDetector::default(),
            frame: Frame::new(Size::new(w, h), SOURCE_MARGIN),
            window: VecDeque::new(),
            spare: None,
            first: 0,
            cuts: Vec::new(),
        }
    }

    pub fn send(&mut self, picture: &Picture<'_, S>) {
        self.frame.fill_from(picture);
        let luma = &mut self.frame.planes[0];
        luma.extend_edges(0..luma.size().h);
        let mut lowres = (self.spare.take()).unwrap_or_else(|| Lowres::new(luma.size()));
        lowres.fill_from(self.dsp, luma);
        self.window.push_back(lowres);
        self.classify_all_but(MAX_FLASH);
    }

    /// The indices of the pictures that start a scene.
    pub fn finish(&mut self) -> Vec<u64> {
        self.classify_all_but(0);
        self.cuts.clone()
    }

    fn classify_all_but(&mut self, waiting: usize) {
        while self.window.len() > waiting + 1 {
            let window: Vec<_> = self.window.iter().collect();
            self.first += 1;
            if self.detector.classify(self.dsp, window[0], &window[1..]) == Transition::Cut {
                self.cuts.push(self.first);
            }
            self.spare = self.window.pop_front();
        }
    }
}
