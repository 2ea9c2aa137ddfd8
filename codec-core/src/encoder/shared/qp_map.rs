//! The QPs that rate control wants for one picture.

use crate::{picture::Grid, syntax::Qp};

/// An ideal (unrounded) QP for each CTU. The slice's QP is their mean.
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

    pub fn slice_qp(&self) -> Qp {
        self.slice
    }
}
