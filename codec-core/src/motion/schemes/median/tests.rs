//! Worked examples of the `median` scheme.

use super::*;
use crate::{
    motion::{
        MotionField, StoredMotion,
        temporal::StoredBlock,
        tests::{CODED, explicit, field, hevc_predictor, merged, slice, uni, whole},
    },
    syntax::slice::Slice,
};

const CLAIMED: Median = Median {
    skip: Skip::Direct,
    others: OtherReferences::Zero,
    inherited: Inherited::Used,
};
const BASELINE: Median = Median {
    inherited: Inherited::Zero,
    ..CLAIMED
};

/// The predictor of the 8x8 block at a corner, for the first reference.
fn predicted(method: Median, slice: &Slice, field: &MotionField, (x, y): (usize, usize)) -> Mv {
    method.amvp_list(&hevc_predictor(slice, field), &whole(x, y, 3), 0, 0)[0]
}

/// Skips the 8x8 block at a corner, and returns its motion.
fn skip(slice: &Slice, field: &mut MotionField, (x, y): (usize, usize)) -> Motion {
    let motion = CLAIMED.merge_list(&hevc_predictor(slice, field), &whole(x, y, 3))[0];
    field.set(Rect::new(x, y, 8, 8), &merged(motion, false));
    motion
}

#[test]
fn skipped_neighbour_counts_with_the_vector_that_it_used() {
    let slice = slice(1, [&[0], &[]]);
    // The skipped block is at (64, 56), above the block at (64, 64). The first three entries are
    // the skipped block's neighbours.
    let mut field = field(&[
        (56, 56, uni(8, 2)),
        (64, 48, uni(12, -4)),
        (72, 48, uni(10, 6)),
        (56, 64, uni(4, 0)),
        (72, 56, uni(14, 6)),
    ]);
    assert_eq!(skip(&slice, &mut field, (64, 56)), uni(10, 2));
    let [claimed, baseline] = [CLAIMED, BASELINE].map(|m| predicted(m, &slice, &field, (64, 64)));
    assert_eq!([claimed, baseline], [Mv::new(10, 2), Mv::new(4, 0)]);
    let mv = Mv::new(11, 2);
    assert_eq!(
        [mv - claimed, mv - baseline],
        [Mv::new(1, 0), Mv::new(7, 2)]
    );
}

#[test]
fn temporal_direct_neighbour_counts_with_its_forward_vector() {
    let slice = slice(11, [&[10], &[13]]);
    let stored = StoredMotion::from_fn(CODED, 4, |_, _| StoredBlock {
        vectors: [Mv::new(12, -6), Mv::ZERO],
        poc_distances: [3, 0],
    });
    let mut field = field(&[(56, 64, uni(2, 1)), (72, 56, uni(7, -3))]);
    let predictor = Predictor {
        collocated: Some(&stored),
        ..hevc_predictor(&slice, &field)
    };
    let direct = CLAIMED.merge_list(&predictor, &whole(64, 56, 3))[1];
    assert_eq!(direct, uni(4, -2).with(1, 0, Mv::new(-8, 4)));
    field.set(Rect::new(64, 56, 8, 8), &merged(direct, false));
    assert_eq!(predicted(CLAIMED, &slice, &field, (64, 64)), Mv::new(4, -2));
}

#[test]
fn temporal_direct_rounds_and_does_not_truncate() {
    assert_eq!(divided(Mv::new(8, -5), 1, 3)[0], Mv::new(3, -2));
}

#[test]
fn single_match_wins_and_other_references_count_as_zero_or_as_in_h264() {
    let neighbours =
        [(0, 4, 8), (0, 12, 2), (1, 20, 20)].map(|(poc, x, y)| Some((Poc(poc), Mv::new(x, y))));
    let selected = |others| {
        let method = Median { others, ..CLAIMED };
        [0, 1, 2]
            .map(|poc| method.select(neighbours, Poc(poc)))
            .map(|mv| (mv.x, mv.y))
    };
    assert_eq!(selected(OtherReferences::Zero), [(4, 2), (20, 20), (0, 0)]);
    assert_eq!(
        selected(OtherReferences::Keep),
        [(12, 8), (20, 20), (12, 8)]
    );
}

#[test]
fn intra_neighbour_counts_as_zero_and_two_leave_the_third() {
    let neighbour = |x, y| Some((Poc(0), Mv::new(x, y)));
    let selected = |neighbours| CLAIMED.select(neighbours, Poc(0));
    assert_eq!(
        selected([None, neighbour(4, -8), neighbour(6, 2)]),
        Mv::new(4, 0)
    );
    assert_eq!(selected([None, None, neighbour(6, 2)]), Mv::new(6, 2));
    assert_eq!(selected([None; 3]), Mv::ZERO);
    assert_eq!(
        CLAIMED.select([None, None, neighbour(6, 2)], Poc(1)),
        Mv::ZERO
    );
}

/// Simulates a pan in which one block in five codes a vector. Returns the field, and the mean error
/// of those blocks' predictors.
fn pan(method: Median) -> (MotionField, f32) {
    let (slice, mut field) = (slice(1, [&[0], &[]]), field(&[]));
    let (mut rng, mut errors) = (fastrand::Rng::with_seed(1), Vec::new());
    // Two CTBs side by side, each in z-order.
    for index in 0..128 {
        let axis = |bits: usize| (bits & 1 | bits >> 1 & 2 | bits >> 2 & 4) * 8;
        let (x, y) = (axis(index) + index / 64 * 64, axis(index >> 1));
        if index > 0 && rng.u8(0..5) > 0 {
            skip(&slice, &mut field, (x, y));
        } else {
            let mv = Mv::new(rng.i16(22..27), rng.i16(-9..-6));
            errors.push(f32::from(mv.distance(predicted(
                method,
                &slice,
                &field,
                (x, y),
            ))));
            field.set(Rect::new(x, y, 8, 8), &explicit(uni(mv.x, mv.y)));
        }
    }
    (field, errors.iter().sum::<f32>() / errors.len() as f32)
}

#[test]
fn pan_of_mostly_skipped_blocks_is_predicted_better_than_by_zeroing() {
    let (claimed, baseline) = (pan(CLAIMED).1, pan(BASELINE).1);
    assert!(claimed < 3.0 && baseline > 18.0, "{claimed}, {baseline}");
}

#[test]
fn stored_vectors_of_skipped_blocks_equal_recomputed_ones() {
    let (field, slice) = (pan(CLAIMED).0, slice(1, [&[0], &[]]));
    let corners = (0..128).map(|index| (index % 16 * 8, index / 16 * 8));
    let skipped: Vec<_> = corners.filter(|&at| field.origin(at).inherited).collect();
    assert!(skipped.len() > 90);
    for (x, y) in skipped {
        let recomputed = CLAIMED.merge_list(&hevc_predictor(&slice, &field), &whole(x, y, 3));
        assert_eq!(recomputed[0], field.at(x, y));
    }
}
