//! Worked examples of the `inter-view` scheme.

use super::*;
use crate::{
    motion::{
        MotionField, StoredMotion,
        tests::{CODED, around_block, explicit, field, hevc_predictor, merged, slice, uni, whole},
    },
    picture::Size,
    syntax::{
        slice::Slice,
        unit::{Partition, SplitPoint},
    },
};

const AS_IN_THE_TEXT: InterView = InterView {
    fallback: Fallback::None,
};

/// Picture 3 of the base view: (16, -8) to picture 1, and (-6, 3) to picture 4.
const BASE_BLOCK: StoredBlock = StoredBlock {
    vectors: [Mv::new(16, -8), Mv::new(-6, 3)],
    poc_distances: [2, -1],
};

/// Prediction from the base view, which is the second reference of the slices here.
fn across(x: i16) -> Motion {
    Motion::uni(0, 1, Mv::new(x, 0))
}

fn second_view<'a>(
    slice: &'a Slice,
    field: &'a MotionField,
    base: &'a StoredMotion,
    merge_level: usize,
) -> Predictor<'a> {
    Predictor {
        base: Some(base),
        merge_level,
        method: Some(&AS_IN_THE_TEXT),
        ..hevc_predictor(slice, field)
    }
}

fn everywhere(block: StoredBlock) -> StoredMotion {
    StoredMotion::from_fn(CODED, 4, |_, _| block)
}

/// The disparity of the 8x8 unit at `(x, y)`, with regions of 32x32.
fn disparity_at(method: InterView, field: &MotionField, x: usize, y: usize) -> Option<Disparity> {
    let (slice, base) = (slice(3, [&[1, 3], &[]]), everywhere(BASE_BLOCK));
    method.disparity(&second_view(&slice, field, &base, 5), Square::new(x, y, 3))
}

#[test]
fn donor_must_lie_outside_the_region() {
    let donates = |cell: (usize, usize), x, y| {
        disparity_at(AS_IN_THE_TEXT, &field(&[(cell.0, cell.1, across(9))]), x, y).is_some()
    };
    // A1, A0, B2, B1 and B0.
    let cells = [(24, 40), (24, 48), (24, 32), (32, 32), (40, 32)];
    assert_eq!(
        cells.map(|cell| donates(cell, 32, 40)),
        [true, true, true, false, false]
    );
    assert!(cells.into_iter().all(|(x, y)| !donates((x + 8, y), 40, 40)));
}

#[test]
fn unit_without_a_donor_may_ask_the_neighbours_of_its_region() {
    let beside_region = field(&[(24, 56, across(9))]);
    let found = |method| disparity_at(method, &beside_region, 40, 40).map(|found| found.vector);
    assert_eq!(found(InterView::default()), Some(Mv::new(9, 0)));
    assert_eq!(found(AS_IN_THE_TEXT), None);
}

#[test]
fn direct_donor_goes_before_an_inherited_one_and_plain_motion_donates_nothing() {
    let mut neighbours = field(&[(24, 40, uni(1, 1))]);
    neighbours.set_disparity(Square::new(24, 40, 3), Mv::new(5, 0));
    assert_eq!(disparity_at(AS_IN_THE_TEXT, &neighbours, 32, 40), None);

    let found = |field: &MotionField| {
        disparity_at(AS_IN_THE_TEXT, field, 32, 40).map(|found| (found.vector.x, found.donor))
    };
    neighbours.set(Rect::new(24, 40, 8, 8), &merged(uni(1, 1), true));
    assert_eq!(found(&neighbours), Some((5, Donor::Inherited)));
    neighbours.set(Rect::new(24, 32, 8, 8), &explicit(across(9)));
    assert_eq!(found(&neighbours), Some((9, Donor::Direct)));
}

#[test]
fn motion_is_copied_for_any_donor_and_scaled_only_for_a_direct_one() {
    let vector = |donor, list, target: i32| {
        let motion = BASE_BLOCK;
        CorrespondingBlock { motion, donor }.vector(list, 3 - target)
    };
    for (donor, list) in [
        (Donor::Direct, 0),
        (Donor::Inherited, 0),
        (Donor::Inherited, 1),
    ] {
        assert_eq!(
            vector(donor, list, 1),
            Some((Derivation::Copied, Mv::new(16, -8)))
        );
    }
    assert_eq!(
        vector(Donor::Direct, 0, 2),
        Some((Derivation::Scaled, Mv::new(8, -4)))
    );
    assert_eq!(
        vector(Donor::Direct, 1, 2),
        Some((Derivation::Scaled, Mv::new(6, -3)))
    );
    assert_eq!(vector(Donor::Inherited, 0, 2), None);
}

#[test]
fn copied_motion_is_third_in_both_lists_and_scaled_motion_last() {
    let neighbours = around_block([uni(4, 0), uni(1, 0), across(3), uni(2, 0), Motion::NONE]);
    let (base, block) = (everywhere(BASE_BLOCK), whole(64, 64, 4));
    let lists = |target| {
        let slice = slice(3, [&[target, 3], &[]]);
        let predictor = second_view(&slice, &neighbours, &base, 4);
        let merge = predictor.merge_list(&block);
        let borrowed = (0..merge.len()).position(|index| merge.choice(index).is_tainted());
        let vectors: Vec<_> = predictor
            .amvp_list(&block, 0, 0)
            .iter()
            .map(|mv| mv.x)
            .collect();
        (merge.to_vec(), borrowed, vectors)
    };
    let copied = vec![uni(1, 0), uni(2, 0), uni(16, -8), across(3), uni(4, 0)];
    assert_eq!(lists(1), (copied, Some(2), vec![4, 2, 16]));
    let scaled = vec![uni(1, 0), uni(2, 0), across(3), uni(4, 0), uni(8, -4)];
    assert_eq!(lists(2), (scaled, Some(4), vec![4, 2, 8]));
}

