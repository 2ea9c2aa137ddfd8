//! Cache prefetch.

use std::arch::x86_64::*;

use crate::picture::{Sample, Strided};

#[target_feature(enable = "avx2")]
pub fn prefetch<S: Sample>(column: Strided<'_, S>, rows: usize) {
    for sample in column.data.iter().step_by(column.stride).take(rows) {
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(sample).cast());
    }
}
