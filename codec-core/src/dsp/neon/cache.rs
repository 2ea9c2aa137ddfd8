//! Cache prefetch.

use std::arch::asm;

use crate::picture::{Sample, Strided};

#[target_feature(enable = "neon")]
pub fn prefetch<S: Sample>(column: Strided<'_, S>, rows: usize) {
    for sample in column.data.iter().step_by(column.stride).take(rows) {
        // SAFETY: a prefetch has no effect that a program can see.
        unsafe {
            asm!("prfm pldl2keep, [{}]", in(reg) sample, options(nostack, preserves_flags, readonly))
        };
    }
}
