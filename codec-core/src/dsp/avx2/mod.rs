//! AVX2 kernels. Most work on 16-bit lanes, and so serve both sample types.
//!
//! Each public kernel first bounds-checks the whole area that it will touch, by making a
//! [`vector::Reader`] or [`vector::Writer`] for it. The loads and stores after that are unchecked.

pub mod cache;
pub mod deblock;
pub mod distortion;
pub mod inter;
pub mod intra;
pub mod quant;
pub mod sao;
pub mod scale;
pub mod transform;
mod vector;
pub mod visual;

/// Runs `work`. What is inlined into it is compiled for this level.
#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Whether the processor has this level: AVX2, and the bit instructions that came with it.
pub fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
        && is_x86_feature_detected!("popcnt")
}
