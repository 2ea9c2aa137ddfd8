//! The decoding process: what must come out of the encoder exactly as it will of any decoder.

pub mod deblock;
pub mod inter;
pub mod intra;
pub mod residual;
pub mod sao;
