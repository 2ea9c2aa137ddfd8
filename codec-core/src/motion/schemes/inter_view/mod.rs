//! The `inter-view` scheme (EP 2 905 964): inter-view motion prediction. Each CU of the second view
//! takes one disparity from a neighbour outside its parallel region. That neighbour is the *donor*.
//! The disparity locates the corresponding block in the base view, whose motion becomes a merge and
//! AMVP candidate. This is called *borrowing* motion.
//!
//! The parallel region is the merge region, whose size the PPS signals. No candidate list depends
//! on anything inside it, or on another PU of the same CU. The base view is predicted as in H.265.

#[cfg(test)]
mod tests;

use std::iter;

use super::{
    Method,
    options::{Named, Options},
};
use crate::{
    motion::{
        AmvpList, MergeList, Motion, Mv, PredictionBlock, Predictor, candidates::has,
        field::Neighbours, temporal::StoredBlock,
    },
    picture::{Rect, Square},
};

/// The order in which neighbours are searched for a disparity: A1, B1, B0, A0, B2.
const SCAN: [usize; 5] = [1, 3, 2, 0, 4];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InterView {
    fallback: Fallback,
}

/// What a CU does if it has no donor. A CU in the interior of a region never has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Fallback {
    /// It searches the neighbours of its whole region.
    #[default]
    Region,
    /// It borrows no motion, as in the patent.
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

/// How the donor got its disparity.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Donor {
    /// It was predicted from the base view, so the disparity is its own vector.
    Direct,
    /// It only borrowed motion through this disparity, so no sample prediction has confirmed the
    /// disparity.
    Inherited,
}

/// Whether borrowed motion was copied, or scaled to its reference. The value is the candidate's
/// index in a full list.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Derivation {
    Copied = 2,
    Scaled = 4,
}

/// The base view's block that the disparity points to: it shows the same object as the current
/// block.
#[derive(Clone, Copy)]
struct CorrespondingBlock {
    motion: StoredBlock,
    donor: Donor,
}

