//! The `median` scheme (EP 2 293 581): a vector is predicted by the median of three neighbours, as
//! in H.264. Skipped and direct neighbours contribute the motion that they actually used, not zero.

#[cfg(test)]
mod tests;

use super::{
    Method,
    options::{Named, Options},
};
use crate::{
    motion::{AmvpList, MergeList, Motion, Mv, Poc, PredictionBlock, Predictor},
    picture::Rect,
    syntax::slice::SliceType,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Median {
    skip: Skip,
    others: OtherReferences,
    inherited: Inherited,
}

/// Where a block that codes no vector gets its motion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Skip {
    /// From the patent's skip, spatial direct and temporal direct modes.
    #[default]
    Direct,
    /// From H.265's merge list, which leaves the median as the only change.
    Merge,
}

impl Named for Skip {
    const NAMES: &[(Self, &str)] = &[(Self::Direct, "direct"), (Self::Merge, "merge")];
}

/// What a neighbour with a different reference picture contributes to the median.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum OtherReferences {
    /// A zero vector, as in the patent's description.
    #[default]
    Zero,
    /// Its vector, as in H.264. Claim 1 allows that too.
    Keep,
}

impl Named for OtherReferences {
    const NAMES: &[(Self, &str)] = &[(Self::Zero, "zero"), (Self::Keep, "keep")];
}

/// What a skipped or direct neighbour contributes to the median.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Inherited {
    /// The vector that it was predicted with.
    #[default]
    Used,
    /// A zero vector, as in the earlier coders that the method improves on.
    Zero,
}

impl Named for Inherited {
    const NAMES: &[(Self, &str)] = &[(Self::Used, "used"), (Self::Zero, "zero")];
}

/// A neighbour's reference picture and vector in one list, if it has them.
type NeighbourMv = Option<(Poc, Mv)>;

impl Method for Median {
    fn merge_list(&self, predictor: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
        if self.skip == Skip::Merge {
            return predictor.standard_merge_list(block);
        }
        let outside_region = |place| !predictor.shares_region(block, place);
        let vector = |list| self.predict(predictor, block, list, 0, outside_region);
        let skip = Motion::uni(0, 0, vector(0));
        if predictor.slice.kind() == SliceType::P {
            return MergeList::of([skip]);
        }
        let spatial = skip.with(1, 0, vector(1));
        match temporal_direct(predictor, block.rect) {
            Some(temporal) => MergeList::of([spatial, temporal]),
            None => MergeList::of([spatial]),
        }
    }

    fn amvp_list(
        &self,
        predictor: &Predictor<'_>,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> AmvpList {
        AmvpList::of([self.predict(predictor, block, list, reference, |_| true)])
    }
}

impl Median {
    pub fn options(&mut self) -> Options<'_> {
        vec![
            ("skip", &mut self.skip),
            ("others", &mut self.others),
            ("inherited", &mut self.inherited),
        ]
    }

    /// The median predictor, from the left, upper and upper right neighbours that are `usable`.
    fn predict(
        &self,
        predictor: &Predictor<'_>,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
        usable: impl Fn((usize, usize)) -> bool,
    ) -> Mv {
        let (field, pictures) = (predictor.field, &predictor.slice.lists[list]);
        let Rect { x, y, w, .. } = block.rect;
        let (before, over) = (x.wrapping_sub(1), y.wrapping_sub(1));
        let present = |place| (field.is_available(block, place) && usable(place)).then_some(place);
        // The patent does not cover picture edges, so these are H.264's rules. A missing upper
        // right neighbour is replaced by the upper left one. If no upper neighbour exists, the left
        // one replaces both.
        let (left, above) = (present((before, y)), present((x, over)));
        let corner = present((x + w, over)).or_else(|| present((before, over)));
        let places = match above.or(corner) {
            Some(_) => [left, above, corner],
            None => [left; 3],
        };
        let neighbour = |place: Option<(usize, usize)>| {
            let (x, y) = place?;
            let (reference, mv) = field.at(x, y).get(list)?;
            let counts = self.inherited == Inherited::Used || !field.origin((x, y)).inherited;
            Some((pictures[reference], if counts { mv } else { Mv::ZERO }))
        };
        self.select(places.map(neighbour), pictures[reference])
    }

    /// If exactly one neighbour refers to `target`, its vector; otherwise the median.
    fn select(&self, neighbours: [NeighbourMv; 3], target: Poc) -> Mv {
        let mut matches = neighbours
            .into_iter()
            .flatten()
            .filter(|neighbour| neighbour.0 == target);
        if let (Some((_, only)), None) = (matches.next(), matches.next()) {
            return only;
        }
        Mv::median(neighbours.map(|neighbour| match neighbour {
            Some((poc, mv)) if poc == target || self.others == OtherReferences::Keep => mv,
            _ => Mv::ZERO,
        }))
    }
}

/// The median, as a starting point for motion search in a standard stream. Neighbours with other
/// references keep their vectors, since zeroing them would only make it a worse start.
pub fn median_start(
    predictor: &Predictor<'_>,
    block: &PredictionBlock,
    list: usize,
    reference: usize,
) -> Mv {
    let method = Median {
        others: OtherReferences::Keep,
        ..Median::default()
    };
    method.predict(predictor, block, list, reference, |_| true)
}

/// Temporal direct mode: splits the co-located vector into a forward and a backward vector, in
/// proportion to the POC distances. `None` if the co-located block is intra, or its reference is
/// not in L0.
fn temporal_direct(predictor: &Predictor<'_>, Rect { x, y, w, h }: Rect) -> Option<Motion> {
    let slice = predictor.slice;
    let later = slice.collocated.filter(|picture| picture.list == 1)?;
    let stored = predictor.collocated?.at(x + w / 2, y + h / 2)?;
    let col_list = usize::from(stored.poc_distances[0] == 0);
    let whole = i32::from(stored.poc_distances[col_list]);
    let earlier = Poc(slice.lists[1][later.reference].0 - whole);
    let reference = slice.lists[0].iter().position(|&poc| poc == earlier)?;
    let [forward, backward] = divided(stored.vectors[col_list], slice.poc - earlier, whole);
    Some(Motion::uni(0, reference, forward).with(1, later.reference, backward))
}

/// `mv * part / whole`, and `mv * (part - whole) / whole`, in H.264's fixed point.
fn divided(mv: Mv, part: i32, whole: i32) -> [Mv; 2] {
    let (part, whole) = (part.clamp(-128, 127), whole.clamp(-128, 127));
    let factor = ((part * ((16384 + (whole / 2).abs()) / whole) + 32) >> 6).clamp(-1024, 1023);
    let scale = |value: i16| ((factor * i32::from(value) + 128) >> 8) as i16;
    let forward = Mv::new(scale(mv.x), scale(mv.y));
    [forward, forward - mv]
}
