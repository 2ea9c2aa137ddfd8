//! Cache prefetch. Portable code cannot prefetch, so this does nothing.

use crate::picture::{Sample, View};

pub fn prefetch<S: Sample>(_column: View<'_, S>, _rows: usize) {}
