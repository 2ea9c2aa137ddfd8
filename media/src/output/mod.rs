//! Writes the encoded video and the other tracks as MP4, Matroska or a streaming [`package`], and
//! reads the result back for verification.

mod mux;
pub mod package;
mod readback;
mod spatial;
mod stream;

pub use self::{
    mux::{Movie, mux},
    readback::{OutputFile, SecondViewDecoder},
    spatial::Camera,
    stream::MuxInput,
};
