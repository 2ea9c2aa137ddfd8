//! The normative decoding process (clause 8): prediction, residual, deblocking and SAO. The encoder
//! and the decoder share it, and its samples must equal those of any H.265 decoder.

pub mod deblock;
pub mod inter;
pub mod intra;
pub mod residual;
pub mod sao;
