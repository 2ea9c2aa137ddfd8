//! Rate-distortion optimised quantisation: one pass in coding order that picks each level, each
//! group's fate and the last position, and yields the block's cost on the way.
//!
//! Costs are changes against leaving the block empty, so coefficients in the dead zone cost only
//! their flags.

use crate::{
    dsp::QuantizedGroup,
    syntax::{
        bins::BinCosts,
        residual::{
            BlockKind, CodedGroups, last_prefix, last_suffix_length, next_rice, write_remainder,
        },
        unit::Group,
    },
};

/// Rough bits that a magnitude gains on growing from 0, from 1 and from more, for sign hiding.
const GROWTH_BITS: [f32; 3] = [3.6, 2.2, 1.3];

pub struct LevelChooser<'a> {
    pub costs: &'a BinCosts,
    pub kind: BlockKind,
    /// Turns a coefficient into steps.
    pub per_coefficient: f32,
    /// The cost of an error of one step.
    pub per_squared_step: f32,
    pub sign_hiding: bool,
}

/// Ending the block at a coefficient, and what that adds to the running cost of the whole pass.
#[derive(Clone, Copy)]
struct Ending {
    step: usize,
    position: usize,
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

impl LevelChooser<'_> {
    /// Appends the block's groups to `store` and returns their cost, if that is below `limit`.
    /// Else it appends nothing and returns 0.
    pub fn choose(
        &self,
        quantized: &[QuantizedGroup; 64],
        steps: u64,
        limit: f32,
        store: &mut Vec<Group>,
    ) -> f32 {
        let (kind, start, top) = (self.kind, store.len(), steps.ilog2() as usize);
        let (mut total, mut coded, mut after_large) = (0.0, CodedGroups::default(), false);
        let mut ending = Ending {
            step: 0,
            position: 0,
            adjustment: f32::INFINITY,
        };
        // Dropping a level above 1 never pays, so the search for the end stops at the first.
        let mut may_end = true;
        for step in (0..=top).rev() {
            let place = kind.group_places()[step % 64];
            let pattern = coded.pattern(place);
            let [flag_off, flag_on] = self.costs.both(kind.group_context(pattern));
            let contexts = kind.significance_contexts(step, pattern);
            let zeros = |positions: std::ops::Range<usize>| {
                contexts[positions]
                    .iter()
                    .map(|&context| self.costs.of(context.into(), false))
                    .sum::<f32>()
            };
            if steps >> step & 1 == 0 {
                total += if step == 0 { zeros(0..16) } else { flag_off };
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
            let mut group = Group {
                levels: [0; 16],
                significant: 0,
                step: step as u8,
            };
            let (mut cost, mut group_ending, mut group_may_end) = (
                if step > 0 { total + flag_on } else { total },
                ending,
                may_end,
            );
            let (mut left, mut next) = (
                input.significant,
                if step == top {
                    input.significant.ilog2() as usize + 1
                } else {
                    16
                },
            );
            while let Some(position) = left.checked_ilog2().map(|position| position as usize) {
                left ^= 1 << position;
                cost += zeros(position + 1..next);
                next = position;
                let [off, on] = self.costs.both(contexts[position].into());
                let (magnitude, level_cost) = self.best_magnitude(input, position, &state);
                // As the last coefficient, a level needs no flag: so keep the first until the end is chosen.
                if magnitude == 1
                    && off <= on + level_cost
                    && (group.significant != 0 || store.len() > start || level_cost >= 0.0)
                {
                    cost += off;
                    continue;
                }
                if group_may_end {
                    let adjustment = self.last_bits(step, position) - cost - on;
                    if adjustment < group_ending.adjustment {
                        group_ending = Ending {
                            step,
                            position,
                            adjustment,
                        };
                    }
                    group_may_end = magnitude == 1;
                }
                cost += on + level_cost;
                state.advance(magnitude);
                group.levels[position] = magnitude as i16 * input.coefficients[position].signum();
                group.significant |= 1 << position;
            }
            cost += zeros(0..next);

            if step > 0
                && (group.significant == 0 || store.len() > start && total + flag_off <= cost)
            {
                total += flag_off;
                continue;
            }
            (total, ending, may_end) = (cost, group_ending, group_may_end);
            if group.significant != 0 {
                after_large = state.seen_large;
                coded.insert(place);
                store.push(group);
            }
        }

        total += ending.adjustment;
        if total >= limit {
            store.truncate(start);
            return 0.0;
        }
        let dropped = store[start..]
            .iter()
            .take_while(|group| usize::from(group.step) > ending.step)
            .count();
        store.drain(start..start + dropped);
        store[start].levels[ending.position + 1..].fill(0);
        store[start].significant &= u16::MAX >> (15 - ending.position);
        if self.sign_hiding {
            for group in store[start..].iter_mut().filter(|group| group.hides_sign()) {
                total += self.hide_sign(group, &quantized[usize::from(group.step) % 64]) - 1.0;
            }
        }
        total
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

    #[inline(always)]
    fn last_bits(&self, step: usize, position: usize) -> f32 {
        let coordinates = self.kind.last_coordinates(step, position);
        let axis = |axis: usize| {
            let prefix = last_prefix(coordinates[axis]);
            self.costs
                .count(|bins| self.kind.write_last_prefix(bins, axis, prefix))
                + last_suffix_length(prefix) as f32
        };
        axis(0) + axis(1)
    }

    /// Makes the parity of a group tell its first sign, by the cheapest change of one level that
    /// leaves the first and the last position as they are. Returns the cost of the change.
    fn hide_sign(&self, group: &mut Group, input: &QuantizedGroup) -> f32 {
        let (first, last) = (group.first(), group.last());
        let odd = group.levels.iter().fold(0, |parity, level| parity ^ level) & 1 == 1;
        if odd == (group.levels[first] < 0) {
            return 0.0;
        }
        let mut best = (f32::INFINITY, first, 0);
        for position in first..=last {
            let magnitude = usize::from(group.levels[position].unsigned_abs());
            let shortfall = 2.0 * (self.in_steps(input, position) - magnitude as f32);
            let up = (1.0 - shortfall) * self.per_squared_step + GROWTH_BITS[magnitude.min(2)];
            if up < best.0 {
                best = (up, position, 1);
            }
            if magnitude > usize::from(position == first || position == last) {
                let down =
                    (1.0 + shortfall) * self.per_squared_step - GROWTH_BITS[(magnitude - 1).min(2)];
                if down < best.0 {
                    best = (down, position, -1);
                }
            }
        }
        let (cost, position, change) = best;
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
