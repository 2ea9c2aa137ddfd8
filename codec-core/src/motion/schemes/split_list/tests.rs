//! Worked examples of the `split-list` scheme, and tests of each figure and generator.

use super::*;
use crate::{
    MvScheme,
    motion::{
        StoredMotion,
        temporal::StoredBlock,
        tests::{CODED, around_block, hevc_predictor, slice, uni, whole},
    },
};

const NONE: Motion = Motion::NONE;

/// The list of a block whose neighbours are A1, B1, B0, A0 and B2, and whose co-located block is `stored`.
fn list(scheme: &str, slice: &Slice, neighbours: [Motion; 5], stored: StoredBlock) -> Vec<Motion> {
    let [a1, b1, b0, a0, b2] = neighbours;
    let (field, scheme) = (
        around_block([a0, a1, b0, b1, b2]),
        scheme.parse::<MvScheme>().unwrap(),
    );
    let predictor = Predictor {
        collocated: Some(&StoredMotion::from_fn(CODED, 4, |_, _| stored)),
        method: scheme.method(),
        ..hevc_predictor(slice, &field)
    };
    predictor.merge_list(&whole(64, 64, 4)).to_vec()
}

fn at_distance(poc_distance: i16, x: i16, y: i16) -> StoredBlock {
    StoredBlock {
        vectors: [Mv::new(x, y), Mv::ZERO],
        poc_distances: [poc_distance, 0],
    }
}

fn both(first: i16, second: i16) -> Motion {
    uni(first, 0).with(1, 0, Mv::new(second, 0))
}

#[test]
fn scaling_rounds_as_h265_does_but_has_no_limit() {
    assert_eq!(scaled(Mv::new(7, -5), 2, 1), Mv::new(3, -2));
    assert_eq!(Mv::new(7, -5).scaled(2, 1), Mv::new(3, -2));
    assert_eq!(scaled(Mv::new(4, 0), 1, 32).x, 128);
    assert_eq!(Mv::new(4, 0).scaled(1, 32).x, 64);
}

#[test]
fn p_slice_example_gives_the_lists_of_figures_6_7_and_9_and_of_h265() {
    let (left, right, zero, t) = (uni(4, 0), uni(8, 4), uni(0, 0), uni(2, 2));
    let of = |scheme| {
        let neighbours = [left, left, right, right, NONE];
        list(
            scheme,
            &slice(2, [&[1], &[]]),
            neighbours,
            at_distance(1, 2, 2),
        )
    };
    assert_eq!(of("split-list:generators=zero"), [left, right, t, zero]);
    assert_eq!(
        of("split-list:generators=zero,figure=7"),
        [left, right, t, zero]
    );
    assert_eq!(
        of("split-list:generators=zero,figure=9"),
        [left, right, t, zero, uni(5, 0)]
    );
    assert_eq!(of("hevc"), [left, right, right, t, zero]);
}

#[test]
fn b_slice_example_combines_with_the_temporal_candidate_only_if_it_is_unscaled() {
    // With both references in the past, each list copies its own co-located vector.
    let stored = StoredBlock {
        vectors: [Mv::new(2, 0), Mv::new(-2, 0)],
        poc_distances: [1, 2],
    };
    let (a1, t, c, z) = (uni(4, 0), both(2, -2), both(4, -2), both(0, 0));
    let of = |scheme| {
        list(
            scheme,
            &slice(3, [&[2], &[1]]),
            [a1, NONE, NONE, NONE, NONE],
            stored,
        )
    };
    assert_eq!(of("split-list:generators=combined+zero"), [a1, t, z]);
    assert_eq!(
        of("split-list:generators=combined+zero,figure=8"),
        [a1, t, c, z]
    );
    assert_eq!(of("hevc"), [a1, t, c, z, z]);
}

