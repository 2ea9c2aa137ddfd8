//! Everything that Reelmill does with FFmpeg: demux, decode, convert and mux.
//!
//! This crate is internal: its Rust API may change in any release.
//!
//! The modules follow the data:
//!
//! | Module | Job |
//! |---|---|
//! | `source` | Opens a [`Source`], and [`split`]s it into packet files in which every picture has its own time |
//! | [`packets`] | Those files, in which tasks hand their work on |
//! | `video` | A [`Decoder`] and a [`Converter`] turn any range of packets into pictures for the encoder |
//! | [`audio`], `subtitle` | Convert the tracks that the output cannot take as they are |
//! | [`thumbnails`] | Makes a poster and seek-bar sprites from converted pictures |
//! | `output` | [`mux`] writes a file and [`package`] writes segments. An [`OutputFile`] reads them back. |
//!
//! Imports run one way: `output` → `source` → `video`, `audio`, `subtitle` → `ffi`, `syntax`,
//! `metadata` → `container` → `packets`. `ffi` holds all `unsafe` code.
//!
//! This crate is built without optimisation, so its loops over samples and bytes are in `media-dsp`.

mod attachment;
pub mod audio;
mod container;
mod error;
mod ffi;
mod metadata;
mod output;
pub mod packets;
mod ratio;
mod source;
mod subtitle;
mod syntax;
pub mod thumbnails;
mod video;

pub use container::{Clock, Container};
pub use error::{Error, Result, Warning};
pub use ffi::ffmpeg_version;
pub use media_dsp::{AnyPicture, TypedSample};
pub use metadata::Metadata;
pub use output::{Camera, Movie, MuxInput, OutputFile, SecondViewDecoder, mux, package};
pub use output::{RaisedLevel, SampleTable, VideoRange, measure_audio, with_needed_level};
pub use packets::{Packet, Track};
pub use ratio::Ratio;
pub use source::{AudioFile, Holds, Run, Source, SourceOptions, Split, TrackSummary, split};
pub use syntax::nal::in_order_of_layers;
pub use video::{
    CodedPicture, Converter, Decoder, Depth, Frame, Heights, PictureFormat, Renderer, Rotation,
    SystemCodec, SystemConfig, SystemEncoder, Vbv, still,
};
