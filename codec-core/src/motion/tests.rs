//! Tests of candidate derivation on small motion fields, and the helpers that the schemes' tests
//! share.

use super::*;
use crate::{
    picture::{Rect, Size, Square},
    syntax::{
        Qp,
        nal::Layer,
        slice::Collocated,
        unit::{MotionCoding, PredictionUnit, SplitPoint},
    },
};

pub const CODED: Size = Size::new(128, 128);

pub fn slice(poc: i32, lists: [&[i32]; 2]) -> Slice {
    let list = usize::from(!lists[1].is_empty());
    Slice {
        layer: if lists[0].contains(&poc) {
            Layer::Second
        } else {
            Layer::Base
        },
        poc: Poc(poc),
        is_reference: true,
        lists: lists.map(|list| list.iter().copied().map(Poc).collect()),
        rps: Vec::new(),
        collocated: Some(Collocated { list, reference: 0 }),
        merge_candidates: 5,
        weights: None,
        qp: Qp::new(30),
    }
}

/// H.265's prediction, without merge regions or co-located motion.
pub fn hevc_predictor<'a>(slice: &'a Slice, field: &'a MotionField) -> Predictor<'a> {
    Predictor {
        slice,
        field,
        collocated: None,
        base: None,
        merge_level: 2,
        method: None,
    }
}

pub fn uni(x: i16, y: i16) -> Motion {
    Motion::uni(0, 0, Mv::new(x, y))
}

fn forward(x: i16) -> Motion {
    uni(x, 0)
}

pub fn explicit(motion: Motion) -> PredictionUnit {
    let coding = MotionCoding::Amvp {
        predictors: [CandidateIndex::ONLY; 2],
        differences: [Mv::ZERO; 2],
    };
    PredictionUnit { motion, coding }
}

pub fn merged(motion: Motion, tainted: bool) -> PredictionUnit {
    let coding = MotionCoding::Merge(CandidateIndex::new(0, 0, tainted));
    PredictionUnit { motion, coding }
}

/// A field with the given motion in the 8x8 cells at the given corners, and intra elsewhere.
pub fn field(cells: &[(usize, usize, Motion)]) -> MotionField {
    let mut field = MotionField::coarse(CODED, true);
    for &(x, y, motion) in cells {
        field.set(Rect::new(x, y, 8, 8), &explicit(motion));
    }
    field
}

/// A field with the given neighbours of the 16x16 block at (64, 64).
pub fn around_block([a0, a1, b0, b1, b2]: field::Neighbours<Motion>) -> MotionField {
    field(&[
        (56, 80, a0),
        (56, 72, a1),
        (80, 56, b0),
        (72, 56, b1),
        (56, 56, b2),
    ])
}

