//! Writes the encoded video and the other tracks as MP4, Matroska or a streaming [`package`], and
//! reads the result back for verification.

mod audio_readback;
mod check_timing;
mod enabled;
mod level;
mod mux;
pub mod package;
mod readback;
mod sample_table;
mod spatial;
mod stream;

pub use self::{
    audio_readback::measure_audio,
    check_timing::VideoRange,
    level::{RaisedLevel, with_needed_level},
    mux::{Movie, mux},
    readback::{OutputFile, SecondViewDecoder},
    sample_table::SampleTable,
    spatial::Camera,
    stream::MuxInput,
};
