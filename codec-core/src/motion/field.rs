//! The motion field of the current picture, and the availability of a block's neighbours (6.4.2).

use super::{Motion, Mv};
use crate::{
    picture::{Grid, Rect, Size, Square, precedes},
    syntax::{
        CELL_LOG2,
        unit::{CodingUnit, MotionCoding, Partition, Prediction, PredictionUnit},
    },
};

/// One value for each spatial neighbour: A0 (below left), A1 (left), B0 (above right), B1 (above)
/// and B2 (above left).
pub type Neighbours<T> = [T; 5];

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

    /// The luma positions of the neighbours. A coordinate of -1 wraps to `usize::MAX`, and so fails
    /// the test against the picture's size.
    #[inline(always)]
    pub(super) fn neighbour_positions(&self) -> Neighbours<(usize, usize)> {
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

/// How a block's motion was derived.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin {
    /// It was skipped or merged, and so coded no vector.
    pub inherited: bool,
    /// Its motion depends, directly or through other blocks, on another picture's motion.
    pub tainted: bool,
}

/// One [`Motion`] for each cell of 8x8 or 4x4 luma samples, depending on the smallest PU.
pub struct MotionField {
    coded: Size,
    cell_log2: usize,
    cells: Grid<Motion>,
    /// This and `disparities` are kept only for the research schemes.
    origins: Option<Grid<Origin>>,
    disparities: Option<Grid<Mv>>,
}

impl MotionField {
    /// With 8x8 cells: enough for the encoder, which makes no smaller PU.
    pub fn coarse(coded: Size, with_origins: bool) -> Self {
        Self::new(coded, CELL_LOG2, with_origins)
    }

    /// With 4x4 cells, for PUs of any shape.
    pub fn fine(coded: Size, with_origins: bool) -> Self {
        Self::new(coded, 2, with_origins)
    }

    fn new(coded: Size, cell_log2: usize, with_origins: bool) -> Self {
        let cells = coded.in_blocks(1 << cell_log2);
        Self {
            coded,
            cell_log2,
            cells: Grid::new(cells, Motion::NONE),
            origins: with_origins.then(|| Grid::new(cells, Origin::default())),
            disparities: None,
        }
    }

    pub fn coded(&self) -> Size {
        self.coded
    }

    #[inline(always)]
    pub fn is_fine(&self) -> bool {
        self.cell_log2 < CELL_LOG2
    }

    /// The motion at a luma sample.
    #[inline(always)]
    pub fn at(&self, x: usize, y: usize) -> Motion {
        self.cells[(x >> self.cell_log2, y >> self.cell_log2)]
    }

    /// The origin of the motion at a luma sample.
    pub fn origin(&self, (x, y): (usize, usize)) -> Origin {
        let at = |origins: &Grid<Origin>| origins[(x >> self.cell_log2, y >> self.cell_log2)];
        self.origins.as_ref().map(at).unwrap_or_default()
    }

    /// The disparity stored for the CU at a luma sample, if any. All PUs of a CU share it.
    pub fn disparity(&self, (x, y): (usize, usize)) -> Option<Mv> {
        Some(self.disparities.as_ref()?[(x >> self.cell_log2, y >> self.cell_log2)])
    }

    pub fn set_disparity(&mut self, node: Square, disparity: Mv) {
        let (area, size) = (self.cells_of(node.rect()), self.cells.size());
        let grid = self
            .disparities
            .get_or_insert_with(|| Grid::new(size, Mv::ZERO));
        grid.fill(area, disparity);
    }

    #[inline(always)]
    fn cells_of(&self, Rect { x, y, w, h }: Rect) -> Rect {
        let shift = self.cell_log2;
        Rect::new(x >> shift, y >> shift, w >> shift, h >> shift)
    }

    pub fn set(&mut self, area: Rect, unit: &PredictionUnit) {
        let area = self.cells_of(area);
        self.cells.fill(area, unit.motion);
        if let Some(origins) = &mut self.origins {
            let origin = match unit.coding {
                MotionCoding::Merge(choice) => Origin {
                    inherited: true,
                    tainted: choice.is_tainted(),
                },
                MotionCoding::Amvp { predictors, .. } => Origin {
                    inherited: false,
                    tainted: predictors.iter().any(|choice| choice.is_tainted()),
                },
            };
            origins.fill(area, origin);
        }
    }

    pub fn record(&mut self, unit: &CodingUnit) {
        match &unit.prediction {
            Prediction::Intra(_) => {
                let area = self.cells_of(unit.node.rect());
                self.cells.fill(area, Motion::NONE);
            }
            Prediction::Inter(partition, parts) => (0..partition.count())
                .for_each(|index| self.set(partition.rect(unit.node, index), &parts[index])),
        }
    }

    /// Whether a luma sample beside `block` is in the picture and decoded before it.
    #[inline(always)]
    pub(super) fn is_available(&self, block: &PredictionBlock, (x, y): (usize, usize)) -> bool {
        x < self.coded.w
            && y < self.coded.h
            && (block.node.rect().contains(x, y) || precedes((x, y), (block.rect.x, block.rect.y)))
    }

    /// The motion of the five neighbours. One that is intra or unavailable gives [`Motion::NONE`].
    #[inline(always)]
    pub(super) fn neighbours(&self, block: &PredictionBlock) -> Neighbours<Motion> {
        let [a0, a1, b0, b1, b2] = block.neighbour_positions();
        let inside = |(x, y): (usize, usize)| {
            if x < self.coded.w && y < self.coded.h {
                self.at(x, y)
            } else {
                Motion::NONE
            }
        };
        // Only A0 and B0 need the test for decoding order: A1, B1 and B2 always precede the block.
        // A0 and B0 are never in the block's own CU.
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