#[test]
fn temporal_candidate_equal_to_an_extra_is_dropped_by_figure_6_and_kept_ahead_by_7() {
    let of = |figure, poc_distance| {
        let scheme = format!("split-list:generators=offset,figure={figure}");
        let stored = at_distance(poc_distance, 3 * poc_distance, 0);
        list(
            &scheme,
            &slice(2, [&[1], &[]]),
            [uni(4, 0), NONE, NONE, NONE, NONE],
            stored,
        )
    };
    let late = [uni(4, 0), uni(5, 0), uni(3, 0), uni(4, 1), uni(4, -1)];
    let early = [uni(4, 0), uni(3, 0), uni(5, 0), uni(4, 1), uni(4, -1)];
    assert_eq!(of("6", 2), late);
    assert_eq!(of("7", 2), early);
    // Figure 8 waits for a candidate that is scaled, but not for one whose sign only flips.
    assert_eq!(of("8", 2), late);
    assert_eq!(of("8", -1), early);
    assert_eq!(of("8+9", 1), early);
}

#[test]
fn fifth_neighbour_stands_in_only_for_a_missing_one() {
    let (same, corner) = (uni(4, 0), uni(9, 9));
    let of = |neighbours| {
        let none = StoredBlock::default();
        list(
            "split-list:generators=split",
            &slice(2, [&[1], &[]]),
            neighbours,
            none,
        )
    };
    assert_eq!(of([same, same, same, same, corner]), [same]);
    assert_eq!(of([same, same, same, NONE, corner]), [same, corner]);
    assert_eq!(of([NONE; 5]), [uni(0, 0)]);
}

#[test]
fn each_generator_makes_its_own_extras() {
    let (slice, backward) = (
        slice(4, [&[2, 0], &[8, 16]]),
        Motion::uni(1, 0, Mv::new(-6, 0)),
    );
    let extras = |generator: &str| {
        let scheme = format!("split-list:generators={generator},offset=4");
        let neighbours = [uni(4, 0), both(1, -6), NONE, NONE, NONE];
        list(&scheme, &slice, neighbours, StoredBlock::default())[2..].to_vec()
    };
    let second_zero = Motion::uni(0, 1, Mv::ZERO).with(1, 1, Mv::ZERO);
    assert_eq!(extras("combined"), [both(4, -6)]);
    assert_eq!(extras("mirrored"), [both(4, -8)]);
    assert_eq!(extras("split"), [uni(1, 0), backward]);
    assert_eq!(extras("zero"), [both(0, 0), second_zero]);
    assert_eq!(extras("offset"), [uni(8, 0), uni(0, 0), uni(4, 4)]);
}

#[test]
fn temporal_candidate_takes_the_left_neighbours_reference() {
    let far = Motion::uni(0, 1, Mv::new(1, 1));
    let neighbours = [far, uni(4, 0), NONE, NONE, NONE];
    let found = list(
        "split-list",
        &slice(4, [&[3, 1], &[]]),
        neighbours,
        at_distance(1, 2, 0),
    );
    assert_eq!(found[2], Motion::uni(0, 1, Mv::new(6, 0)));
}

#[test]
fn index_is_coded_for_five_entries_however_short_the_list() {
    let (slice, field) = (slice(2, [&[1], &[]]), around_block([NONE; 5]));
    let list = SplitList::default().merge_list(&hevc_predictor(&slice, &field), &whole(64, 64, 4));
    assert_eq!((list.len(), list.choice(0).highest()), (1, 4));
    assert_eq!(list.pick(|highest| highest), None);
}

#[cfg(feature = "lab")]
#[test]
fn first_pruning_takes_6_comparisons_and_the_last_at_most_5() {
    use crate::motion::tally::counted;

    let (slice, field) = (
        slice(2, [&[1], &[]]),
        around_block([1, 2, 3, 4, 5].map(|x| uni(x, 9))),
    );
    let (four, first) = counted(|| spatial(&hevc_predictor(&slice, &field), &whole(64, 64, 4)));
    let (motion, work) = (uni(7, 7), ScalingWork::Scaling);
    let join = |temporal| counted(|| SplitList::default().join(four, temporal, &slice)).1;
    assert_eq!(first, 6);
    assert_eq!(join(Some(Temporal { motion, work })) - join(None), 5);
    // With the temporal candidate among them, as before this method, the first pruning takes 10.
    assert_eq!(first + counted(|| { four }.push_new(motion)).1, 10);
}
