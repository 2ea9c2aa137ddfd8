//! Parses residual_coding (7.3.8.11): the levels of a transform block. `syntax::residual` defines
//! the terms *group*, *step*, *place* and *position*.

use super::cabac::CabacDecoder;
use crate::syntax::{
    residual::{BlockKind, CodedGroups, last_suffix_length, next_rice},
    unit::CoeffGroup,
};

/// Replaces the contents of `groups` with the block's coded groups, in reverse scan order. There is
/// always at least one.
pub fn read(
    bins: &mut CabacDecoder<'_>,
    kind: BlockKind,
    sign_hiding: bool,
    groups: &mut Vec<CoeffGroup>,
) {
    groups.clear();
    let (last_step, last_position) = kind.last_place(last_coordinates(bins, kind));
    let (mut coded, mut prev_greater1) = (CodedGroups::default(), false);
    for step in (0..=last_step).rev() {
        let place = kind.group_places()[step];
        let (pattern, flagged) = (coded.pattern(place), step > 0 && step < last_step);
        if flagged && !bins.bin(kind.group_context(pattern)) {
            continue;
        }
        let (mut significant, end) = match step == last_step {
            true => (1 << last_position, last_position),
            false => (0_u16, 16),
        };
        let contexts = kind.significance_contexts(step, pattern);
        for position in (0..end).rev() {
            // A group whose coded_sub_block_flag is set has a non-zero level, so if none came
            // before position 0, it is there.
            let implied = flagged && position == 0 && significant == 0;
            significant |= u16::from(implied || bins.bin(contexts[position].into())) << position;
        }
        if significant != 0 {
            let mut group = CoeffGroup {
                levels: [0; 16],
                significant,
                step: step as u8,
            };
            let contexts = kind.level_contexts(step, prev_greater1);
            prev_greater1 = read_levels(bins, &mut group, contexts, sign_hiding);
            coded.insert(place);
            groups.push(group);
        }
    }
}

fn last_coordinates(bins: &mut CabacDecoder<'_>, kind: BlockKind) -> [usize; 2] {
    let prefixes = [0, 1].map(|axis| {
        (0..kind.longest_last_prefix())
            .take_while(|&bin| bins.bin(kind.last_context(axis, bin)))
            .count()
    });
    prefixes.map(|prefix| match last_suffix_length(prefix) {
        0 => prefix,
        length => ((2 + prefix % 2) << length) + bins.bypass(length) as usize,
    })
}

/// Fills in the levels at a group's significant positions, and returns whether a greater1 flag was set.
fn read_levels(
    bins: &mut CabacDecoder<'_>,
    group: &mut CoeffGroup,
    (greater1, greater2): (usize, usize),
    sign_hiding: bool,
) -> bool {
    let count = group.significant.count_ones() as usize;
    let (mut magnitudes, mut first_greater1) = ([1; 16], None);
    for (index, magnitude) in magnitudes[..count.min(8)].iter_mut().enumerate() {
        let ones = first_greater1.map_or((index + 1).min(3), |_| 0);
        if bins.bin(greater1 + ones) {
            (*magnitude, first_greater1) = (2, first_greater1.or(Some(index)));
        }
    }
    if let Some(index) = first_greater1 {
        magnitudes[index] += u32::from(bins.bin(greater2));
    }
    let hidden = sign_hiding && group.hides_sign();
    let mut signs = bins.bypass(count as u32 - u32::from(hidden)) << u32::from(hidden);

    let mut rice = 0;
    for (index, magnitude) in magnitudes[..count].iter_mut().enumerate() {
        let most_by_flags = match index {
            8.. => 1,
            _ => 2 + u32::from(first_greater1 == Some(index)),
        };
        if *magnitude == most_by_flags {
            *magnitude += remainder(bins, rice);
            rice = next_rice(rice, *magnitude);
        }
    }
    if hidden {
        signs |= magnitudes[..count].iter().sum::<u32>() % 2;
    }
    let mut left = group.significant;
    for &magnitude in magnitudes[..count].iter().rev() {
        group.levels[left.trailing_zeros() as usize] = bins.signed(magnitude, signs % 2 == 1);
        (left, signs) = (left & (left - 1), signs >> 1);
    }
    first_greater1.is_some()
}

/// coeff_abs_level_remaining (9.3.3.11).
fn remainder(bins: &mut CabacDecoder<'_>, rice: u32) -> u32 {
    match bins.unary(4, &[]) as u32 {
        4 => (4 << rice) + bins.exp_golomb(rice + 1),
        quotient => (quotient << rice) + bins.bypass(rice),
    }
}
