//! The `ctb-temporal` scheme (ES 2 738 215), a variant of TMVP. The co-located motion is read at
//! the block's bottom-right corner if that lies in the same CTB, and otherwise at its centre. The
//! position is rounded to a cell of the compressed motion storage.

use super::{
    Method,
    options::{Named, Options},
};
use crate::{
    motion::{MotionField, Mv, Predictor, StoredMotion, temporal::StoredBlock},
    picture::{Rect, Size},
    syntax::{CTB, slice::Slice},
};

/// Uncompressed motion has one entry for each 4x4 block.
const BLOCK: usize = 4;

/// Stored for a cell without usable motion. The patent keeps a zero vector there, whereas H.265
/// marks the cell as unavailable.
const ZERO_MOTION: StoredBlock = StoredBlock {
    vectors: [Mv::ZERO; 2],
    poc_distances: [1, 0],
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CtbTemporal {
    test: BoundaryTest,
    cell: CellSize,
    storage: Storage,
}

/// The test for whether the bottom-right corner is inside the block's CTB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum BoundaryTest {
    /// Both coordinates are tested (claim 1).
    #[default]
    WholeCtb,
    /// Only the vertical coordinate is tested (claims 2 and 4).
    Row,
}

impl Named for BoundaryTest {
    const NAMES: &[(Self, &str)] = &[(Self::WholeCtb, "ctb"), (Self::Row, "row")];
}

/// Log2 of a storage cell's side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct CellSize(usize);

impl Default for CellSize {
    fn default() -> Self {
        Self(4)
    }
}

impl Named for CellSize {
    #[rustfmt::skip]
    const NAMES: &[(Self, &str)] =
        &[(Self(2), "4"), (Self(3), "8"), (Self(4), "16"), (Self(5), "32"), (Self(6), "64")];
}

/// Which motion is stored for a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Storage {
    #[default]
    TopLeft,
    FirstInter,
    Median,
}

impl Named for Storage {
    const NAMES: &[(Self, &str)] = &[
        (Self::TopLeft, "top-left"),
        (Self::FirstInter, "first-inter"),
        (Self::Median, "median"),
    ];
}

impl CtbTemporal {
    pub fn options(&mut self) -> Options<'_> {
        vec![
            ("test", &mut self.test),
            ("cell", &mut self.cell),
            ("storage", &mut self.storage),
        ]
    }

    /// Claim 1: the top-left sample of the cell that is read for a block.
    fn position(&self, Rect { x, y, w, h }: Rect, coded: Size) -> (usize, usize) {
        let rounded = |position: usize| position >> self.cell.0 << self.cell.0;
        let (right, bottom) = (x + w, y + h);
        let in_ctb =
            bottom / CTB == y / CTB && (self.test == BoundaryTest::Row || right / CTB == x / CTB);
        // The corner may lie outside the picture, as long as its cell starts inside.
        if in_ctb && rounded(right) < coded.w && rounded(bottom) < coded.h {
            (rounded(right), rounded(bottom))
        } else {
            (rounded(x + w / 2), rounded(y + h / 2))
        }
    }
}

impl Method for CtbTemporal {
    fn collocated_block(&self, predictor: &Predictor<'_>, block: Rect) -> Option<StoredBlock> {
        let (x, y) = self.position(block, predictor.field.coded());
        predictor.collocated?.at(x, y)
    }

    fn store(&self, field: &MotionField, slice: &Slice) -> StoredMotion {
        let (coded, side) = (field.coded(), (1 << self.cell.0) / BLOCK);
        StoredMotion::from_fn(coded, self.cell.0, |left, top| {
            let inter = |(column, row): (usize, usize)| {
                let (x, y) = (left + column * BLOCK, top + row * BLOCK);
                (x < coded.w && y < coded.h)
                    .then(|| StoredBlock::new(field.at(x, y), slice))
                    .filter(StoredBlock::is_inter)
            };
            let raster = Size::square(side).positions();
            let kept = match self.storage {
                Storage::TopLeft => inter((0, 0)),
                Storage::FirstInter => centres(side).into_iter().chain(raster).find_map(inter),
                Storage::Median => Some(median(&raster.filter_map(inter).collect::<Vec<_>>())),
            };
            kept.filter(StoredBlock::is_inter).unwrap_or(ZERO_MOTION)
        })
    }
}

/// The central blocks of a cell: lower right, upper left, upper right and lower left.
fn centres(side: usize) -> [(usize, usize); 4] {
    let (near, far) = ((side - 1) / 2, side / 2);
    [(far, far), (near, near), (far, near), (near, far)]
}

