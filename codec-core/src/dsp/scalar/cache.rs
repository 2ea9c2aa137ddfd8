//! Cache prefetch. Portable code cannot prefetch, so this does nothing.

use crate::picture::{Sample, Strided};

pub fn prefetch<S: Sample>(_column: Strided<'_, S>, _rows: usize) {}
