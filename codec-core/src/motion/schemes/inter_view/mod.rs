//! EP 2 905 964: a second view borrows the base view's motion, through one disparity for each
//! coding unit that comes from outside the unit's parallel region.
//!
//! The region is the merge region, whose size the PPS signals. No list here depends on anything in
//! it, or on another block of the same unit. The base view is predicted as in H.265.

#[cfg(test)]
mod tests;

use std::iter;

use super::{
    Method,
    options::{Named, Options},
};
use crate::{
    motion::{
        MergeList, Motion, Mv, PredictionBlock, Predictor, VectorList, candidates::has,
        field::Neighbours, temporal::StoredBlock,
    },
    picture::{Rect, Square},
};

/// The order in which neighbours are asked for a disparity: A1, B1, B0, A0, B2.
const SCAN: [usize; 5] = [1, 3, 2, 0, 4];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InterView {
    fallback: Fallback,
}

/// What a unit does that has no donor, as those deep in a region never have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Fallback {
    /// It asks the neighbours of its whole region.
    #[default]
    Region,
    /// It borrows nothing, as in the text.
    None,
}

impl Named for Fallback {
    const NAMES: &[(Self, &str)] = &[(Self::Region, "region"), (Self::None, "none")];
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Disparity {
    vector: Mv,
    donor: Donor,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Donor {
    /// It was predicted from the base view.
    Direct,
    /// It borrowed motion through this disparity, which nothing has confirmed.
    Inherited,
}

/// How borrowed motion was fitted to its reference. The value is its place in a full list.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fit {
    Copied = 2,
    Scaled = 4,
}

/// The base view's block that shows the same thing as a block of this view.
#[derive(Clone, Copy)]
struct Counterpart {
    motion: StoredBlock,
    donor: Donor,
}

impl Method for InterView {
    fn merge_list(&self, around: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
        // H.265's spatial merge candidates are the permitted ones already.
        let standard = around.standard_merge_list(block);
        let borrowed = (self.disparity(around, block.node))
            .and_then(|disparity| Counterpart::find(around, block.rect, disparity))
            .and_then(|counterpart| counterpart.merge_candidate(around));
        let Some((fit, motion)) = borrowed else {
            return standard;
        };
        let (ahead, behind) = standard.split_at((fit as usize).min(standard.len() - 1));
        if has(ahead, motion) {
            return standard;
        }
        let mut list = MergeList::default();
        ahead.iter().for_each(|&entry| list.push(entry));
        list.push_tainted(motion);
        let others = behind.iter().filter(|&&entry| entry != motion);
        others
            .take(behind.len() - 1)
            .for_each(|&entry| list.push(entry));
        list
    }

    fn vector_predictors(
        &self,
        around: &Predictor<'_>,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> VectorList {
        if around.base.is_none() {
            return around.standard_predictors(block, list, reference);
        }
        let (span, disparity) = (
            around.slice.span(list, reference),
            self.disparity(around, block.node),
        );
        let borrowed = disparity.and_then(|disparity| match span {
            0 => Some((Fit::Copied, disparity.vector)),
            _ => Counterpart::find(around, block.rect, disparity)?.vector(list, span),
        });
        let fitted = |wanted| borrowed.filter(|&(fit, _)| fit == wanted).map(|(_, mv)| mv);
        let (left, above) = around.spatial_predictors(permitted(around, block), list, reference);
        let ranked = [
            (left, false),
            (above, false),
            (fitted(Fit::Copied), true),
            (around.temporal(block.rect, list, reference), false),
            (fitted(Fit::Scaled), true),
        ];
        let mut predictors = VectorList::default();
        for (candidate, is_borrowed) in ranked {
            match candidate.filter(|&mv| !has(&predictors, mv)) {
                Some(mv) if is_borrowed => predictors.push_tainted(mv),
                Some(mv) => predictors.push(mv),
                None => {}
            }
        }
        if predictors.is_empty() {
            predictors.push(Mv::ZERO);
        }
        predictors
    }

    fn shared_disparity(&self, around: &Predictor<'_>, node: Square) -> Option<Mv> {
        Some(self.disparity(around, node)?.vector)
    }
}

impl InterView {
    pub fn options(&mut self) -> Options<'_> {
        vec![("fallback", &mut self.fallback)]
    }

    /// The disparity of a unit in a second view.
    fn disparity(&self, around: &Predictor<'_>, node: Square) -> Option<Disparity> {
        around.base?;
        let level = around.merge_level;
        let region = Square::new(node.x >> level << level, node.y >> level << level, level);
        let falls_back = self.fallback == Fallback::Region && node.log2 < level;
        iter::once(node)
            .chain(falls_back.then_some(region))
            .find_map(|square| donated(around, square))
    }
}

