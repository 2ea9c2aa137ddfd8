//! NEON kernels, for 64-bit Arm. Most work on 16-bit lanes, and so serve both sample types.
//!
//! Each public kernel first bounds-checks the whole area that it will touch, by making a
//! [`vector::Reader`] or [`vector::Writer`] for it. The loads and stores after that are unchecked.

pub mod cache;
pub mod deblock;
pub mod distortion;
pub mod dot_product;
pub mod inter;
pub mod intra;
pub mod quant;
pub mod sao;
pub mod scale;
pub mod transform;
mod vector;
pub mod visual;