impl Method for InterView {
    fn merge_list(&self, predictor: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
        // H.265's spatial merge candidates already use only the neighbours that `permitted` allows.
        let standard = predictor.standard_merge_list(block);
        let borrowed = (self.disparity(predictor, block.node))
            .and_then(|disparity| CorrespondingBlock::find(predictor, block.rect, disparity))
            .and_then(|corresponding| corresponding.merge_candidate(predictor));
        let Some((derivation, motion)) = borrowed else {
            return standard;
        };
        let (ahead, behind) = standard.split_at((derivation as usize).min(standard.len() - 1));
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

    fn amvp_list(
        &self,
        predictor: &Predictor<'_>,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> AmvpList {
        if predictor.base.is_none() {
            return predictor.amvp_candidates(block, list, reference);
        }
        let (poc_distance, disparity) = (
            predictor.slice.poc_distance(list, reference),
            self.disparity(predictor, block.node),
        );
        let borrowed = disparity.and_then(|disparity| match poc_distance {
            0 => Some((Derivation::Copied, disparity.vector)),
            _ => CorrespondingBlock::find(predictor, block.rect, disparity)?
                .vector(list, poc_distance),
        });
        let derived = |wanted| {
            borrowed
                .filter(|&(derivation, _)| derivation == wanted)
                .map(|(_, mv)| mv)
        };
        let (left, above) =
            predictor.spatial_predictors(permitted(predictor, block), list, reference);
        let ranked = [
            (left, false),
            (above, false),
            (derived(Derivation::Copied), true),
            (predictor.temporal(block.rect, list, reference), false),
            (derived(Derivation::Scaled), true),
        ];
        let mut predictors = AmvpList::default();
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

    fn shared_disparity(&self, predictor: &Predictor<'_>, node: Square) -> Option<Mv> {
        Some(self.disparity(predictor, node)?.vector)
    }
}

impl InterView {
    pub fn options(&mut self) -> Options<'_> {
        vec![("fallback", &mut self.fallback)]
    }

    /// The disparity of a CU. `None` in the base view, or if there is no donor.
    fn disparity(&self, predictor: &Predictor<'_>, node: Square) -> Option<Disparity> {
        predictor.base?;
        let level = predictor.merge_level;
        let region = Square::new(node.x >> level << level, node.y >> level << level, level);
        let falls_back = self.fallback == Fallback::Region && node.log2 < level;
        iter::once(node)
            .chain(falls_back.then_some(region))
            .find_map(|square| neighbour_disparity(predictor, square))
    }
}

/// Borrowed motion, as a starting point for motion search in the second view of a standard MV-HEVC
/// stream. The disparity `measured` is used if no neighbour has one.
pub fn borrowed_start(
    predictor: &Predictor<'_>,
    block: &PredictionBlock,
    (list, reference): (usize, usize),
    measured: Mv,
) -> Option<Mv> {
    let disparity = neighbour_disparity(predictor, block.node).unwrap_or(Disparity {
        vector: measured,
        donor: Donor::Direct,
    });
    match predictor.slice.poc_distance(list, reference) {
        0 => Some(disparity.vector),
        poc_distance => Some(
            CorrespondingBlock::find(predictor, block.rect, disparity)?
                .vector(list, poc_distance)?
                .1,
        ),
    }
}

/// The motion of the neighbours that lie outside both the block's CU and its merge region.
fn permitted(predictor: &Predictor<'_>, block: &PredictionBlock) -> Neighbours<Motion> {
    let mut neighbours = predictor.field.neighbours(block);
    for (motion, place) in neighbours.iter_mut().zip(block.neighbour_positions()) {
        if block.node.rect().contains(place.0, place.1) || predictor.shares_region(block, place) {
            *motion = Motion::NONE;
        }
    }
    neighbours
}

/// The disparity of the first direct donor beside `square`, or else of the first inherited one.
fn neighbour_disparity(predictor: &Predictor<'_>, square: Square) -> Option<Disparity> {
    let block = PredictionBlock::whole(square);
    let (neighbours, places) = (permitted(predictor, &block), block.neighbour_positions());
    let direct = |index: usize| {
        (0..2).find_map(|list| {
            let (reference, vector) = neighbours[index].get(list)?;
            (predictor.slice.poc_distance(list, reference) == 0).then_some(vector)
        })
    };
    let inherited = |index: usize| {
        let borrowed =
            neighbours[index].is_inter() && predictor.field.origin(places[index]).tainted;
        predictor
            .field
            .disparity(borrowed.then_some(places[index])?)
    };
    let from = |donor| move |vector| Disparity { vector, donor };
    (SCAN.into_iter().find_map(direct).map(from(Donor::Direct))).or_else(|| {
        SCAN.into_iter()
            .find_map(inherited)
            .map(from(Donor::Inherited))
    })
}

impl CorrespondingBlock {
    /// `None` if the corresponding block is intra.
    fn find(predictor: &Predictor<'_>, rect: Rect, disparity: Disparity) -> Option<Self> {
        let moved = |centre: usize, part: i16, side: usize| {
            centre.saturating_add_signed(part.into()).min(side - 1)
        };
        let (coded, Disparity { vector, donor }) = (predictor.field.coded(), disparity);
        let whole = vector.in_whole_samples();
        let motion = predictor.base?.at(
            moved(rect.x + rect.w / 2, whole.x, coded.w),
            moved(rect.y + rect.h / 2, whole.y, coded.h),
        )?;
        Some(Self { motion, donor })
    }

    /// The borrowed vector for a reference at `poc_distance`. A vector of that distance is
    /// copied. Otherwise one is scaled, but only for a direct donor: an inherited disparity is too
    /// unreliable. `list` is tried before the other list.
    fn vector(self, list: usize, poc_distance: i32) -> Option<(Derivation, Mv)> {
        let StoredBlock {
            vectors,
            poc_distances,
        } = self.motion;
        let mut used_lists = [list, 1 - list]
            .into_iter()
            .filter(|&list| poc_distances[list] != 0);
        if let Some(same) = used_lists
            .clone()
            .find(|&list| i32::from(poc_distances[list]) == poc_distance)
        {
            return Some((Derivation::Copied, vectors[same]));
        }
        let first = used_lists.next().filter(|_| self.donor == Donor::Direct)?;
        Some((
            Derivation::Scaled,
            vectors[first].scaled(poc_distances[first].into(), poc_distance),
        ))
    }

    /// The inter-view merge candidate. In each list it uses the first reference for which a vector
    /// can be copied. If neither list has one, it uses the first for which a vector can be scaled.
    fn merge_candidate(self, predictor: &Predictor<'_>) -> Option<(Derivation, Motion)> {
        let slice = predictor.slice;
        [Derivation::Copied, Derivation::Scaled]
            .into_iter()
            .find_map(|wanted| {
                let mut motion = Motion::NONE;
                for (list, pictures) in slice.lists.iter().enumerate() {
                    let found = (0..pictures.len()).find_map(|reference| {
                        let poc_distance = Some(slice.poc_distance(list, reference))
                            .filter(|&poc_distance| poc_distance != 0)?;
                        let (derivation, mv) = self.vector(list, poc_distance)?;
                        (derivation == wanted).then_some((reference, mv))
                    });
                    if let Some((reference, mv)) = found {
                        motion = motion.with(list, reference, mv);
                    }
                }
                motion.is_inter().then_some((wanted, motion))
            })
    }
}
