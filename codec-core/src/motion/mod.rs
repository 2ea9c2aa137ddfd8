//! Motion, and its prediction from neighbours in space and time (8.5.3.2).

mod amvp;
mod field;
mod merge;
mod temporal;
#[cfg(test)]
mod tests;
mod vector;

pub use field::{MotionField, PredictionBlock};
pub use merge::MergeList;
pub use temporal::StoredMotion;
pub use vector::{Motion, Mv, Poc};

use crate::syntax::slice::Slice;

/// Everything that the candidates of a block are derived from.
#[derive(Clone, Copy)]
pub struct Predictor<'a> {
    pub slice: &'a Slice,
    pub field: &'a MotionField,
    pub collocated: &'a StoredMotion,
    /// Log2ParMrgLevel.
    pub merge_level: usize,
}
