//! Analyses the second view of a stereo picture. Only the disparity gets a full hierarchical
//! search. Each block then starts from the motion of the base view's block at that disparity, and
//! refines it at the finest scale.

use super::{
    costs::{self, Matched},
    lowres::{Lowres, SIDE, SQUARE},
    motion,
};
use crate::{
    dsp::Dsp,
    encoder::shared::{Analysis, BLOCK, InterViewBlock},
    picture::{Grid, Rect, Strided},
};

/// `reference` returns this view's picture at a POC distance.
pub fn analyse<'a>(
    dsp: Dsp,
    picture: &Lowres,
    (base, base_analysis): (&Lowres, &Analysis),
    reference: impl Fn(i32) -> &'a Lowres,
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
    let mut analysis = costs::intra(dsp, picture);
    if base_analysis.poc_distances != [0; 2] {
        let search_list = |list: usize| {
            let poc_distance = Some(base_analysis.poc_distances[list])
                .filter(|&poc_distance| poc_distance != 0)?;
            let borrowed = |x, y| counterpart(x, y).vectors[list];
            let search = |faded: &Lowres| motion::vectors_near(dsp, picture, faded, borrowed);
            let reference = (poc_distance, reference(poc_distance));
            Some(Matched::new(reference, base_analysis.fades[list], search))
        };
        costs::add_references(
            &mut analysis,
            dsp,
            picture,
            (0..2).filter_map(search_list).collect(),
        );
    }
    let inter_view = Grid::from_fn(disparities.size(), |x, y| {
        let (area, disparity) = (
            Rect::new(x * SIDE, y * SIDE, SIDE, SIDE),
            disparities[(x, y)],
        );
        let prediction = costs::predict(dsp, base, area, disparity);
        let source = picture.scales[0].view(area.x, area.y);
        let cost = dsp.satd(source, Strided::new(&prediction, SIDE), SQUARE) as u16;
        let best = &mut analysis.blocks[(x, y)].inter;
        let costs = [cost, *best];
        *best = cost.min(*best);
        InterViewBlock { disparity, costs }
    });
    Analysis {
        inter_view: Some(inter_view),
        ..analysis
    }
}