/// Borrowed motion, as a start for the search of a standard second view. `measured` stands in
/// where no neighbour has a disparity.
pub fn borrowed_start(
    around: &Predictor<'_>,
    block: &PredictionBlock,
    (list, reference): (usize, usize),
    measured: Mv,
) -> Option<Mv> {
    let disparity = donated(around, block.node).unwrap_or(Disparity {
        vector: measured,
        donor: Donor::Direct,
    });
    match around.slice.span(list, reference) {
        0 => Some(disparity.vector),
        span => Some(
            Counterpart::find(around, block.rect, disparity)?
                .vector(list, span)?
                .1,
        ),
    }
}

/// The motion of the neighbours that lie outside both the block's unit and its region.
fn permitted(around: &Predictor<'_>, block: &PredictionBlock) -> Neighbours<Motion> {
    let mut neighbours = around.field.neighbours(block);
    for (motion, place) in neighbours.iter_mut().zip(block.neighbour_positions()) {
        if block.node.rect().contains(place.0, place.1) || around.shares_region(block, place) {
            *motion = Motion::NONE;
        }
    }
    neighbours
}

/// The disparity of the first direct donor beside `square`, or else of the first inherited one.
fn donated(around: &Predictor<'_>, square: Square) -> Option<Disparity> {
    let block = PredictionBlock::whole(square);
    let (neighbours, places) = (permitted(around, &block), block.neighbour_positions());
    let direct = |index: usize| {
        (0..2).find_map(|list| {
            let (reference, vector) = neighbours[index].get(list)?;
            (around.slice.span(list, reference) == 0).then_some(vector)
        })
    };
    let inherited = |index: usize| {
        let borrowed = neighbours[index].is_inter() && around.field.origin(places[index]).tainted;
        around.field.disparity(borrowed.then_some(places[index])?)
    };
    let from = |donor| move |vector| Disparity { vector, donor };
    (SCAN.into_iter().find_map(direct).map(from(Donor::Direct))).or_else(|| {
        SCAN.into_iter()
            .find_map(inherited)
            .map(from(Donor::Inherited))
    })
}

impl Counterpart {
    /// `None` if it is intra.
    fn find(around: &Predictor<'_>, rect: Rect, disparity: Disparity) -> Option<Self> {
        let moved = |centre: usize, part: i16, side: usize| {
            let whole = (isize::from(part) + 2) >> 2;
            centre.saturating_add_signed(whole).min(side - 1)
        };
        let (coded, Disparity { vector, donor }) = (around.field.coded(), disparity);
        let motion = around.base?.at(
            moved(rect.x + rect.w / 2, vector.x, coded.w),
            moved(rect.y + rect.h / 2, vector.y, coded.h),
        )?;
        Some(Self { motion, donor })
    }

    /// Its vector to a picture `span` back: copied if it has one there, and else scaled, unless the
    /// disparity is too doubtful for that. `list` is tried before the other.
    fn vector(self, list: usize, span: i32) -> Option<(Fit, Mv)> {
        let StoredBlock { vectors, spans } = self.motion;
        let mut sources = [list, 1 - list]
            .into_iter()
            .filter(|&list| spans[list] != 0);
        if let Some(same) = sources.clone().find(|&list| i32::from(spans[list]) == span) {
            return Some((Fit::Copied, vectors[same]));
        }
        let first = sources.next().filter(|_| self.donor == Donor::Direct)?;
        Some((
            Fit::Scaled,
            vectors[first].scaled(spans[first].into(), span),
        ))
    }

    /// In each list, the first reference that a vector can be copied for. If neither has one, the
    /// first that it can be scaled for.
    fn merge_candidate(self, around: &Predictor<'_>) -> Option<(Fit, Motion)> {
        let slice = around.slice;
        [Fit::Copied, Fit::Scaled].into_iter().find_map(|wanted| {
            let mut motion = Motion::NONE;
            for (list, pictures) in slice.lists.iter().enumerate() {
                let found = (0..pictures.len()).find_map(|reference| {
                    let span = Some(slice.span(list, reference)).filter(|&span| span != 0)?;
                    let (fit, mv) = self.vector(list, span)?;
                    (fit == wanted).then_some((reference, mv))
                });
                if let Some((reference, mv)) = found {
                    motion = motion.with(list, reference, mv);
                }
            }
            motion.is_inter().then_some((wanted, motion))
        })
    }
}
