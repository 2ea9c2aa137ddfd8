//! Analyses the second view of a stereo picture. Only its disparity takes a full search: through
//! that it borrows the base view's motion, which then needs refining at the finest level alone.

use super::{
    Analysis, BLOCK,
    analysis::predict,
    motion,
    pyramid::{Pyramid, SIDE, SQUARE},
};
use crate::{
    dsp::Dsp,
    motion::Mv,
    picture::{Grid, Rect, View},
};

/// Half of a block counts as coming from its own view where that costs this many times the base
/// view. Less saves bits, but lets the second eye's quality fall behind the first's.
const OWN_VIEW_BIAS: f32 = 1.5;
/// Added to both costs, so that two nearly perfect predictions count as equal.
const NOISE_FLOOR: f32 = 8.0;

/// How a block compares with the base view.
#[derive(Clone, Copy, Debug)]
pub struct Across {
    /// In quarter samples at full size.
    pub disparity: Mv,
    /// The block's cost when predicted from the base view, and from its own view.
    pub costs: [u16; 2],
}

impl Across {
    /// The share of the block that comes from its own view's references.
    pub fn own_share(&self) -> f32 {
        let [base, own] = self.costs.map(|cost| f32::from(cost) + NOISE_FLOOR);
        let lag = own / (base * OWN_VIEW_BIAS);
        1.0 / (1.0 + (lag * lag) * (lag * lag))
    }
}

/// `reference` gives this view's picture that many pictures back.
pub fn analyse<'a>(
    dsp: Dsp,
    picture: &Pyramid,
    (base, base_analysis): (&Pyramid, &Analysis),
    reference: impl Fn(i32) -> &'a Pyramid,
) -> Analysis {
    let disparities = motion::disparities(dsp, picture, base);
    let counterpart = |x: usize, y: usize| {
        let disparity = disparities.nearest(x, y);
        let moved = |block: usize, part: i16| {
            (block * BLOCK + BLOCK / 2).saturating_add_signed(isize::from(part >> 2)) / BLOCK
        };
        base_analysis
            .blocks
            .nearest(moved(x, disparity.x), moved(y, disparity.y))
    };
    let mut analysis = Analysis::intra(dsp, picture);
    if base_analysis.spans != [0; 2] {
        let follow = |list: usize| {
            let span = Some(base_analysis.spans[list]).filter(|&span| span != 0)?;
            let borrowed = |x, y| counterpart(x, y).vectors[list];
            let other = reference(span);
            let vectors = motion::vectors_near(dsp, picture, other, borrowed);
            Some((span, other, vectors))
        };
        analysis.predict_from(dsp, picture, (0..2).filter_map(follow).collect());
    }
    let across = Grid::from_fn(disparities.size(), |x, y| {
        let (area, disparity) = (
            Rect::new(x * SIDE, y * SIDE, SIDE, SIDE),
            disparities[(x, y)],
        );
        let prediction = predict(dsp, base, area, disparity);
        let source = picture.levels[0].view(area.x, area.y);
        let cost = dsp.satd(source, View::new(&prediction, SIDE), SQUARE) as u16;
        let best = &mut analysis.blocks[(x, y)].inter;
        let costs = [cost, *best];
        *best = cost.min(*best);
        Across { disparity, costs }
    });
    Analysis {
        across: Some(across),
        ..analysis
    }
}
