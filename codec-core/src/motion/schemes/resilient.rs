//! The `resilient` scheme (ES 2 684 522): the length of a candidate list never depends on another
//! picture's motion, so the index can still be parsed when that picture is lost.
//!
//! A block is *tainted* if its motion came from a temporal candidate, directly or through other
//! blocks. Otherwise it is *clean*.

use super::{
    Method,
    options::{Named, Options},
};
use crate::motion::{
    AmvpList, Candidates, MergeList, Motion, Mv, PredictionBlock, Predictor, candidates::has,
    field::Neighbours, merge::zero,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Resilient {
    pruning: Pruning,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Pruning {
    /// Clean candidates are pruned among themselves, and every tainted one stays.
    #[default]
    Exempt,
    /// Tainted candidates are replaced by zero motion, and then all spatial candidates are pruned.
    Replace,
    /// As `Replace`, but the replacement is the first clean candidate.
    ReplaceByClean,
    /// For comparison: only the temporal candidate itself is left out of pruning.
    Spatial,
    /// For comparison: everything is pruned, as before this method.
    Full,
}

impl Named for Pruning {
    const NAMES: &[(Self, &str)] = &[
        (Self::Exempt, "exempt"),
        (Self::Replace, "replace"),
        (Self::ReplaceByClean, "replace-by-clean"),
        (Self::Spatial, "spatial"),
        (Self::Full, "full"),
    ];
}

#[derive(Clone, Copy)]
struct Spatial<T> {
    value: T,
    tainted: bool,
}

impl Method for Resilient {
    fn merge_list(&self, predictor: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
        let spatial = gather(predictor, block, predictor.mergeable(block), Some);
        let temporal = predictor.temporal_motion(block.rect);
        self.list(predictor, temporal, spatial, zero(predictor.slice, 0))
    }

    fn amvp_list(
        &self,
        predictor: &Predictor<'_>,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> AmvpList {
        let target = predictor.slice.lists[list][reference];
        let vector = |motion| predictor.scaled_vector(&[motion], list, target);
        let spatial = gather(predictor, block, predictor.field.neighbours(block), vector);
        let temporal = predictor.temporal(block.rect, list, reference);
        self.list(predictor, temporal, spatial, Mv::ZERO)
    }
}

/// The candidates to the left, above left, above and above right.
fn gather<T>(
    predictor: &Predictor<'_>,
    block: &PredictionBlock,
    neighbours: Neighbours<Motion>,
    value: impl Fn(Motion) -> Option<T>,
) -> [Option<Spatial<T>>; 4] {
    let places = block.neighbour_positions();
    [1, 4, 3, 2].map(|index| {
        let motion = Some(neighbours[index]).filter(|motion| motion.is_inter())?;
        Some(Spatial {
            value: value(motion)?,
            tainted: predictor.field.origin(places[index]).tainted,
        })
    })
}

impl Resilient {
    pub fn options(&mut self) -> Options<'_> {
        vec![("pruning", &mut self.pruning)]
    }

    /// Builds a merge or AMVP list. The temporal candidate always has the first slot, since a
    /// decoder that has lost the co-located picture cannot know whether there was one. The index's
    /// binarisation depends on the resulting length.
    fn list<T: Copy + Default + PartialEq>(
        &self,
        predictor: &Predictor<'_>,
        temporal: Option<T>,
        spatial: [Option<Spatial<T>>; 4],
        zero: T,
    ) -> Candidates<T> {
        let mut list = Candidates::default();
        match predictor.slice.collocated {
            Some(_) => list.push_tainted(temporal.unwrap_or(zero)),
            None => list.push(zero),
        }
        // The entries that each spatial candidate is pruned against.
        let mut compared_with = match self.pruning {
            Pruning::Full => list,
            _ => Candidates::default(),
        };
        let candidates = || spatial.into_iter().flatten();
        let first_clean = candidates().find(|candidate| !candidate.tainted);
        for Spatial { value, tainted } in candidates() {
            let (value, tainted) = match self.pruning {
                Pruning::Exempt if tainted => {
                    list.push_tainted(value);
                    continue;
                }
                Pruning::Replace if tainted => (zero, false),
                Pruning::ReplaceByClean if tainted => {
                    (first_clean.map_or(zero, |clean| clean.value), false)
                }
                _ => (value, tainted),
            };
            if !has(&compared_with, value) {
                compared_with.push(value);
                if tainted {
                    list.push_tainted(value);
                } else {
                    list.push(value);
                }
            }
        }
        list
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        motion::{
            MotionField, StoredMotion,
            temporal::StoredBlock,
            tests::{CODED, around_block, hevc_predictor, merged, slice, uni, whole},
        },
        picture::Rect,
    };

    /// Left, above left, above and above right of the block at (64, 64), each with its taint.
    fn neighbours(blocks: [(Motion, bool); 4]) -> MotionField {
        let mut field = around_block([Motion::NONE; 5]);
        for ((x, y), (motion, tainted)) in [(56, 72), (56, 56), (72, 56), (80, 56)]
            .into_iter()
            .zip(blocks)
        {
            field.set(Rect::new(x, y, 8, 8), &merged(motion, tainted));
        }
        field
    }

    /// The merge list, and the x components of the AMVP list, when the temporal candidate is
    /// (`temporal`, 0).
    fn lists(
        pruning: Option<Pruning>,
        field: &MotionField,
        temporal: i16,
    ) -> (MergeList, Vec<i16>) {
        let stored = StoredMotion::from_fn(CODED, 4, |_, _| StoredBlock {
            vectors: [Mv::new(temporal, 0), Mv::ZERO],
            poc_distances: [1, 0],
        });
        let (slice, method) = (
            slice(2, [&[1], &[]]),
            pruning.map(|pruning| Resilient { pruning }),
        );
        let predictor = Predictor {
            collocated: Some(&stored),
            method: method.as_ref().map(|method| method as _),
            ..hevc_predictor(&slice, field)
        };
        let block = whole(64, 64, 4);
        let vectors = predictor.amvp_list(&block, 0, 0);
        (
            predictor.merge_list(&block),
            vectors.iter().map(|mv| mv.x).collect(),
        )
    }

    /// The x components of the merge and AMVP lists, which must agree.
    fn parts(pruning: Pruning, field: &MotionField, temporal: i16) -> Vec<i16> {
        let (merge, vectors) = lists(Some(pruning), field, temporal);
        assert_eq!(
            merge.to_vec(),
            vectors.iter().map(|&x| uni(x, 0)).collect::<Vec<_>>()
        );
        assert_eq!(merge.choice(0).highest(), merge.len() - 1);
        vectors
    }

    fn example(above_left: Motion) -> MotionField {
        neighbours([
            (uni(4, 0), false),
            (above_left, true),
            (uni(4, 0), false),
            (uni(8, 0), true),
        ])
    }

    #[test]
    fn temporal_candidate_keeps_its_slot_whatever_its_value() {
        let field = neighbours([(uni(1, 0), false); 4]);
        assert_eq!(parts(Pruning::Exempt, &field, -1), [-1, 1]);
        assert_eq!(parts(Pruning::Exempt, &field, 1), [1, 1]);
        assert_eq!(parts(Pruning::Full, &field, 1), [1]);
        assert_eq!(
            parts(Pruning::Exempt, &around_block([Motion::NONE; 5]), 1),
            [1]
        );
    }

    #[test]
    fn each_rule_gives_the_list_of_the_example() {
        let field = example(uni(4, 0));
        assert_eq!(parts(Pruning::Spatial, &field, 4), [4, 4, 8]);
        assert_eq!(parts(Pruning::Exempt, &field, 4), [4, 4, 4, 8]);
        assert_eq!(parts(Pruning::Replace, &field, 4), [4, 4, 0]);
        assert_eq!(parts(Pruning::ReplaceByClean, &field, 4), [4, 4]);
        assert_eq!(
            lists(None, &field, 4).0[..],
            [4, 8, 4, 0, 0].map(|x| uni(x, 0))
        );
    }

    #[test]
    fn corrupt_tainted_neighbour_changes_the_length_only_under_spatial_pruning() {
        let field = example(uni(1, 1));
        let rules = [
            Pruning::Spatial,
            Pruning::Exempt,
            Pruning::Replace,
            Pruning::ReplaceByClean,
        ];
        let lengths = rules.map(|rule| lists(Some(rule), &field, 4).0.len());
        assert_eq!(lengths, [4, 4, 3, 2]);
    }

    #[test]
    fn taint_passes_to_whatever_chooses_a_tainted_entry() {
        let taints = |rule| -> Vec<_> {
            let list = lists(Some(rule), &example(uni(4, 0)), 4).0;
            (0..list.len())
                .map(|index| list.choice(index).is_tainted())
                .collect()
        };
        assert_eq!(taints(Pruning::Exempt), [true, false, true, true]);
        assert_eq!(taints(Pruning::Replace), [true, false, false]);
    }
}
