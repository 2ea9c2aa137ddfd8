//! Temporal motion vector prediction (TMVP, 8.5.3.2.8 and 8.5.3.2.9), and the compressed motion
//! that reference pictures keep for it.

use super::{Motion, MotionField, Mv, Predictor, schemes::Method};
use crate::{
    picture::{Grid, Rect, Size},
    syntax::{
        CTB,
        nal::Layer,
        slice::{Slice, SliceType},
    },
};

/// H.265 keeps one block's motion for each 16x16 luma samples: that of the top-left block.
const STANDARD_CELL_LOG2: usize = 4;

/// The POC distance stored for a vector into the base view, since 0 means an unused list. No real reference
/// is this far away.
const INTER_VIEW_DISTANCE: i16 = i16::MIN;

/// A block's motion with POC distances in place of reference indices, so that it can be used
/// without its slice's lists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StoredBlock {
    pub vectors: [Mv; 2],
    /// The POC distance of each vector; 0 for an unused list.
    pub poc_distances: [i16; 2],
}

impl StoredBlock {
    #[inline]
    pub fn new(motion: Motion, slice: &Slice) -> Self {
        let mut stored = Self::default();
        for list in 0..2 {
            if let Some((reference, mv)) = motion.get(list) {
                stored.vectors[list] = mv;
                stored.poc_distances[list] = match slice.poc_distance(list, reference) {
                    0 => INTER_VIEW_DISTANCE,
                    poc_distance => poc_distance as i16,
                };
            }
        }
        stored
    }

    #[inline(always)]
    pub fn is_inter(&self) -> bool {
        self.poc_distances != [0; 2]
    }
}

/// The motion of a reference picture.
#[derive(Clone)]
pub struct StoredMotion {
    cells: Grid<StoredBlock>,
    cell_log2: usize,
}

impl StoredMotion {
    pub fn new(field: &MotionField, slice: &Slice, method: Option<&dyn Method>) -> Self {
        match method {
            None => Self::standard(field, slice),
            Some(method) => method.store(field, slice),
        }
    }

    pub(super) fn standard(field: &MotionField, slice: &Slice) -> Self {
        Self::from_fn(field.coded(), STANDARD_CELL_LOG2, |x, y| {
            StoredBlock::new(field.at(x, y), slice)
        })
    }

    /// Calls `cell` with the top-left luma position of each cell.
    pub fn from_fn(
        coded: Size,
        cell_log2: usize,
        mut cell: impl FnMut(usize, usize) -> StoredBlock,
    ) -> Self {
        let cells = Grid::from_fn(coded.in_blocks(1 << cell_log2), |x, y| {
            cell(x << cell_log2, y << cell_log2)
        });
        Self { cells, cell_log2 }
    }

    /// The cell that holds a luma sample, unless it is intra.
    #[inline(always)]
    pub fn at(&self, x: usize, y: usize) -> Option<StoredBlock> {
        Some(self.cells[(x >> self.cell_log2, y >> self.cell_log2)]).filter(StoredBlock::is_inter)
    }

    #[cfg(any(test, feature = "lab"))]
    pub fn cells(&self) -> &[StoredBlock] {
        self.cells.values()
    }
}

#[inline(always)]
fn ends_within_ctb_row(rect: Rect) -> bool {
    !(rect.y + rect.h).is_multiple_of(CTB)
}

