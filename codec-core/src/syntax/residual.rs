//! Residual coding (7.3.8.11), and the choice of its CABAC contexts (9.3.4.2.3 to 9.3.4.2.7).
//!
//! A *group* is a 4x4 coefficient group, which H.265 calls a sub-block. Its *step* is its index in
//! the block's scan order, and its *place* is `y * 8 + x`, counted in groups. A *position* is a
//! coefficient's scan index within its group.

use super::{bins::BinSink, contexts as ctx, unit::CoeffGroup};
use crate::dsp::Scan;

/// The properties of a transform block that select its scan and contexts.
#[derive(Clone, Copy, Debug)]
pub struct BlockKind {
    pub plane: usize,
    pub log2: usize,
    pub scan: Scan,
}

/// The coded_sub_block_flags of a block so far: one bit for each place.
#[derive(Clone, Copy, Default)]
pub struct CodedGroups(u64);

impl CodedGroups {
    #[inline(always)]
    pub fn insert(&mut self, place: u8) {
        self.0 |= 1 << place;
    }

    /// prevCsbf: 1 if the group to the right is coded, plus 2 if the one below is.
    #[inline(always)]
    pub fn pattern(self, place: u8) -> usize {
        let from_here = self.0 >> place;
        (from_here >> 1 & u64::from(place % 8 != 7) | from_here >> 7 & 2) as usize
    }
}

pub const SIGNIFICANCE_ROWS: usize = 192;

/// The contexts of sig_coeff_flag in scan order, by [`BlockKind::significance_row`].
static SIGNIFICANCE: [[u8; 16]; SIGNIFICANCE_ROWS] = {
    let mut table = [[0; 16]; SIGNIFICANCE_ROWS];
    let mut index = 0;
    while index < SIGNIFICANCE_ROWS * 16 {
        let (row, step) = (index / 16, index % 16);
        let (pattern, first, chroma, log2, scan) = (
            row % 4,
            row / 4 % 2 == 1,
            row / 8 % 2 == 1,
            row / 16 % 4 + 2,
            row / 64,
        );
        let place = Scan::ALL[scan].order(2).places[step] as usize;
        let (x, y) = (place % 8, place / 8);
        let increment = if log2 == 2 {
            [0, 1, 4, 5, 2, 3, 4, 5, 6, 6, 8, 8, 7, 7, 8, 8][y * 4 + x]
        } else if first && step == 0 {
            0
        } else {
            let nearness = [
                [2, 1, 1, 0, 0, 0, 0][x + y],
                [2, 1, 0, 0][y],
                [2, 1, 0, 0][x],
                2,
            ][pattern];
            let by_size = match (log2, chroma) {
                (3, false) if scan != 0 => 15,
                (3, _) => 9,
                (_, false) => 21,
                (_, true) => 12,
            };
            nearness + by_size + if first || chroma { 0 } else { 3 }
        };
        table[row][step] = (ctx::SIGNIFICANT + increment + if chroma { 27 } else { 0 }) as u8;
        index += 1;
    }
    table
};

impl BlockKind {
    #[inline(always)]
    fn chroma(self) -> usize {
        usize::from(self.plane > 0)
    }

    /// The context of transform_skip_flag.
    #[inline(always)]
    pub fn skip_context(self) -> usize {
        ctx::TRANSFORM_SKIP + self.chroma()
    }

    /// The place of each group, by its step.
    #[inline(always)]
    pub fn group_places(self) -> &'static [u8; 64] {
        &self.scan.order(self.log2 - 2).places
    }

    #[inline(always)]
    pub fn group_context(self, pattern: usize) -> usize {
        ctx::CODED_GROUP + 2 * self.chroma() + usize::from(pattern != 0)
    }

    #[inline(always)]
    pub fn significance_row(self, step: usize, pattern: usize) -> usize {
        self.scan as usize * 64
            + (self.log2 - 2) * 16
            + self.chroma() * 8
            + usize::from(step == 0) * 4
            + pattern
    }

    #[inline(always)]
    pub fn significance_contexts(self, step: usize, pattern: usize) -> &'static [u8; 16] {
        &SIGNIFICANCE[self.significance_row(step, pattern)]
    }

    /// For a group: the first context of its greater1 flags, and the context of its greater2 flag.
    /// `prev_greater1` says whether the previously coded group had a greater1 flag set.
    #[inline(always)]
    pub fn level_contexts(self, step: usize, prev_greater1: bool) -> (usize, usize) {
        let set = if self.plane > 0 {
            4
        } else {
            2 * usize::from(step > 0)
        } + usize::from(prev_greater1);
        (ctx::GREATER1 + 4 * set, ctx::GREATER2 + set)
    }

    /// The coordinates of the last significant coefficient, which is at `position` of group `step`.
    /// They are in the order coded: x and y are swapped for the vertical scan.
    #[inline(always)]
    pub fn last_coordinates(self, step: usize, position: usize) -> [usize; 2] {
        let (group, within) = (
            self.group_places()[step % 64],
            self.scan.order(2).places[position % 16],
        );
        let (x, y) = (
            usize::from(group % 8 * 4 + within % 8),
            usize::from(group / 8 * 4 + within / 8),
        );
        if self.scan == Scan::Vertical {
            [y, x]
        } else {
            [x, y]
        }
    }

    /// The inverse of [`last_coordinates`](Self::last_coordinates).
    pub fn last_place(self, [first, second]: [usize; 2]) -> (usize, usize) {
        let (x, y) = if self.scan == Scan::Vertical {
            (second, first)
        } else {
            (first, second)
        };
        let step = |log2, x: usize, y: usize| usize::from(self.scan.order(log2).steps[y * 8 + x]);
        (step(self.log2 - 2, x / 4, y / 4), step(2, x % 4, y % 4))
    }

    #[inline(always)]
    pub fn longest_last_prefix(self) -> usize {
        2 * self.log2 - 1
    }

    /// The context of a bin of last_sig_coeff_x_prefix (`axis` 0) or last_sig_coeff_y_prefix
    /// (`axis` 1).
    #[inline(always)]
    pub fn last_context(self, axis: usize, bin: usize) -> usize {
        let log2 = self.log2;
        let (offset, shift) = if self.plane > 0 {
            (15, log2 - 2)
        } else {
            (3 * (log2 - 2) + (log2 - 1) / 4, (log2 + 1) / 4)
        };
        [ctx::LAST_X, ctx::LAST_Y][axis] + offset + (bin >> shift)
    }
}

