//! The QPs that rate control wants for one picture.

use super::analysis::BLOCK;
use crate::{
    picture::{Grid, Square},
    syntax::Qp,
};

/// An ideal (unrounded) QP for each block of the lookahead. The slice's QP is their mean.
#[derive(Clone)]
pub struct QpMap {
    ideal: Grid<f32>,
    slice: Qp,
}

impl QpMap {
    pub fn new(ideal: Grid<f32>) -> Self {
        let mean = ideal.values().iter().sum::<f32>() / ideal.values().len() as f32;
        Self {
            ideal,
            slice: Qp::new(mean.round() as i32),
        }
    }

    pub fn ideal(&self) -> &Grid<f32> {
        &self.ideal
    }

    /// The mean ideal QP of a node, over as much of it as is in the picture.
    #[inline]
    pub fn mean(&self, node: Square) -> f32 {
        let area = node.rect().in_blocks(BLOCK).clipped(self.ideal.size());
        self.ideal.rows(area).flatten().sum::<f32>() / area.size().area() as f32
    }

    pub fn slice_qp(&self) -> Qp {
        self.slice
    }
}
