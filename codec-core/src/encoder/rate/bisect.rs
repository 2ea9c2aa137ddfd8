//! Bisection, with which rate control inverts its models. The number of steps is fixed, so the
//! result is the same on every machine.

use super::crf::MAX_CRF;

/// Halves the interval from `low` to `high` `steps` times, around the point from which `is_above`
/// holds. Returns the ends of what is left.
pub fn bisect<T: Copy>(
    (low, high): (T, T),
    steps: usize,
    midpoint: fn(T, T) -> T,
    is_above: impl Fn(T) -> bool,
) -> (T, T) {
    let halve = |(low, high), _| match midpoint(low, high) {
        middle if is_above(middle) => (low, middle),
        middle => (middle, high),
    };
    (0..steps).fold((low, high), halve)
}

/// The lowest CRF from `low` on that `fits`, or [`MAX_CRF`] if none does.
pub fn lowest_crf(low: f32, fits: impl Fn(f32) -> bool) -> f32 {
    if fits(low) {
        return low;
    }
    bisect((low, MAX_CRF), 12, f32::midpoint, fits).1
}
