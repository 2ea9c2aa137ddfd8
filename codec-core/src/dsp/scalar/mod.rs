//! Portable kernels: the definition of each result, and the code that other processors run.

pub mod cache;
pub mod deblock;
pub mod distortion;
pub mod inter;
pub mod intra;
pub mod quant;
pub mod sao;
pub mod scale;
pub mod transform;
