//! Makes a picture's [`Analysis`]: for each block, the SATD of intra prediction and of the best
//! prediction from the past reference, the future one or both, all at half size.

use std::sync::{Arc, LazyLock};

use super::{
    lowres::{Lowres, SIDE, SQUARE, intra_cost},
    motion,
};
use crate::{
    dsp::{Dsp, Filter},
    encoder::shared::{Analysis, BlockAnalysis, Fade},
    motion::Mv,
    picture::{Grid, Rect, Strided, StridedMut},
    reconstruct::inter::reference_block,
};

/// Added to every intra cost, because the mode costs bits, and flat blocks are best predicted from
/// a reference.
const INTRA_PENALTY: u32 = 24;
/// A fade is tried if a reference is this much brighter or darker than the picture, in 8-bit values.
/// The true difference is larger: vectors stray to where the brightness agrees.
const MIN_FADE: f32 = 0.7;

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
        fades: [Fade::NONE; 2],
        inter_view: None,
        spectra: Vec::new(),
    }
}

/// A reference, and the motion of each block to it.
pub struct Matched<'a> {
    poc_distance: i32,
    plain: &'a Lowres,
    fade: Fade,
    /// The reference after its fade, if it has one.
    faded: Option<Lowres>,
    vectors: Grid<Mv>,
}

impl<'a> Matched<'a> {
    /// `search` finds the vectors into the faded reference.
    pub fn new(
        (poc_distance, plain): (i32, &'a Lowres),
        fade: Fade,
        search: impl FnOnce(&Lowres) -> Grid<Mv>,
    ) -> Self {
        let faded = plain.faded(fade);
        Self {
            poc_distance,
            plain,
            fade,
            vectors: search(faded.as_ref().unwrap_or(plain)),
            faded,
        }
    }

    /// Searches the reference as it is. If its blocks are then brighter or darker than the
    /// picture's, it is searched again with a fade, and the better match is kept.
    fn search(dsp: Dsp, picture: &Lowres, reference: (i32, &'a Lowres)) -> Self {
        let search =
            |faded: &Lowres| motion::vectors(dsp, picture, faded, reference.0.unsigned_abs());
        let plain = Self::new(reference, Fade::NONE, search);
        if picture.brightness_over(reference.1, &plain.vectors).abs() < MIN_FADE {
            return plain;
        }
        let fade = reference.1.fade_to(picture);
        if fade == Fade::NONE {
            return plain;
        }
        let faded = Self::new(reference, fade, search);
        match faded.sad(dsp, picture) < plain.sad(dsp, picture) {
            true => faded,
            false => plain,
        }
    }

    fn predict(&self, dsp: Dsp, (x, y): (usize, usize)) -> [u8; SIDE * SIDE] {
        let area = Rect::new(x * SIDE, y * SIDE, SIDE, SIDE);
        predict(
            dsp,
            self.faded.as_ref().unwrap_or(self.plain),
            area,
            self.vectors[(x, y)],
        )
    }

    fn sad(&self, dsp: Dsp, picture: &Lowres) -> u64 {
        let sad = |(x, y)| {
            let (source, prediction) = (
                picture.scales[0].view(x * SIDE, y * SIDE),
                self.predict(dsp, (x, y)),
            );
            u64::from(dsp.sad(source, Strided::new(&prediction, SIDE), SQUARE))
        };
        self.vectors.size().positions().map(sad).sum()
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
    let references = [past].into_iter().chain(future);
    let matched = references.map(|reference| Matched::search(dsp, picture, reference));
    let mut analysis = intra(dsp, picture);
    add_references(&mut analysis, dsp, picture, matched.collect());
    analysis
}

/// Adds inter costs to an intra `analysis`. `references` holds the past reference and any
/// future one.
pub fn add_references(
    analysis: &mut Analysis,
    dsp: Dsp,
    picture: &Lowres,
    references: Vec<Matched<'_>>,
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
        for (list, reference) in references.iter().enumerate() {
            vectors[list] = reference.vectors[(x, y)];
            predictions[list] = reference.predict(dsp, (x, y));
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
    for (list, reference) in references.iter().enumerate() {
        (analysis.poc_distances[list], analysis.fades[list]) =
            (reference.poc_distance, reference.fade);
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
