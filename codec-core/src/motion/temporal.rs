//! The temporal candidate (8.5.3.2.8 and 8.5.3.2.9), and the motion that is stored for it.

use super::{MotionField, Mv, Predictor};
use crate::{
    picture::{Grid, Rect},
    syntax::{CTB, slice::Slice},
};

/// Stored motion keeps one block in each 16x16 luma samples: the top-left one.
const STORAGE: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
struct StoredBlock {
    vectors: [Mv; 2],
    /// How many pictures each vector spans; 0 for an unused list.
    spans: [i16; 2],
}

/// The motion of a reference picture.
pub struct StoredMotion(Grid<StoredBlock>);

impl StoredMotion {
    pub fn compress(field: &MotionField, slice: &Slice) -> Self {
        Self(Grid::from_fn(field.coded().in_blocks(STORAGE), |x, y| {
            let (motion, mut stored) = (field.at(x * STORAGE, y * STORAGE), StoredBlock::default());
            for list in 0..2 {
                if let Some((reference, mv)) = motion.get(list) {
                    stored.vectors[list] = mv;
                    stored.spans[list] = (slice.poc - slice.lists[list][reference]) as i16;
                }
            }
            stored
        }))
    }
}

impl Predictor<'_> {
    /// The co-located vector, scaled to a reference of `list`.
    #[inline]
    pub(super) fn temporal(
        &self,
        Rect { x, y, w, h }: Rect,
        list: usize,
        reference: usize,
    ) -> Option<Mv> {
        let (slice, coded) = (self.slice, self.field.coded());
        let inter_at = |x, y| {
            Some(self.collocated.0[(x / STORAGE, y / STORAGE)])
                .filter(|block| block.spans != [0; 2])
        };
        let corner_usable = x + w < coded.w && y + h < coded.h && !(y + h).is_multiple_of(CTB);
        let corner = if corner_usable {
            inter_at(x + w, y + h)
        } else {
            None
        };
        let block = corner.or_else(|| inter_at(x + w / 2, y + h / 2))?;
        let source = match block.spans {
            [0, _] => 1,
            [_, 0] => 0,
            // In the default order, a later picture in any list puts one first in list 1.
            _ if slice.lists[1].first().is_none_or(|&poc| poc < slice.poc) => list,
            _ => 1 - slice.collocated_list(),
        };
        Some(block.vectors[source].scaled(
            block.spans[source].into(),
            slice.poc - slice.lists[list][reference],
        ))
    }
}
