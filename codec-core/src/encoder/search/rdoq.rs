//! RDOQ (rate-distortion optimised quantisation) and sign hiding. One greedy pass in coding order
//! picks each level, whether each 4x4 group is coded, and the last position, and sums the block's
//! cost on the way.
//!
//! Costs are changes against leaving the block empty, so coefficients in the dead zone cost only
//! their flags.

use std::hint::select_unpredictable;

use super::level_costs::{LevelCosts, last_bits};
use crate::{
    dsp::{Dsp, QuantizedGroup},
    syntax::{
        bins::BinCosts,
        residual::{BlockKind, CodedGroups, next_rice, write_remainder},
        unit::CoeffGroup,
    },
};

/// About the bits that it costs to raise a magnitude from 0, from 1 and from more. For sign hiding.
const GROWTH_BITS: [f32; 3] = [3.6, 2.2, 1.3];

/// The units in one bit, where costs are compared as integers.
const COST_STEPS: f32 = 64.0;

pub struct Rdoq<'a> {
    pub dsp: Dsp,
    pub costs: &'a BinCosts,
    pub kind: BlockKind,
    /// The inverse of the quantiser step.
    pub per_coefficient: f32,
    /// The cost of an error of one step.
    pub per_squared_step: f32,
    pub sign_hiding: bool,
}

/// A choice of the last significant coefficient, and what ending the block there adds to the cost
/// of the whole pass.
#[derive(Clone, Copy)]
struct LastPosition {
    step: u8,
    position: u8,
    adjustment: f32,
}

/// The state of the level syntax within a group.
struct LevelState {
    above_1: usize,
    above_2: usize,
    count: usize,
    seen_large: bool,
    rice: u32,
}

impl LevelState {
    /// The bits of a magnitude above 0, and of its sign.
    #[inline(always)]
    fn bits(&self, costs: &BinCosts, magnitude: u32) -> f32 {
        let remainder =
            |base: u32| costs.count(|bins| write_remainder(bins, magnitude - base, self.rice));
        if self.count >= 8 {
            return 1.0 + remainder(1);
        }
        let [one, more] = costs.both(
            self.above_1
                + if self.seen_large {
                    0
                } else {
                    (self.count + 1).min(3)
                },
        );
        1.0 + match magnitude {
            1 => one,
            _ if self.seen_large => more + remainder(2),
            2 => more + costs.of(self.above_2, false),
            _ => more + costs.of(self.above_2, true) + remainder(3),
        }
    }

    #[inline(always)]
    fn advance(&mut self, magnitude: u32) {
        self.rice = next_rice(self.rice, magnitude);
        self.seen_large |= magnitude > 1 && self.count < 8;
        self.count += 1;
    }
}

