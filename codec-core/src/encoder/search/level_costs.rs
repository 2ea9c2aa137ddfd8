//! The rate tables of RDOQ: sums of the bin costs of significance flags and of the last position.
//! Each is computed once in a CTU, when it is first needed.

use crate::syntax::{
    bins::BinCosts,
    residual::{BlockKind, SIGNIFICANCE_ROWS, last_prefix, last_suffix_length},
};

/// The costs of the significance flags of one group.
#[derive(Clone, Copy, Default)]
pub struct FlagCosts {
    /// For each position, the cost of all flags before it being 0.
    pub zeros_before: [f32; 17],
    /// What a flag of 1 costs more than a flag of 0.
    pub extra_if_set: [f32; 16],
}

/// The bits of the last position, by axis and prefix.
pub type LastCosts = [[f32; 10]; 2];

#[inline(always)]
pub fn last_bits(costs: &LastCosts, [first, second]: [usize; 2]) -> f32 {
    costs[0][last_prefix(first)] + costs[1][last_prefix(second)]
}

pub struct LevelCosts {
    flags: [FlagCosts; SIGNIFICANCE_ROWS],
    flags_known: [bool; SIGNIFICANCE_ROWS],
    /// For luma and then chroma, by size.
    last: [Option<LastCosts>; 8],
}

impl LevelCosts {
    pub fn new() -> Self {
        Self {
            flags: [FlagCosts::default(); SIGNIFICANCE_ROWS],
            flags_known: [false; SIGNIFICANCE_ROWS],
            last: [None; 8],
        }
    }

    /// To be called when the bin costs change.
    pub fn clear(&mut self) {
        self.flags_known.fill(false);
        self.last.iter_mut().for_each(|costs| *costs = None);
    }

    #[inline(always)]
    pub fn flags(
        &mut self,
        costs: &BinCosts,
        kind: BlockKind,
        step: usize,
        pattern: usize,
    ) -> &FlagCosts {
        let row = kind.significance_row(step, pattern);
        let flags = &mut self.flags[row];
        if !self.flags_known[row] {
            self.flags_known[row] = true;
            let mut zeros = 0.0;
            for (position, &context) in kind.significance_contexts(step, pattern).iter().enumerate()
            {
                let [off, on] = costs.both(context.into());
                zeros += off;
                (
                    flags.zeros_before[position + 1],
                    flags.extra_if_set[position],
                ) = (zeros, on - off);
            }
        }
        flags
    }

    #[inline(always)]
    pub fn last(&mut self, costs: &BinCosts, kind: BlockKind) -> LastCosts {
        *self.last[kind.plane.min(1) * 4 + kind.log2 - 2]
            .get_or_insert_with(|| Self::compute_last(costs, kind))
    }

    #[inline(never)]
    fn compute_last(costs: &BinCosts, kind: BlockKind) -> LastCosts {
        [0, 1].map(|axis| {
            let (mut row, mut ones) = ([0.0; 10], 0.0);
            let longest = kind.longest_last_prefix();
            for (prefix, bits) in row[..=longest].iter_mut().enumerate() {
                let [stop, more] = if prefix < longest {
                    costs.both(kind.last_context(axis, prefix))
                } else {
                    [0.0; 2]
                };
                *bits = ones + stop + last_suffix_length(prefix) as f32;
                ones += more;
            }
            row
        })
    }
}
