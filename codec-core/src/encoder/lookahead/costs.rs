//! Makes a picture's [`Analysis`]: for each block, the SATD of intra prediction and of the best
//! prediction from the past reference, the future one or both, all at half size.

use std::sync::{Arc, LazyLock};

use super::{
    lowres::{Lowres, SIDE, SQUARE, intra_cost},
    motion,
};
use crate::{
    dsp::{Dsp, Filter},
    encoder::shared::{Analysis, BlockAnalysis},
    motion::Mv,
    picture::{Grid, Rect, Strided, StridedMut},
    reconstruct::inter::reference_block,
};

/// Added to every intra cost, because the mode costs bits, and flat blocks are best predicted from
/// a reference.
const INTRA_PENALTY: u32 = 24;

/// The analysis of each view of one picture. The first thread that asks for them makes them.
pub type LazyAnalyses =
    LazyLock<Vec<Arc<Analysis>>, Box<dyn FnOnce() -> Vec<Arc<Analysis>> + Send>>;

/// Analyses a picture without references.
pub fn intra(dsp: Dsp, picture: &Lowres) -> Analysis {
    let plane = &picture.scales[0];
    let blocks = Grid::from_fn(plane.size().in_blocks(SIDE), |x, y| {
        let intra = (intra_cost(dsp, plane, x, y) + INTRA_PENALTY) as u16;
        BlockAnalysis {
            intra,
            inter: intra,
            ..BlockAnalysis::default()
        }
    });
    Analysis {
        blocks,
        poc_distances: [0; 2],
        inter_view: None,
        spectra: Vec::new(),
    }
}

/// Analyses a picture after a motion search in each reference, which comes with its POC
/// distance.
pub fn inter(
    dsp: Dsp,
    picture: &Lowres,
    past: (i32, &Lowres),
    future: Option<(i32, &Lowres)>,
) -> Analysis {
    let search = |(poc_distance, reference): (i32, _)| {
        let vectors = motion::vectors(dsp, picture, reference, poc_distance.unsigned_abs());
        (poc_distance, reference, vectors)
    };
    let mut analysis = intra(dsp, picture);
    add_references(
        &mut analysis,
        dsp,
        picture,
        [past].into_iter().chain(future).map(search).collect(),
    );
    analysis
}

/// Adds inter costs to an intra `analysis`. `references` holds the past reference and any
/// future one, each with its POC distance and the vectors to it.
pub fn add_references(
    analysis: &mut Analysis,
    dsp: Dsp,
    picture: &Lowres,
    references: Vec<(i32, &Lowres, Grid<Mv>)>,
) {
    for (x, y) in analysis.blocks.size().positions() {
        let (block, area) = (
            &mut analysis.blocks[(x, y)],
            Rect::new(x * SIDE, y * SIDE, SIDE, SIDE),
        );
        let source = picture.scales[0].view(area.x, area.y);
        let mut consider = |prediction: &[u8; SIDE * SIDE], uses| {
            let cost = dsp.satd(source, Strided::new(prediction, SIDE), SQUARE) as u16;
            if cost < block.inter {
                (block.inter, block.uses) = (cost, uses);
            }
        };
        let (mut predictions, mut vectors) = ([[0; SIDE * SIDE]; 2], [Mv::ZERO; 2]);
        for (list, (_, reference, field)) in references.iter().enumerate() {
            vectors[list] = field[(x, y)];
            predictions[list] = predict(dsp, reference, area, vectors[list]);
            consider(&predictions[list], [list == 0, list == 1]);
        }
        if references.len() > 1 {
            let [a, b] = predictions.each_ref();
            consider(
                &std::array::from_fn(|i| (u16::from(a[i]) + u16::from(b[i])).div_ceil(2) as u8),
                [true; 2],
            );
        }
        block.vectors = vectors;
    }
    for (poc_distance, reference) in analysis.poc_distances.iter_mut().zip(&references) {
        *poc_distance = reference.0;
    }
}

/// Predicts a block of the finest scale. A quarter sample at full size is an eighth there, which is
/// what the chroma filter takes.
#[inline(always)]
pub fn predict(dsp: Dsp, reference: &Lowres, area: Rect, mv: Mv) -> [u8; SIDE * SIDE] {
    let mut prediction = [0; SIDE * SIDE];
    let from = reference_block(&reference.scales[0], Filter::Chroma, area, mv);
    dsp.predict_uni(from, SQUARE, StridedMut::new(&mut prediction, SIDE));
    prediction
}
