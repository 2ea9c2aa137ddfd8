//! How each block of a picture moves, and how well its nearest references predict it.

use super::{
    BLOCK, motion,
    probes::Probe,
    pyramid::{Pyramid, SIDE, SQUARE, intra_cost},
    second_view::Across,
};
use crate::{
    dsp::{Dsp, Filter},
    motion::Mv,
    picture::{Grid, Rect, Square, View, ViewMut},
    reconstruct::inter::displaced,
};

/// Added to every intra cost: the mode has a price, and flat blocks are best inherited.
const INTRA_PENALTY: u32 = 24;

#[derive(Clone, Copy, Debug, Default)]
pub struct BlockAnalysis {
    /// To the past and the future reference, in quarter samples at full size.
    pub vectors: [Mv; 2],
    /// Which of the two the best prediction uses.
    pub uses: [bool; 2],
    /// SATDs at half size.
    pub intra: u16,
    pub inter: u16,
}

pub struct Analysis {
    pub blocks: Grid<BlockAnalysis>,
    /// How many pictures back each reference is: negative for the future, 0 where there is none.
    pub spans: [i32; 2],
    /// In a second view.
    pub across: Option<Grid<Across>>,
    /// Empty unless the picture's bits are to be forecast.
    pub probes: Vec<Probe>,
}

/// The costs over part of a picture, and the mean distance of its vectors from its first.
pub struct Summary {
    pub intra: f32,
    pub inter: f32,
    pub spread: f32,
}

impl Analysis {
    pub fn intra(dsp: Dsp, picture: &Pyramid) -> Self {
        let plane = &picture.levels[0];
        let blocks = Grid::from_fn(plane.size().in_blocks(SIDE), |x, y| {
            let intra = (intra_cost(dsp, plane, x, y) + INTRA_PENALTY) as u16;
            BlockAnalysis {
                intra,
                inter: intra,
                ..BlockAnalysis::default()
            }
        });
        Self {
            blocks,
            spans: [0; 2],
            across: None,
            probes: Vec::new(),
        }
    }

    /// Each reference comes with its span.
    pub fn inter(
        dsp: Dsp,
        picture: &Pyramid,
        past: (i32, &Pyramid),
        future: Option<(i32, &Pyramid)>,
    ) -> Self {
        let search = |(span, reference): (i32, _)| {
            let vectors = motion::vectors(dsp, picture, reference, span.unsigned_abs());
            (span, reference, vectors)
        };
        let mut analysis = Self::intra(dsp, picture);
        analysis.predict_from(
            dsp,
            picture,
            [past].into_iter().chain(future).map(search).collect(),
        );
        analysis
    }

    /// Tries the past reference and any future one, each with its span and the vectors to it.
    pub(super) fn predict_from(
        &mut self,
        dsp: Dsp,
        picture: &Pyramid,
        references: Vec<(i32, &Pyramid, Grid<Mv>)>,
    ) {
        for (x, y) in self.blocks.size().positions() {
            let (block, area) = (
                &mut self.blocks[(x, y)],
                Rect::new(x * SIDE, y * SIDE, SIDE, SIDE),
            );
            let source = picture.levels[0].view(area.x, area.y);
            let mut offer = |prediction: &[u8; SIDE * SIDE], uses| {
                let cost = dsp.satd(source, View::new(prediction, SIDE), SQUARE) as u16;
                if cost < block.inter {
                    (block.inter, block.uses) = (cost, uses);
                }
            };
            let (mut predictions, mut vectors) = ([[0; SIDE * SIDE]; 2], [Mv::ZERO; 2]);
            for (list, (_, reference, field)) in references.iter().enumerate() {
                vectors[list] = field[(x, y)];
                predictions[list] = predict(dsp, reference, area, vectors[list]);
                offer(&predictions[list], [list == 0, list == 1]);
            }
            if references.len() > 1 {
                let [a, b] = predictions.each_ref();
                offer(
                    &std::array::from_fn(|i| (u16::from(a[i]) + u16::from(b[i])).div_ceil(2) as u8),
                    [true; 2],
                );
            }
            block.vectors = vectors;
        }
        for (span, reference) in self.spans.iter_mut().zip(&references) {
            *span = reference.0;
        }
    }

    /// The picture's cost with prediction, as a share of its cost without.
    pub fn cost_against_intra(&self) -> f32 {
        let total = |cost: fn(&BlockAnalysis) -> u16| {
            self.blocks
                .values()
                .iter()
                .map(|block| u64::from(cost(block)))
                .sum::<u64>() as f32
        };
        total(|block| block.inter) / total(|block| block.intra)
    }

    #[inline]
    pub fn summarise(&self, square: Square) -> Summary {
        let area = square.rect().in_blocks(BLOCK);
        let first = self.blocks[(area.x, area.y)].vectors[0];
        let (mut intra, mut inter, mut spread) = (0, 0, 0);
        for row in self.blocks.rows(area) {
            for block in row {
                intra += u32::from(block.intra);
                inter += u32::from(block.inter);
                spread += u32::from(block.vectors[0].distance(first).min(64));
            }
        }
        let share = if square.side() < BLOCK { 0.25 } else { 1.0 };
        Summary {
            intra: intra as f32 * share,
            inter: inter as f32 * share,
            spread: spread as f32 / area.size().area() as f32,
        }
    }

    /// The costs over a node of a second view, if predicted from the base view and from its own.
    #[inline]
    pub fn costs_by_view(&self, square: Square) -> Option<[u32; 2]> {
        let blocks = self.across.as_ref()?.rows(square.rect().in_blocks(BLOCK));
        let add = |sums: [u32; 2], block: &Across| {
            [0, 1].map(|view| sums[view] + u32::from(block.costs[view]))
        };
        Some(blocks.flatten().fold([0; 2], add))
    }

    /// The likely vector at a luma sample, to a picture `span` pictures back: for 0, to the base view.
    #[inline]
    pub fn vector(&self, x: usize, y: usize, span: i32) -> Mv {
        if let (0, Some(across)) = (span, &self.across) {
            return across[(x / BLOCK, y / BLOCK)].disparity;
        }
        let list = usize::from(span < 0 && self.spans[1] != 0);
        self.blocks[(x / BLOCK, y / BLOCK)].vectors[list].scaled(self.spans[list], span)
    }
}

/// A block of the finest level. An eighth of a sample there is a quarter at full size.
#[inline(always)]
pub(super) fn predict(dsp: Dsp, reference: &Pyramid, area: Rect, mv: Mv) -> [u8; SIDE * SIDE] {
    let mut prediction = [0; SIDE * SIDE];
    let from = displaced(&reference.levels[0], Filter::Chroma, area, mv);
    dsp.predict_uni(from, SQUARE, ViewMut::new(&mut prediction, SIDE));
    prediction
}