#[test]
fn blocks_of_a_unit_share_its_disparity_and_each_finds_its_own_counterpart() {
    // Each base-view vector holds the x position of its own cell. The last column of cells is
    // intra.
    let base = StoredMotion::from_fn(CODED, 4, |x, _| StoredBlock {
        vectors: [Mv::new(x as i16, 0), Mv::ZERO],
        poc_distances: [i16::from(x < 112), 0],
    });
    let slice = slice(3, [&[2, 3], &[]]);
    let starts = |disparity| {
        let neighbours = field(&[(56, 88, across(disparity))]);
        [0, 1].map(|index| {
            let block = PredictionBlock::new(
                Square::new(64, 64, 5),
                Partition::Vertical(SplitPoint::Half),
                index,
            );
            let predictor = second_view(&slice, &neighbours, &base, 4);
            borrowed_start(&predictor, &block, (0, 0), Mv::ZERO).map(|mv| mv.x)
        })
    };
    assert_eq!(starts(-4 * 32), [Some(32), Some(48)]);
    assert_eq!(starts(-4 * 500), [Some(0), Some(0)]);
    assert_eq!(starts(4 * 24 - 2), [Some(96), None]);
}

#[test]
fn each_partition_is_permitted_the_neighbours_of_the_table() {
    let (node, mut full) = (Square::new(64, 64, 4), field(&[]));
    full.set(Rect::new(0, 0, 128, 128), &explicit(uni(1, 0)));
    let slice = slice(3, [&[2, 3], &[]]);
    let predictor = hevc_predictor(&slice, &full);
    let names = |block: &PredictionBlock| {
        let all = ["A0", "A1", "B0", "B1", "B2"]
            .into_iter()
            .zip(permitted(&predictor, block));
        let kept: Vec<_> = all
            .filter(|(_, motion)| motion.is_inter())
            .map(|(name, _)| name)
            .collect();
        kept.join(" ")
    };
    // Neighbours that the table permits but that are not decoded yet are left out.
    for (partition, index, expected) in [
        (Partition::Vertical(SplitPoint::Half), 0, "A0 A1 B0 B1 B2"),
        (Partition::Horizontal(SplitPoint::Half), 0, "A0 A1 B0 B1 B2"),
        (Partition::Vertical(SplitPoint::Half), 1, "B0 B1 B2"),
        (Partition::Horizontal(SplitPoint::Half), 1, "A0 A1 B2"),
    ] {
        let block = PredictionBlock::new(node, partition, index);
        assert_eq!(names(&block), expected);
        assert_eq!(permitted(&predictor, &block), predictor.mergeable(&block));
    }
    let quarters = [0, 1, 2, 3].map(|index| {
        let rect = node.quarter(index).rect();
        names(&PredictionBlock {
            rect,
            ..PredictionBlock::whole(node)
        })
    });
    assert_eq!(quarters, ["A0 A1 B0 B1 B2", "B0 B1 B2", "A0 A1 B2", ""]);
}

#[test]
fn order_of_work_inside_a_region_changes_nothing() {
    let (slice, method) = (slice(3, [&[2, 3], &[]]), InterView::default());
    let base = StoredMotion::from_fn(CODED, 4, |x, y| StoredBlock {
        vectors: [Mv::new(x as i16, y as i16), Mv::ZERO],
        poc_distances: [1 + (x as i16 / 16) % 2, 0],
    });
    // Each CU takes a merge candidate and stores its motion, where the CUs after it could see it.
    let decide = |merge_level, order: &[(usize, usize)]| {
        let (mut rng, mut current) = (fastrand::Rng::with_seed(3), field(&[]));
        for (x, y) in Size::square(16).positions().filter(|&(x, y)| x.min(y) < 8) {
            let motion = Motion::uni(0, rng.usize(..2), Mv::new(rng.i16(-99..99), 0));
            current.set(Rect::new(x * 8, y * 8, 8, 8), &explicit(motion));
        }
        let mut outcomes = Vec::new();
        for &(x, y) in order {
            let block = whole(64 + x * 8, 64 + y * 8, 3);
            let predictor = Predictor {
                method: Some(&method),
                ..second_view(&slice, &current, &base, merge_level)
            };
            let (list, disparity) = (
                predictor.merge_list(&block),
                predictor.shared_disparity(block.node),
            );
            let vectors =
                [0, 1].map(|reference| predictor.amvp_list(&block, 0, reference).to_vec());
            let index = (x + 2 * y) % list.len();
            current.set(
                block.rect,
                &merged(list[index], list.choice(index).is_tainted()),
            );
            disparity
                .into_iter()
                .for_each(|vector| current.set_disparity(block.node, vector));
            outcomes.push(((x, y), disparity, list.to_vec(), vectors));
        }
        outcomes.sort_by_key(|outcome| outcome.0);
        outcomes
    };
    let mut order: Vec<_> = Size::square(4).positions().collect();
    let (in_region, without_region) = (decide(5, &order), decide(2, &order));
    assert!(in_region.iter().all(|outcome| outcome.1.is_some()));
    for seed in 0..20 {
        fastrand::Rng::with_seed(seed).shuffle(&mut order);
        assert_eq!(decide(5, &order), in_region);
        assert_ne!(decide(2, &order), without_region);
    }
}
