//! The encoder's side of filtering: MCTF before a picture is encoded, and the choice of SAO
//! parameters after it is deblocked. The normative loop filters are in `reconstruct/`.

pub mod mctf;
mod sao;

pub use sao::SaoChooser;