/// For each list: scales all vectors to the first one's POC distance, and takes the lower median of each
/// component.
fn median(blocks: &[StoredBlock]) -> StoredBlock {
    let mut stored = StoredBlock::default();
    for list in 0..2 {
        let users = || blocks.iter().filter(|block| block.poc_distances[list] != 0);
        let Some(poc_distance) = users().next().map(|first| first.poc_distances[list]) else {
            continue;
        };
        let middle = |axis: fn(Mv) -> i16| {
            let mut parts: Vec<_> = users()
                .map(|block| {
                    axis(
                        block.vectors[list]
                            .scaled(block.poc_distances[list].into(), poc_distance.into()),
                    )
                })
                .collect();
            parts.sort_unstable();
            parts[(parts.len() - 1) / 2]
        };
        stored.vectors[list] = Mv::new(middle(|mv| mv.x), middle(|mv| mv.y));
        stored.poc_distances[list] = poc_distance;
    }
    stored
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::motion::{
        Motion,
        tests::{explicit, hevc_predictor, slice},
    };

    const HD: Size = Size::new(1920, 1080);

    fn method(test: BoundaryTest, storage: Storage) -> CtbTemporal {
        CtbTemporal {
            test,
            storage,
            ..CtbTemporal::default()
        }
    }

    /// One cell of 16x16, in which the 4x4 blocks at the given corners have the given vectors.
    fn cell(blocks: &[(usize, usize, Mv)]) -> MotionField {
        let mut field = MotionField::fine(Size::square(16), false);
        for &(x, y, mv) in blocks {
            field.set(Rect::new(x, y, 4, 4), &explicit(Motion::uni(0, 0, mv)));
        }
        field
    }

    fn stored(storage: Storage, field: &MotionField) -> Option<Mv> {
        let stored = method(BoundaryTest::WholeCtb, storage).store(field, &slice(1, [&[0], &[]]));
        stored.at(0, 0).map(|block| block.vectors[0])
    }

    #[test]
    fn position_follows_the_ctb_test_the_row_test_or_h265() {
        // Each cell's vector is its own position.
        let places = StoredMotion::from_fn(HD, 4, |x, y| StoredBlock {
            vectors: [Mv::new(x as i16, y as i16); 2],
            poc_distances: [1, 0],
        });
        let (slice, field) = (slice(2, [&[1], &[]]), MotionField::coarse(HD, false));
        let standard = Predictor {
            collocated: Some(&places),
            ..hevc_predictor(&slice, &field)
        };
        let methods =
            [BoundaryTest::WholeCtb, BoundaryTest::Row].map(|test| method(test, Storage::TopLeft));
        for ((x, y, side), expected) in [
            ((16, 16, 16), [(32, 32), (32, 32), (32, 32)]),
            ((48, 16, 16), [(48, 16), (64, 32), (64, 32)]),
            ((16, 48, 16), [(16, 48), (16, 48), (16, 48)]),
            ((0, 0, 64), [(32, 32), (32, 32), (32, 32)]),
            ((8, 1072, 8), [(16, 1072), (16, 1072), (0, 1072)]),
            ((1912, 16, 8), [(1904, 16), (1904, 16), (1904, 16)]),
        ] {
            let read = |method| {
                let predictor = Predictor { method, ..standard };
                let mv = predictor
                    .temporal(Rect::new(x, y, side, side), 0, 0)
                    .unwrap();
                (mv.x, mv.y)
            };
            let found = [read(Some(&methods[0])), read(Some(&methods[1])), read(None)];
            assert_eq!(found, expected, "the block at {x}, {y}");
        }
    }

    #[test]
    fn cells_of_16_keep_one_vector_in_sixteen() {
        let field = MotionField::coarse(Size::new(1920, 1088), false);
        let vectors = |log2| {
            let method = CtbTemporal {
                cell: CellSize(log2),
                ..CtbTemporal::default()
            };
            method.store(&field, &slice(1, [&[0], &[]])).cells().len()
        };
        assert_eq!([vectors(2), vectors(4)], [130_560, 8_160]);
    }

    #[test]
    fn cell_with_an_intra_corner_keeps_a_central_vector_zero_or_nothing() {
        let field = cell(&[(4, 4, Mv::new(5, -2)), (4, 0, Mv::new(9, 9))]);
        assert_eq!(stored(Storage::FirstInter, &field), Some(Mv::new(5, -2)));
        assert_eq!(stored(Storage::TopLeft, &field), Some(Mv::ZERO));
        let standard = StoredMotion::standard(&field, &slice(1, [&[0], &[]]));
        assert_eq!(standard.at(0, 0), None);
    }

    #[test]
    fn median_storage_takes_each_axis_apart_and_ignores_intra() {
        let field = cell(&[
            (0, 4, Mv::new(1, 30)),
            (8, 8, Mv::new(7, -4)),
            (12, 12, Mv::new(90, 2)),
        ]);
        assert_eq!(stored(Storage::Median, &field), Some(Mv::new(7, 2)));
        assert_eq!(stored(Storage::Median, &cell(&[])), Some(Mv::ZERO));
    }
}