/// last_sig_coeff_x_prefix or last_sig_coeff_y_prefix for a coordinate.
#[inline(always)]
pub fn last_prefix(coordinate: usize) -> usize {
    const PREFIXES: [u8; 32] = [
        0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7, 7, 7, 7, 8, 8, 8, 8, 8, 8, 8, 8, 9, 9, 9, 9, 9, 9,
        9, 9,
    ];
    PREFIXES[coordinate % 32].into()
}

#[inline(always)]
pub fn last_suffix_length(prefix: usize) -> u32 {
    (prefix / 2).saturating_sub(1) as u32
}

/// coeff_abs_level_remaining (9.3.3.11).
#[inline(always)]
pub fn write_remainder(sink: &mut impl BinSink, value: u32, rice: u32) {
    let quotient = value >> rice;
    if quotient < 4 {
        sink.bypass(!1 << rice | value & ((1 << rice) - 1), quotient + 1 + rice);
    } else {
        sink.bypass(15, 4);
        sink.exp_golomb(value - (4 << rice), rice + 1);
    }
}

/// The next cRiceParam, after a level that had a coeff_abs_level_remaining.
#[inline(always)]
pub fn next_rice(rice: u32, magnitude: u32) -> u32 {
    rice + u32::from(magnitude > 3 << rice && rice < 4)
}

/// Writes residual_coding for a block. `groups` are its coded groups, in reverse scan order.
pub fn write(sink: &mut impl BinSink, kind: BlockKind, groups: &[CoeffGroup], sign_hiding: bool) {
    let (last_step, last_position) = (usize::from(groups[0].step), groups[0].last());
    let coordinates = kind.last_coordinates(last_step, last_position);
    for (axis, prefix) in coordinates.map(last_prefix).into_iter().enumerate() {
        (0..kind.longest_last_prefix().min(prefix + 1))
            .for_each(|bin| sink.bin(kind.last_context(axis, bin), bin < prefix));
    }
    coordinates
        .into_iter()
        .for_each(|value| sink.bypass(value as u32, last_suffix_length(last_prefix(value))));

    let mut groups = groups.iter().peekable();
    let (mut coded, mut prev_greater1) = (CodedGroups::default(), false);
    for step in (0..=last_step).rev() {
        let place = kind.group_places()[step];
        let (group, pattern) = (
            groups.next_if(|group| usize::from(group.step) == step),
            coded.pattern(place),
        );
        let significant = group.map_or(0, |group| group.significant);
        let flagged = step > 0 && step < last_step;
        if flagged {
            sink.bin(kind.group_context(pattern), group.is_some());
            if group.is_none() {
                continue;
            }
        }
        // If coded_sub_block_flag was written and no other level is significant, the sig_coeff_flag
        // at position 0 is inferred.
        let positions = usize::from(flagged && significant == 1)..if step == last_step {
            last_position
        } else {
            16
        };
        let contexts = kind.significance_contexts(step, pattern);
        positions.rev().for_each(|position| {
            sink.bin(contexts[position].into(), significant >> position & 1 != 0)
        });
        if let Some(group) = group {
            coded.insert(place);
            prev_greater1 = write_levels(
                sink,
                group,
                kind.level_contexts(step, prev_greater1),
                sign_hiding,
            );
        }
    }
}

/// Writes the magnitudes and signs of a group, and returns whether a greater1 flag was set.
#[inline]
fn write_levels(
    sink: &mut impl BinSink,
    group: &CoeffGroup,
    (greater1, greater2): (usize, usize),
    sign_hiding: bool,
) -> bool {
    let (mut magnitudes, mut count, mut signs, mut left) = ([0; 16], 0, 0, group.significant);
    while let Some(position) = left.checked_ilog2() {
        left ^= 1 << position;
        let level = group.levels[position as usize];
        magnitudes[count % 16] = u32::from(level.unsigned_abs());
        signs = signs << 1 | u32::from(level < 0);
        count += 1;
    }
    let magnitudes = &magnitudes[..count];

    let mut first_greater1 = None;
    for (index, &magnitude) in magnitudes.iter().enumerate().take(8) {
        sink.bin(
            greater1
                + if first_greater1.is_some() {
                    0
                } else {
                    (index + 1).min(3)
                },
            magnitude > 1,
        );
        first_greater1 = first_greater1.or((magnitude > 1).then_some(index));
    }
    if let Some(index) = first_greater1 {
        sink.bin(greater2, magnitudes[index] > 2);
    }
    let hidden = u32::from(sign_hiding && group.hides_sign());
    sink.bypass(signs >> hidden, count as u32 - hidden);

    let mut rice = 0;
    for (index, &magnitude) in magnitudes
        .iter()
        .enumerate()
        .skip(first_greater1.unwrap_or(8))
    {
        let base = if index >= 8 {
            1
        } else {
            2 + u32::from(first_greater1 == Some(index))
        };
        if magnitude >= base {
            write_remainder(sink, magnitude - base, rice);
            rice = next_rice(rice, magnitude);
        }
    }
    first_greater1.is_some()
}
