//! Exact fractions: time bases, frame rates and aspect ratios.

use ffmpeg_next::{Rational, Rescale, Rounding};
use serde::{Deserialize, Serialize};

/// A fraction with both terms above zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ratio {
    /// The numerator.
    pub num: i32,
    /// The denominator.
    pub den: i32,
}

impl Ratio {
    pub(crate) const MILLISECOND: Self = Self::new(1, 1000);
    pub(crate) const MICROSECOND: Self = Self::new(1, 1_000_000);

    /// `num / den`.
    pub const fn new(num: i32, den: i32) -> Self {
        Self { num, den }
    }

    /// `None` unless both terms are positive. FFmpeg writes "unknown" as 0/1 or 0/0.
    pub(crate) fn known(value: impl Into<Rational>) -> Option<Self> {
        let Rational(num, den) = value.into();
        (num > 0 && den > 0).then_some(Self { num, den })
    }

    pub(crate) fn inverse(self) -> Self {
        Self::new(self.den, self.num)
    }

    /// Its value.
    pub fn to_f64(self) -> f64 {
        f64::from(self.num) / f64::from(self.den)
    }

    /// `ticks` of this time base in seconds, for messages and estimates.
    pub fn seconds(self, ticks: i64) -> f64 {
        ticks as f64 * self.to_f64()
    }

    /// `ticks` of this time base as the nearest number of ticks of `to`.
    pub fn rescale(self, ticks: i64, to: Self) -> i64 {
        ticks.rescale(self, to)
    }

    /// As [`Self::rescale`], but never later than the exact time.
    pub(crate) fn rescale_down(self, ticks: i64, to: Self) -> i64 {
        ticks.rescale_with(self, to, Rounding::Down)
    }
}

impl From<Ratio> for Rational {
    fn from(ratio: Ratio) -> Self {
        Self(ratio.num, ratio.den)
    }
}

impl From<Ratio> for codec_core::Ratio {
    fn from(ratio: Ratio) -> Self {
        Self::new(ratio.num.unsigned_abs(), ratio.den.unsigned_abs())
    }
}
