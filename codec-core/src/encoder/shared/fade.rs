//! A fade: a linear change of sample values from one picture to another, as from a fade proper, a
//! flash or a change of exposure.

use crate::{
    Sample,
    picture::{Size, Strided, StridedMut},
    syntax::weights::Weight,
};

/// Added to both variances, in squared 8-bit values, so that a flat picture gets a gain near 1.
const VARIANCE_FLOOR: f32 = 0.5;

/// The mean and the variance of some samples, on the 8-bit scale.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    pub mean: f32,
    pub variance: f32,
}

impl Moments {
    pub fn of(values: impl Iterator<Item = f32> + Clone) -> Self {
        let count = values.clone().count().max(1) as f32;
        let mean = values.clone().sum::<f32>() / count;
        let squares = values.map(|value| (value - mean) * (value - mean));
        Self {
            mean,
            variance: squares.sum::<f32>() / count,
        }
    }
}

/// A [`Weight`] with the encoder's one denominator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fade(pub Weight);

impl Default for Fade {
    fn default() -> Self {
        Self::NONE
    }
}

impl Fade {
    pub const LOG2_DENOMINATOR: u32 = 6;
    pub const NONE: Self = Self(Weight::unit(Self::LOG2_DENOMINATOR));
    const UNIT: f32 = Self::NONE.0.gain as f32;

    /// The fade that gives samples like `from` the mean of `to`, and as nearly as it can its
    /// variance.
    pub fn between(from: Moments, to: Moments) -> Self {
        let gain = ((to.variance + VARIANCE_FLOOR) / (from.variance + VARIANCE_FLOOR)).sqrt();
        // The offset has a range too, and the mean matters more than the contrast.
        let gain_at = |offset: f32| (to.mean - offset) / from.mean.max(1.0);
        let gain = gain.clamp(gain_at(127.0), gain_at(-128.0));
        let gain = (gain * Self::UNIT).round().clamp(0.0, Self::UNIT + 127.0);
        let offset = (to.mean - from.mean * gain / Self::UNIT).round();
        Self(Weight {
            gain: gain as i16,
            offset: offset.clamp(-128.0, 127.0) as i16,
        })
    }

    pub fn gain(self) -> f32 {
        f32::from(self.0.gain) / Self::UNIT
    }

    /// Writes the samples that the fade would turn into those of `block`.
    pub fn undo<S: Sample>(self, block: Strided<'_, S>, size: Size, mut target: StridedMut<'_, S>) {
        const BITS: u32 = 12;
        let inverse = (1 << (BITS + Self::LOG2_DENOMINATOR)) / i32::from(self.0.gain.max(1));
        let offset = i32::from(self.0.offset) << (S::BIT_DEPTH - 8);
        for (y, row) in block.rows(size).enumerate() {
            for (to, from) in target.row(y, size.w).iter_mut().zip(row) {
                *to = S::clip(((from.get() - offset) * inverse + (1 << (BITS - 1))) >> BITS);
            }
        }
    }

    /// What a value on the 8-bit scale becomes.
    pub fn apply(self, value: f32) -> f32 {
        (value * self.gain() + f32::from(self.0.offset)).clamp(0.0, 255.0)
    }
}
