//! A gate's network: a perceptron with one hidden layer of ReLUs, evaluated in a fixed order so
//! that every machine gets the same result.

use super::features::{Feature, Features};

const HIDDEN: usize = 16;

/// The weights of one gate.
#[repr(C, align(64))]
pub struct Network {
    pub input: [[f32; HIDDEN]; Feature::COUNT],
    pub bias: [f32; HIDDEN],
    pub output: [f32; HIDDEN],
    pub offset: f32,
}

impl Network {
    /// The output for `features`, plus `score_offset`.
    #[inline]
    pub fn evaluate(&self, features: &Features, score_offset: f32) -> f32 {
        // Two sums halve the length of the chain of dependent additions.
        let mut sums = [self.bias, [0.0; HIDDEN]];
        for (values, weights) in features
            .0
            .as_chunks::<2>()
            .0
            .iter()
            .zip(self.input.as_chunks::<2>().0)
        {
            for half in 0..2 {
                sums[half] = std::array::from_fn(|unit| {
                    sums[half][unit] + values[half] * weights[half][unit]
                });
            }
        }
        let term = |unit: usize| {
            let sum = sums[0][unit] + sums[1][unit];
            self.output[unit] * if sum > 0.0 { sum } else { 0.0 }
        };
        let partial: [f32; 4] = std::array::from_fn(|first| {
            (term(first) + term(first + 4)) + (term(first + 8) + term(first + 12))
        });
        self.offset + score_offset + (partial[0] + partial[2]) + (partial[1] + partial[3])
    }
}
