//! The few pieces of codec and container syntax that are read or written without FFmpeg.

pub(crate) mod aac;
pub(crate) mod bits;
pub(crate) mod cmaf;
pub(crate) mod elements;
pub(crate) mod level;
pub(crate) mod nal;
pub(crate) mod obu;
pub(crate) mod sample_entry;