impl Rdoq<'_> {
    /// Appends the block's groups to `store` and returns their cost, if that is below `limit`.
    /// Else it appends nothing and returns 0.
    pub fn choose(
        &self,
        tables: &mut LevelCosts,
        quantized: &[QuantizedGroup; 64],
        steps: u64,
        limit: f32,
        store: &mut Vec<CoeffGroup>,
    ) -> f32 {
        self.dsp.specialize(
            #[inline(always)]
            move |_| self.greedy_pass(tables, quantized, steps, limit, store),
        )
    }

    #[inline(always)]
    fn greedy_pass(
        &self,
        tables: &mut LevelCosts,
        quantized: &[QuantizedGroup; 64],
        steps: u64,
        limit: f32,
        store: &mut Vec<CoeffGroup>,
    ) -> f32 {
        let (kind, start, top) = (self.kind, store.len(), steps.ilog2() as usize);
        let (mut total, mut coded, mut after_large) = (0.0, CodedGroups::default(), false);
        let mut end = LastPosition {
            step: 0,
            position: 0,
            adjustment: f32::INFINITY,
        };
        // Dropping a level above 1 never pays, so the search for the end stops at the first.
        let (mut may_end, last_costs) = (true, tables.last(self.costs, kind));
        for step in (0..=top).rev() {
            let place = kind.group_places()[step % 64];
            let pattern = coded.pattern(place);
            let [flag_off, flag_on] = self.costs.both(kind.group_context(pattern));
            if steps >> step & 1 == 0 && step > 0 {
                total += flag_off;
                continue;
            }
            let flags = tables.flags(self.costs, kind, step, pattern);
            if steps >> step & 1 == 0 {
                total += flags.zeros_before[16];
                continue;
            }

            let input = &quantized[step % 64];
            let (above_1, above_2) = kind.level_contexts(step, after_large);
            let mut state = LevelState {
                above_1,
                above_2,
                count: 0,
                seen_large: false,
                rice: 0,
            };
            let mut group = CoeffGroup {
                levels: [0; 16],
                significant: 0,
                step: step as u8,
            };
            // Every flag is first charged as 0, and each level then pays the difference.
            let mut cost = total + flags.zeros_before[16] + if step > 0 { flag_on } else { 0.0 };
            let (mut group_end, mut group_may_end, mut left) = (end, may_end, input.significant);
            // The last significant coefficient needs no flag. So the first level of the pass is not
            // charged for one when deciding whether to keep it.
            let mut is_first = store.len() == start;
            while let Some(position) = left.checked_ilog2().map(|position| position as usize) {
                left ^= 1 << position;
                let (magnitude, level_cost) = self.best_magnitude(input, position, &state);
                let flag_cost = flags.extra_if_set[position];
                if (magnitude == 1) & (level_cost + if is_first { 0.0 } else { flag_cost } >= 0.0) {
                    continue;
                }
                if group_may_end {
                    let dropped = cost + flag_cost - flags.zeros_before[position];
                    let adjustment =
                        last_bits(&last_costs, kind.last_coordinates(step, position)) - dropped;
                    group_end = select_unpredictable(
                        adjustment < group_end.adjustment,
                        LastPosition {
                            step: step as u8,
                            position: position as u8,
                            adjustment,
                        },
                        group_end,
                    );
                    group_may_end = magnitude == 1;
                }
                cost += flag_cost + level_cost;
                is_first = false;
                state.advance(magnitude);
                group.levels[position] =
                    magnitude as i16 * (input.coefficients[position] >> 15 | 1);
                group.significant |= 1 << position;
            }

            if step > 0
                && (group.significant == 0 || store.len() > start && total + flag_off <= cost)
            {
                total += flag_off;
                continue;
            }
            (total, end, may_end) = (cost, group_end, group_may_end);
            if group.significant != 0 {
                after_large = state.seen_large;
                coded.insert(place);
                store.push(group);
            }
        }

        total += end.adjustment;
        if total >= limit {
            store.truncate(start);
            return 0.0;
        }
        let dropped = store[start..]
            .iter()
            .take_while(|group| group.step > end.step)
            .count();
        if dropped > 0 {
            store.drain(start..start + dropped);
        }
        store[start].levels[usize::from(end.position) + 1..].fill(0);
        store[start].significant &= u16::MAX >> (15 - end.position);
        if self.sign_hiding {
            for group in store[start..].iter_mut().filter(|group| group.hides_sign()) {
                total += self.hide_sign(group, &quantized[usize::from(group.step) % 64]) - 1.0;
            }
        }
        total
    }

    /// The cost of the error that the levels of `groups` take away. With their cost from
    /// [`choose`](Self::choose), it adds up to their bits.
    pub fn removed_error(&self, groups: &[CoeffGroup], quantized: &[QuantizedGroup; 64]) -> f32 {
        let (mut products, mut squares) = (0.0, 0.0);
        for group in groups {
            let (input, mut left) = (&quantized[usize::from(group.step) % 64], group.significant);
            while left != 0 {
                let position = left.trailing_zeros() as usize % 16;
                left &= left - 1;
                let level = f32::from(group.levels[position]);
                products += level * f32::from(input.coefficients[position]);
                squares += level * level;
            }
        }
        (2.0 * products * self.per_coefficient - squares) * self.per_squared_step
    }

    /// The better of the nearest magnitude and the one below it (but not 0), and its cost.
    #[inline(always)]
    fn best_magnitude(
        &self,
        input: &QuantizedGroup,
        position: usize,
        state: &LevelState,
    ) -> (u32, f32) {
        let (nearest, wanted) = (
            input.magnitudes[position] as u32,
            self.in_steps(input, position),
        );
        let cost = |magnitude: u32| {
            magnitude as f32 * (magnitude as f32 - 2.0 * wanted) * self.per_squared_step
                + state.bits(self.costs, magnitude)
        };
        let upper = cost(nearest);
        if nearest > 1 && wanted < nearest as f32 {
            let lower = cost(nearest - 1);
            if lower < upper {
                return (nearest - 1, lower);
            }
        }
        (nearest, upper)
    }

    #[inline(always)]
    fn in_steps(&self, input: &QuantizedGroup, position: usize) -> f32 {
        f32::from(input.coefficients[position]).abs() * self.per_coefficient
    }

    /// Makes the parity of a group's levels signal its first sign, by the cheapest change of one
    /// level that leaves the first and the last position as they are. Returns the cost of the
    /// change.
    #[inline(always)]
    fn hide_sign(&self, group: &mut CoeffGroup, input: &QuantizedGroup) -> f32 {
        let (first, last) = (group.first(), group.last());
        let odd = group.levels.iter().fold(0, |parity, level| parity ^ level) & 1 == 1;
        if odd == (group.levels[first] < 0) {
            return 0.0;
        }
        // Each change is packed with its cost into one integer, so that finding the least needs no
        // branch.
        let pack = |cost: f32, position: usize, down: bool| {
            ((cost * COST_STEPS) as i32) << 5 | (position << 1 | usize::from(down)) as i32
        };
        let mut best = i32::MAX;
        for position in first..last + 1 {
            let magnitude = usize::from(group.levels[position].unsigned_abs());
            let shortfall = 2.0 * (self.in_steps(input, position) - magnitude as f32);
            let up = pack(
                (1.0 - shortfall) * self.per_squared_step + GROWTH_BITS[magnitude.min(2)],
                position,
                false,
            );
            let down = pack(
                (1.0 + shortfall) * self.per_squared_step
                    - GROWTH_BITS[magnitude.wrapping_sub(1).min(2)],
                position,
                true,
            );
            let may_shrink = magnitude > usize::from((position == first) | (position == last));
            best = best
                .min(up)
                .min(select_unpredictable(may_shrink, down, i32::MAX));
        }
        let (cost, position, change) = (
            (best >> 5) as f32 / COST_STEPS,
            (best >> 1 & 15) as usize,
            1 - 2 * (best & 1) as i16,
        );
        let level = &mut group.levels[position];
        *level += if input.coefficients[position] < 0 {
            -change
        } else {
            change
        };
        group.significant =
            group.significant & !(1 << position) | u16::from(*level != 0) << position;
        cost
    }
}
