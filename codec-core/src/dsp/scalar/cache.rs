//! Hints to the processor's caches, which portable code has no way to give.

use crate::picture::{Sample, View};

pub fn prefetch<S: Sample>(_column: View<'_, S>, _rows: usize) {}
