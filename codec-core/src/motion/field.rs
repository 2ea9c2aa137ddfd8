//! The motion of the current picture, and which of it a block may see (6.4.2).

use super::Motion;
use crate::{
    picture::{Grid, Rect, Size, Square, precedes},
    syntax::{
        CELL,
        unit::{CodingUnit, Partition, Prediction},
    },
};

/// One prediction block of a coding unit.
#[derive(Clone, Copy, Debug)]
pub struct PredictionBlock {
    pub node: Square,
    pub partition: Partition,
    pub index: usize,
    pub rect: Rect,
}

impl PredictionBlock {
    #[inline(always)]
    pub fn new(node: Square, partition: Partition, index: usize) -> Self {
        Self {
            node,
            partition,
            index,
            rect: partition.rect(node, index),
        }
    }

    #[inline(always)]
    pub fn whole(node: Square) -> Self {
        Self::new(node, Partition::Whole, 0)
    }

    /// The luma positions of A0, A1, B0, B1 and B2. Those outside the picture may have wrapped.
    #[inline(always)]
    pub(super) fn neighbour_positions(&self) -> [(usize, usize); 5] {
        let Rect { x, y, w, h } = self.rect;
        let (left, above) = (x.wrapping_sub(1), y.wrapping_sub(1));
        [
            (left, y + h),
            (left, y + h - 1),
            (x + w, above),
            (x + w - 1, above),
            (left, above),
        ]
    }
}

/// One [`Motion`] for each 8x8 luma samples, the smallest prediction block in use.
pub struct MotionField {
    coded: Size,
    cells: Grid<Motion>,
}

impl MotionField {
    pub fn new(coded: Size) -> Self {
        Self {
            coded,
            cells: Grid::new(coded.in_blocks(CELL), Motion::NONE),
        }
    }

    pub fn coded(&self) -> Size {
        self.coded
    }

    /// The motion at a luma sample.
    #[inline(always)]
    pub fn at(&self, x: usize, y: usize) -> Motion {
        self.cells[(x / CELL, y / CELL)]
    }

    pub fn set(&mut self, area: Rect, motion: Motion) {
        self.cells.fill(area.in_blocks(CELL), motion);
    }

    pub fn record(&mut self, unit: &CodingUnit) {
        match unit.prediction {
            Prediction::Intra(_) => self.set(unit.node.rect(), Motion::NONE),
            Prediction::Inter(partition, parts) => {
                (0..partition.count()).for_each(|index| {
                    self.set(partition.rect(unit.node, index), parts[index].motion)
                });
            }
        }
    }

    /// The motion of A0, A1, B0, B1 and B2: none where it is intra or not yet decoded.
    #[inline(always)]
    pub(super) fn neighbours(&self, block: &PredictionBlock) -> [Motion; 5] {
        let [a0, a1, b0, b1, b2] = block.neighbour_positions();
        let inside = |(x, y): (usize, usize)| {
            if x < self.coded.w && y < self.coded.h {
                self.at(x, y)
            } else {
                Motion::NONE
            }
        };
        // The other three always come before the block.
        let earlier = |place| {
            if precedes(place, (block.rect.x, block.rect.y)) {
                inside(place)
            } else {
                Motion::NONE
            }
        };
        [earlier(a0), inside(a1), earlier(b0), inside(b1), inside(b2)]
    }
}