impl Predictor<'_> {
    /// The temporal AMVP candidate: the co-located vector, scaled to `reference` of `list`.
    #[inline]
    pub(super) fn temporal(&self, rect: Rect, list: usize, reference: usize) -> Option<Mv> {
        if self.slice.layer == Layer::Second {
            return self.second_view_temporal(rect, list, reference);
        }
        let (mv, poc_distance) = self.collocated_vector(self.collocated_block(rect)?, list);
        Some(mv.scaled(poc_distance, self.slice.poc_distance(list, reference)))
    }

    /// The temporal merge candidate, which uses the first reference of each list.
    #[inline(always)]
    pub(super) fn temporal_motion(&self, rect: Rect) -> Option<Motion> {
        if self.slice.layer == Layer::Second {
            return self.second_view_temporal_motion(rect);
        }
        let block = self.collocated_block(rect)?;
        let vector = |list| {
            let (mv, poc_distance) = self.collocated_vector(block, list);
            mv.scaled(poc_distance, self.slice.poc_distance(list, 0))
        };
        let first = Motion::uni(0, 0, vector(0));
        Some(if self.slice.kind() == SliceType::B {
            first.with(1, 0, vector(1))
        } else {
            first
        })
    }

    /// TMVP in a second view. An inter-view vector can predict only an inter-view vector, and a
    /// temporal vector only a temporal one. So the bottom-right block may be usable for one list
    /// and not for the other, and each list falls back to the centre block separately.
    fn second_view_temporal(&self, rect: Rect, list: usize, reference: usize) -> Option<Mv> {
        let target = self.slice.poc_distance(list, reference);
        let vector = |block| {
            let (mv, poc_distance) = self.collocated_vector(block, list);
            match (poc_distance == INTER_VIEW_DISTANCE.into(), target) {
                (true, 0) => Some(mv),
                (true, _) | (false, 0) => None,
                (false, _) => Some(mv.scaled(poc_distance, target)),
            }
        };
        let corner = self
            .corner(rect, ends_within_ctb_row(rect))
            .and_then(vector);
        corner.or_else(|| vector(self.centre(rect)?))
    }

    fn second_view_temporal_motion(&self, rect: Rect) -> Option<Motion> {
        let mut motion = Motion::NONE;
        for list in 0..=usize::from(self.slice.kind() == SliceType::B) {
            if let Some(mv) = self.second_view_temporal(rect, list, 0) {
                motion = motion.with(list, 0, mv);
            }
        }
        motion.is_inter().then_some(motion)
    }

    #[inline(always)]
    fn collocated_block(&self, rect: Rect) -> Option<StoredBlock> {
        match self.method {
            None => self.standard_collocated_block(rect),
            Some(method) => method.collocated_block(self, rect),
        }
    }

    #[inline(always)]
    pub(super) fn standard_collocated_block(&self, rect: Rect) -> Option<StoredBlock> {
        self.corner_or_centre(rect, ends_within_ctb_row(rect))
    }

    /// The co-located block at the bottom right, if that is `allowed` and is inter; otherwise the
    /// one at the centre.
    #[inline(always)]
    pub(super) fn corner_or_centre(&self, rect: Rect, allowed: bool) -> Option<StoredBlock> {
        self.corner(rect, allowed).or_else(|| self.centre(rect))
    }

    #[inline(always)]
    fn corner(&self, Rect { x, y, w, h }: Rect, allowed: bool) -> Option<StoredBlock> {
        let coded = self.field.coded();
        let stored = self
            .collocated
            .filter(|_| allowed && x + w < coded.w && y + h < coded.h)?;
        stored.at(x + w, y + h)
    }

    #[inline(always)]
    fn centre(&self, Rect { x, y, w, h }: Rect) -> Option<StoredBlock> {
        self.collocated?.at(x + w / 2, y + h / 2)
    }

    /// Selects which of a co-located block's vectors predicts `list` (8.5.3.2.9), and returns it
    /// with its POC distance.
    #[inline(always)]
    pub(super) fn collocated_vector(&self, block: StoredBlock, list: usize) -> (Mv, i32) {
        let slice = self.slice;
        let col_list = match block.poc_distances {
            [0, _] => 1,
            [_, 0] => 0,
            _ if slice.no_backward_pred() => list,
            _ => slice.collocated.map_or(0, |picture| 1 - picture.list),
        };
        (
            block.vectors[col_list],
            block.poc_distances[col_list].into(),
        )
    }
}
