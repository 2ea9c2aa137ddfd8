//! The `split-list` scheme (ES 2 727 629): the spatial and temporal merge candidates are derived in
//! two independent branches. Additional candidates, the *extras*, are generated from the spatial
//! ones alone. The branches are then joined without duplicates.

mod generators;
#[cfg(test)]
mod tests;

use self::generators::{Generators, Offset};
use super::{
    Method,
    options::{Named, Options},
};
use crate::{
    motion::{MergeList, Motion, Mv, PredictionBlock, Predictor, candidates::has, merge::zero},
    syntax::slice::{Slice, SliceType},
};

/// How many extras figure 9 has time to generate.
const FIGURE_9_EXTRAS: usize = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SplitList {
    figure: Figure,
    generators: Generators,
    offset: Offset,
}

/// The embodiment, named by its figure in the patent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Figure {
    /// The extras are pruned while the temporal candidate is being scaled. It is then compared with
    /// all other candidates.
    #[default]
    Six,
    /// One last pass prunes the temporal candidate, and then the extras.
    Seven,
    /// A temporal candidate that needs no scaling joins the list earlier; otherwise as figure 6.
    Eight,
    /// The list is first filled with offset copies, which better candidates then push out.
    Nine,
    EightAndNine,
}

impl Named for Figure {
    const NAMES: &[(Self, &str)] = &[
        (Self::Six, "6"),
        (Self::Seven, "7"),
        (Self::Eight, "8"),
        (Self::Nine, "9"),
        (Self::EightAndNine, "8+9"),
    ];
}

/// The work needed to scale the temporal candidate, which decides how soon hardware would have it
/// ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum ScalingWork {
    Copy,
    SignFlip,
    Scaling,
}

#[derive(Clone, Copy, Debug)]
struct Temporal {
    motion: Motion,
    work: ScalingWork,
}

impl Method for SplitList {
    fn merge_list(&self, predictor: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
        let (spatial, temporal) = (spatial(predictor, block), temporal(predictor, block));
        let mut list = self.join(spatial, temporal, predictor.slice);
        if list.is_empty() {
            list.push(zero(predictor.slice, 0));
        }
        list.with_fixed_length()
    }
}

/// Starting points for motion search in a standard stream: the first `N` distinct vectors of the
/// extras, scaled to `reference` of `list`. Unused slots are zero.
pub fn extra_starts<const N: usize>(
    predictor: &Predictor<'_>,
    block: &PredictionBlock,
    list: usize,
    reference: usize,
) -> [Mv; N] {
    let (originals, target) = (
        spatial(predictor, block),
        predictor.slice.lists[list][reference],
    );
    let extras = Generators::default().extras(&originals, predictor.slice, Offset::FOR_SEARCH);
    let (mut starts, mut count) = ([Mv::ZERO; N], 0);
    for mv in extras.filter_map(|motion| predictor.scaled_vector(&[motion], list, target)) {
        if count < N && !starts.contains(&mv) {
            starts[count] = mv;
            count += 1;
        }
    }
    starts
}

/// The spatial branch: up to four neighbours, with all pairs compared.
fn spatial(predictor: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
    let [a0, a1, b0, b1, b2] = predictor.mergeable(block);
    let available = [a1, b1, b0, a0, b2].into_iter().filter(|m| m.is_inter());
    let mut list = MergeList::default();
    available.take(4).for_each(|motion| list.push_new(motion));
    list
}

/// The temporal branch. It needs nothing from the spatial one.
fn temporal(predictor: &Predictor<'_>, block: &PredictionBlock) -> Option<Temporal> {
    let (slice, stored) = (
        predictor.slice,
        predictor.corner_or_centre(block.rect, true)?,
    );
    let [_, left, _, above, _] = predictor.mergeable(block);
    let (mut motion, mut work) = (Motion::NONE, ScalingWork::Copy);
    for list in 0..1 + usize::from(slice.kind() == SliceType::B) {
        let (reference, _) = left.get(list).or(above.get(list)).unwrap_or_default();
        let ((mv, from), to) = (
            predictor.collocated_vector(stored, list),
            slice.poc_distance(list, reference),
        );
        let (mv, needed) = match from {
            _ if from == to => (mv, ScalingWork::Copy),
            _ if from == -to => (-mv, ScalingWork::SignFlip),
            _ => (scaled(mv, from, to), ScalingWork::Scaling),
        };
        (motion, work) = (motion.with(list, reference, mv), work.max(needed));
    }
    Some(Temporal { motion, work })
}

/// As [`Mv::scaled`], but with no limit on the POC distances or the factor.
fn scaled(mv: Mv, from: i32, to: i32) -> Mv {
    let (from, to) = (i64::from(from), i64::from(to));
    let factor = (to * ((16384 + (from / 2).abs()) / from) + 32) >> 6;
    let scale = |part: i16| {
        let product = factor * i64::from(part);
        ((product + 127 + i64::from(product < 0)) >> 8).clamp(-32768, 32767) as i16
    };
    Mv::new(scale(mv.x), scale(mv.y))
}

impl SplitList {
    pub fn options(&mut self) -> Options<'_> {
        vec![
            ("figure", &mut self.figure),
            ("generators", &mut self.generators),
            ("offset", &mut self.offset),
        ]
    }

    fn join(&self, mut list: MergeList, temporal: Option<Temporal>, slice: &Slice) -> MergeList {
        let joins_early = matches!(self.figure, Figure::Eight | Figure::EightAndNine);
        // The temporal candidate joins before extras are made, before they are pruned, or last.
        let (first, second, last) = match temporal {
            None => (None, None, None),
            Some(Temporal { motion, work }) => match work {
                ScalingWork::Copy if joins_early => (Some(motion), None, None),
                ScalingWork::SignFlip if joins_early => (None, Some(motion), None),
                _ if self.figure == Figure::Seven => (None, Some(motion), None),
                _ => (None, None, Some(motion)),
            },
        };
        first.into_iter().for_each(|motion| list.push_new(motion));
        let originals = list;
        let extras = self.generators.extras(&originals, slice, self.offset);
        let later = second.into_iter().chain(extras);
        if matches!(self.figure, Figure::Nine | Figure::EightAndNine) {
            let wanted = FIGURE_9_EXTRAS + usize::from(second.is_some());
            self.displace_offsets(&mut list, later.take(wanted));
        } else {
            for motion in later {
                list.push_new(motion);
                if list.is_full() {
                    break;
                }
            }
        }
        if let Some(motion) = last.filter(|&motion| !has(&list, motion)) {
            list.insert(originals.len(), motion);
        }
        list
    }

    /// Figure 9: fills the list with offset copies of its first entry, and puts `better` ahead of them.
    fn displace_offsets(&self, list: &mut MergeList, better: impl Iterator<Item = Motion>) {
        let mut place = list.len();
        for copy in self.offset.copies(list.first().copied()) {
            list.push_new(copy);
        }
        for motion in better {
            if !has(list, motion) {
                list.insert(place, motion);
                place += 1;
            }
        }
    }
}
