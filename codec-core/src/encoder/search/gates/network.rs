//! A gate's network: a perceptron with one hidden layer of ReLUs, evaluated in a fixed order so
//! that every machine gets the same result.

use super::features::{Feature, Features};
use crate::dsp::Dsp;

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
    #[inline(always)]
    pub fn evaluate(&self, dsp: Dsp, features: &Features, score_offset: f32) -> f32 {
        let [a, b] = dsp.specialize(
            #[inline(always)]
            |_| self.output_halves(features),
        );
        self.offset + score_offset + a + b
    }

    #[inline(always)]
    fn output_halves(&self, features: &Features) -> [f32; 2] {
        // Two sums halve the length of the chain of dependent additions.
        let mut sums = [self.bias, [0.0; HIDDEN]];
        let pairs = features.0.as_chunks::<2>().0.iter();
        for (values, weights) in pairs.zip(self.input.as_chunks::<2>().0) {
            for half in 0..2 {
                for (sum, weight) in sums[half].iter_mut().zip(&weights[half]) {
                    *sum += values[half] * weight;
                }
            }
        }
        let mut terms = self.output;
        for (unit, term) in terms.iter_mut().enumerate() {
            let sum = sums[0][unit] + sums[1][unit];
            *term *= if sum > 0.0 { sum } else { 0.0 };
        }
        let mut partial = [0.0; 4];
        for (first, sum) in partial.iter_mut().enumerate() {
            *sum = (terms[first] + terms[first + 4]) + (terms[first + 8] + terms[first + 12]);
        }
        [partial[0] + partial[2], partial[1] + partial[3]]
    }
}
