//! Portable kernels. They define each kernel's result, and run on processors that have no others.

pub mod cache;
pub mod deblock;
pub mod distortion;
pub mod inter;
pub mod intra;
pub mod quant;
pub mod sao;
pub mod scale;
pub mod transform;
pub mod visual;
