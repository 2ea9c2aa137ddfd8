//! Gates: learnt early termination, which decides which steps of the search are worth their time.
//!
//! Each optional step has a very small neural network. From the features of the node so far, it
//! estimates how many bits the step will save for each microsecond that it takes. The step is taken
//! if that *score* exceeds the preset's threshold. A wrong estimate costs bits or time, but never
//! correctness. `scripts/dev/fit-gates` fits the weights.

mod features;
mod gate;
mod network;
#[cfg(feature = "trace-gates")]
pub mod trace;
mod weights;

pub use features::{Feature, Features, log_scale};
pub use gate::Gate;

use crate::dsp::Dsp;

/// The binary logarithm of the bits that a step is expected to save in each microsecond.
#[inline]
pub fn score(dsp: Dsp, gate: Gate, features: &Features) -> f32 {
    let (network, offset) = (&weights::NETWORKS[gate as usize], gate.score_offset());
    network.evaluate(dsp, features, offset)
}
