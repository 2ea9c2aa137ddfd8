//! The modes of the CUs coded so far, as needed for CABAC contexts, most probable intra modes, QP
//! prediction and deblocking. Their motion is in `MotionField`.

use super::{
    CELL, CTB, Qp,
    unit::{CodingUnit, IntraMode, Prediction},
};
use crate::picture::{Grid, Size, Square};

#[derive(Clone, Copy, Debug)]
#[repr(align(8))]
pub struct Cell {
    /// Log2 of the CU's side.
    pub log2: u8,
    pub skipped: bool,
    /// Bit `i` is set if 4x4 block `i` is in a luma transform block with coefficients.
    pub coded: u8,
    /// QpY. Known once the CTU has been written.
    pub qp: Qp,
    /// The luma intra mode of each 4x4 block; DC in inter CUs.
    pub intra: [IntraMode; 4],
}

/// One [`Cell`] for each 8x8 luma samples.
pub struct ModeMap(Grid<Cell>);

impl ModeMap {
    pub fn new(coded: Size) -> Self {
        let blank = Cell {
            log2: 0,
            skipped: false,
            coded: 0,
            qp: Qp::default(),
            intra: [IntraMode::DC; 4],
        };
        Self(Grid::new(coded.in_blocks(CELL), blank))
    }

    /// The cell that holds a luma sample.
    #[inline(always)]
    pub fn at(&self, x: usize, y: usize) -> Cell {
        self.0[(x / CELL, y / CELL)]
    }

    pub fn record(&mut self, unit: &CodingUnit) {
        let intra = match unit.prediction {
            Prediction::Intra(modes) => modes.luma,
            Prediction::Inter(..) => [IntraMode::DC; 4],
        };
        self.start_unit(unit.node, unit.is_skipped(), intra);
        unit.residual.each_block(unit.node, 0, |leaf| {
            if unit.residual.is_coded(0, leaf) {
                self.mark_coded(leaf.square);
            }
        });
    }

    /// Records a CU, with all its blocks marked as having no coefficients.
    #[inline(always)]
    pub fn start_unit(&mut self, node: Square, skipped: bool, intra: [IntraMode; 4]) {
        let cell = Cell {
            log2: node.log2 as u8,
            skipped,
            coded: 0,
            qp: Qp::default(),
            intra,
        };
        self.0.fill(node.rect().in_blocks(CELL), cell);
    }

    /// Notes that a luma transform block has coefficients.
    #[inline(always)]
    pub fn mark_coded(&mut self, block: Square) {
        let Square { x, y, .. } = block;
        let corner = &mut self.0[(x / CELL, y / CELL)];
        if block.side() < CELL {
            corner.coded |= 1 << (y % CELL / 2 + x % CELL / 4);
        } else {
            let cell = Cell {
                coded: 15,
                ..*corner
            };
            self.0.fill(block.rect().in_blocks(CELL), cell);
        }
    }

    pub fn set_qp(&mut self, node: Square, qp: Qp) {
        self.0
            .rows_mut(node.rect().in_blocks(CELL))
            .flatten()
            .for_each(|cell| cell.qp = qp);
    }

    /// The cells to the left of and above a node's corner, where the picture has them.
    #[inline(always)]
    pub fn neighbours(&self, Square { x, y, .. }: Square) -> [Option<Cell>; 2] {
        [
            (x > 0).then(|| self.at(x - 1, y)),
            (y > 0).then(|| self.at(x, y - 1)),
        ]
    }

    #[inline(always)]
    fn count_neighbours(&self, node: Square, test: impl Fn(Cell) -> bool) -> usize {
        let [left, above] = self.neighbours(node);
        usize::from(left.is_some_and(&test)) + usize::from(above.is_some_and(&test))
    }

    /// ctxInc of split_cu_flag (9.3.4.2.2).
    pub fn smaller_neighbours(&self, node: Square) -> usize {
        self.count_neighbours(node, |cell| usize::from(cell.log2) < node.log2)
    }

    /// ctxInc of cu_skip_flag (9.3.4.2.2).
    pub fn skipped_neighbours(&self, node: Square) -> usize {
        self.count_neighbours(node, |cell| cell.skipped)
    }

    /// The three most probable modes (candModeList, 8.4.2) of a CU's prediction block `index`.
    /// `own` has the modes of the CU's earlier blocks.
    pub fn most_probable_modes(
        &self,
        node: Square,
        index: usize,
        own: &[IntraMode; 4],
    ) -> [IntraMode; 3] {
        let left = match index {
            1 | 3 => own[index - 1],
            _ if node.x == 0 => IntraMode::DC,
            _ => self.at(node.x - 1, node.y).intra[index + 1],
        };
        let above = match index {
            2 | 3 => own[index - 2],
            _ if node.y.is_multiple_of(CTB) => IntraMode::DC,
            _ => self.at(node.x, node.y - 1).intra[index + 2],
        };
        if left != above {
            let unused = |mode: &IntraMode| ![left, above].contains(mode);
            let third = [IntraMode::PLANAR, IntraMode::DC].into_iter().find(unused);
            [left, above, third.unwrap_or(IntraMode::VERTICAL)]
        } else if left.0 < 2 {
            [IntraMode::PLANAR, IntraMode::DC, IntraMode::VERTICAL]
        } else {
            [
                left,
                IntraMode(2 + (left.0 + 29) % 32),
                IntraMode(2 + (left.0 - 1) % 32),
            ]
        }
    }
}