/// Runs `derive` in picture 4 of a mini-GOP of 8. The co-located picture is picture 8, with the
/// motion `collocated`.
fn in_b_picture<T>(
    current: &MotionField,
    collocated: &MotionField,
    merge_level: usize,
    derive: impl Fn(Predictor<'_>) -> T,
) -> T {
    let collocated = StoredMotion::standard(collocated, &slice(8, [&[0], &[]]));
    derive(Predictor {
        collocated: Some(&collocated),
        merge_level,
        ..hevc_predictor(&slice(4, [&[0, 8], &[8, 0]]), current)
    })
}

fn merge(current: &MotionField, merge_level: usize, block: PredictionBlock) -> Vec<Motion> {
    in_b_picture(current, &field(&[]), merge_level, |predictor| {
        predictor.merge_list(&block).to_vec()
    })
}

pub fn whole(x: usize, y: usize, log2: usize) -> PredictionBlock {
    PredictionBlock::whole(Square::new(x, y, log2))
}

#[test]
fn merge_list_takes_four_neighbours_in_order_and_fills_with_zeros() {
    let cells = [
        (56, 72, forward(1)),
        (72, 56, forward(2)),
        (80, 56, forward(3)),
        (56, 80, forward(4)),
        (56, 56, forward(5)),
    ];
    let zero = forward(0).with(1, 0, Mv::ZERO);
    assert_eq!(
        merge(&field(&cells), 2, whole(64, 64, 4)),
        [forward(1), forward(2), forward(3), forward(4), zero]
    );
}

#[test]
fn merge_list_ignores_blocks_that_come_later() {
    // Above-right and below-left of the last quarter of a 32x32 node.
    let later = field(&[(32, 8, forward(1)), (8, 32, forward(2))]);
    assert_eq!(
        merge(&later, 2, whole(16, 16, 4)),
        merge(&field(&[]), 2, whole(16, 16, 4))
    );
}

#[test]
fn merge_list_depends_on_nothing_inside_its_region() {
    for level in 4..=6 {
        let (region, mut rng) = (
            Square::new(64, 64, level),
            fastrand::Rng::with_seed(level as u64),
        );
        let mut scramble = |field: &mut MotionField, area: Rect| {
            for (x, y) in area.size().in_blocks(8).positions() {
                field.set(
                    Rect::new(area.x + x * 8, area.y + y * 8, 8, 8),
                    &explicit(forward(rng.i16(..))),
                );
            }
        };
        let lists = |field: &MotionField, level| -> Vec<_> {
            region
                .size()
                .in_blocks(8)
                .positions()
                .map(|(x, y)| merge(field, level, whole(64 + x * 8, 64 + y * 8, 3)))
                .collect()
        };
        let mut current = field(&[]);
        scramble(&mut current, Rect::new(0, 0, 128, 128));
        let before = [lists(&current, level), lists(&current, level - 1)];
        scramble(&mut current, region.rect());
        assert_eq!(lists(&current, level), before[0]);
        assert_ne!(lists(&current, level - 1), before[1]);
    }
}

#[test]
fn second_part_does_not_merge_with_the_first() {
    let first = field(&[(64, 64, forward(7)), (64, 72, forward(7))]);
    let block = PredictionBlock::new(
        Square::new(64, 64, 4),
        Partition::Vertical(SplitPoint::Half),
        1,
    );
    assert!(!merge(&first, 2, block).contains(&forward(7)));
}

#[test]
fn parts_of_an_8x8_unit_share_a_list_above_level_2_and_take_one_vector() {
    let current = field(&[(56, 64, forward(7).with(1, 0, Mv::new(-7, 0)))]);
    let block = PredictionBlock::new(
        Square::new(64, 64, 3),
        Partition::Vertical(SplitPoint::Half),
        1,
    );
    let first = |level| {
        in_b_picture(&current, &field(&[]), level, |predictor| {
            predictor.merged(&block, |_| 0).unwrap().1
        })
    };
    assert_eq!([first(2), first(3)], [forward(0), forward(7)]);
}

#[test]
fn uni_predicted_neighbours_are_combined() {
    let backward = Motion::uni(1, 0, Mv::new(-3, 1));
    let list = merge(
        &field(&[(56, 72, forward(3)), (72, 56, backward)]),
        2,
        whole(64, 64, 4),
    );
    assert_eq!(list[2], forward(3).with(1, 0, Mv::new(-3, 1)));
}

#[test]
fn temporal_candidate_is_scaled_from_16x16_storage_and_stays_in_the_ctb_row() {
    let collocated = field(&[
        (16, 16, forward(40)),
        (24, 24, forward(99)),
        (0, 48, forward(16)),
        (16, 64, forward(99)),
    ]);
    let first = |block| {
        in_b_picture(&field(&[]), &collocated, 2, |predictor| {
            predictor.merge_list(&block)[0]
        })
    };
    assert_eq!(
        first(whole(16, 16, 3)),
        forward(20).with(1, 0, Mv::new(-20, 0))
    );
    assert_eq!(
        first(whole(0, 48, 4)),
        forward(8).with(1, 0, Mv::new(-8, 0))
    );
}

#[test]
fn vector_predictors_scale_the_left_neighbour_and_drop_a_repeat() {
    let predictors = |cells: &[_]| {
        in_b_picture(&field(cells), &field(&[]), 2, |p| {
            p.amvp_list(&whole(64, 64, 4), 0, 0).to_vec()
        })
    };
    let backward = Motion::uni(1, 0, Mv::new(-6, 2));
    assert_eq!(
        predictors(&[(56, 72, backward), (72, 56, forward(9))]),
        [Mv::new(6, -2), Mv::new(9, 0)]
    );
    assert_eq!(
        predictors(&[(56, 72, forward(9)), (72, 56, forward(9))]),
        [Mv::new(9, 0), Mv::ZERO]
    );
}
