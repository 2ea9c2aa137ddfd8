//! Measures the luma of a reconstructed picture against its source, as PSNR and as XPSNR.

use super::xpsnr::XpsnrWeights;
use crate::{
    Sample,
    picture::{Plane, Rect, Size},
};

/// The quality of a picture without any error.
const MAX_DECIBELS: f32 = 100.0;

/// How a picture was encoded, and how near it is to its source.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measure {
    /// Its rate factor.
    pub crf: f32,
    /// The mean squared error, where the peak is 1.
    pub squared_error: f64,
    /// The root of the mean squared error with XPSNR's weights. It is 0 unless quality is the goal.
    pub weighted_error: f64,
}

impl Measure {
    /// The PSNR of pictures with this mean [`squared_error`](Self::squared_error).
    pub fn psnr(error: f64) -> f32 {
        xpsnr_of(error.sqrt())
    }

    /// The XPSNR of pictures with this mean [`weighted_error`](Self::weighted_error).
    pub fn xpsnr(error: f64) -> f32 {
        xpsnr_of(error)
    }

    pub(crate) fn of<S: Sample>(
        [source, decoded]: [&Plane<S>; 2],
        size: Size,
        weights: Option<&XpsnrWeights>,
    ) -> Self {
        let error = |area: Rect| {
            let rows = |plane| Plane::view(plane, area.x, area.y).rows(area.size());
            let each = rows(source)
                .zip(rows(decoded))
                .map(|(a, b)| row_error(a, b));
            each.sum::<u64>() as f64
        };
        let (plain, weighted) = match weights {
            None => (error(Rect::new(0, 0, size.w, size.h)), 0.0),
            Some(weights) => weights
                .grid
                .size()
                .positions()
                .fold((0.0, 0.0), |sums, block| {
                    let error = error(weights.area(block, size));
                    (
                        sums.0 + error,
                        sums.1 + error * f64::from(weights.grid[block]),
                    )
                }),
        };
        let full = size.area() as f64 * f64::from(S::PEAK * S::PEAK);
        Self {
            crf: 0.0,
            squared_error: plain / full,
            weighted_error: (weighted / full).sqrt(),
        }
    }
}

pub fn xpsnr_of(error: f64) -> f32 {
    (-20.0 * libm::log10(error.max(0.0)) as f32).min(MAX_DECIBELS)
}

pub fn error_of(xpsnr: f32) -> f64 {
    libm::pow(10.0, f64::from(xpsnr) / -20.0)
}

fn row_error<S: Sample>(a: &[S], b: &[S]) -> u64 {
    // The sum of this many squares of 10-bit differences fits an `i32`.
    const RUN: usize = 2048;
    let run = |(a, b): (&[S], &[S])| {
        let differences = a
            .iter()
            .zip(b)
            .map(|(a, b)| i32::from(a.get() as i16 - b.get() as i16));
        differences
            .map(|difference| difference * difference)
            .sum::<i32>() as u64
    };
    a.chunks(RUN).zip(b.chunks(RUN)).map(run).sum()
}
