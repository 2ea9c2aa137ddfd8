//! What the lookahead has found out about a picture: how each block moves, and how well its nearest
//! references predict it. The search and rate control read it.

use super::fade::Fade;
use crate::{
    motion::Mv,
    picture::{Grid, Square},
};

/// The side of the lookahead's blocks, in luma samples at full size.
pub const BLOCK: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
pub struct BlockAnalysis {
    /// To the past and the future reference, in quarter samples at full size.
    pub vectors: [Mv; 2],
    /// Which of the two references the best prediction uses.
    pub uses: [bool; 2],
    /// The SATD of intra prediction, and that of the best prediction of any kind, at half size.
    pub intra: u16,
    pub inter: u16,
}

pub struct Analysis {
    pub blocks: Grid<BlockAnalysis>,
    /// The picture's POC less that of each reference: negative for the future, 0 where there is
    /// none.
    pub poc_distances: [i32; 2],
    /// How the luma of each reference has to change to be like the picture's.
    pub fades: [Fade; 2],
    /// Set in a second view.
    pub inter_view: Option<Grid<InterViewBlock>>,
    /// Empty unless the picture's bits are to be forecast.
    pub spectra: Vec<BlockSpectrum>,
}

/// The costs over part of a picture, and the mean distance of its vectors from the first of them.
pub struct Summary {
    pub intra: f32,
    pub inter: f32,
    pub spread: f32,
}

/// How a block compares with the base view.
#[derive(Clone, Copy, Debug)]
pub struct InterViewBlock {
    /// In quarter samples at full size.
    pub disparity: Mv,
    /// The block's cost when predicted from the base view, and from its own view.
    pub costs: [u16; 2],
}

/// A [`Spectrum`] has a bin for each half octave. A coefficient of 1, at 8 bits, falls in this one.
pub const UNIT_BIN: usize = 6;
pub const BINS: usize = 32;

/// A histogram of the magnitudes of a block's coefficients in all planes: one for the lowest
/// frequencies, and one for the others.
pub type Spectrum = [[u16; BINS]; 2];

/// The spectrum of the residual of one sampled block.
pub struct BlockSpectrum {
    pub block: (usize, usize),
    pub spectrum: Spectrum,
}

impl Analysis {
    /// The picture's cost with prediction.
    pub fn cost(&self) -> f32 {
        self.total(|block| block.inter)
    }

    /// That cost, as a share of its cost without.
    pub fn cost_against_intra(&self) -> f32 {
        self.cost() / self.total(|block| block.intra)
    }

    fn total(&self, cost: fn(&BlockAnalysis) -> u16) -> f32 {
        let costs = self.blocks.values().iter().map(cost);
        costs.map(u64::from).sum::<u64>() as f32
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

    /// In a second view: the costs over `square` if predicted from the base view, and from its own.
    #[inline]
    pub fn costs_by_view(&self, square: Square) -> Option<[u32; 2]> {
        let blocks = self
            .inter_view
            .as_ref()?
            .rows(square.rect().in_blocks(BLOCK));
        let add = |sums: [u32; 2], block: &InterViewBlock| {
            [0, 1].map(|view| sums[view] + u32::from(block.costs[view]))
        };
        Some(blocks.flatten().fold([0; 2], add))
    }

    /// The likely vector at a luma sample, to the picture at `poc_distance`. For 0 that is the base
    /// view.
    #[inline]
    pub fn vector(&self, x: usize, y: usize, poc_distance: i32) -> Mv {
        if let (0, Some(inter_view)) = (poc_distance, &self.inter_view) {
            return inter_view[(x / BLOCK, y / BLOCK)].disparity;
        }
        let list = usize::from(poc_distance < 0 && self.poc_distances[1] != 0);
        self.blocks[(x / BLOCK, y / BLOCK)].vectors[list]
            .scaled(self.poc_distances[list], poc_distance)
    }
}
