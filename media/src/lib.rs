//! Everything that Reelmill does with FFmpeg: demux, decode, convert and mux.
//!
//! This crate is internal: its Rust API may change in any release.
//!
//! A [`Source`] is [`split`] once into [`packet_file`]s, in which every picture has a time of its
//! own. A [`Decoder`] and a [`Converter`] turn any stretch of them into pictures for the encoder.
//! [`mux()`] writes the container or [`package`] the segments, and an [`OutputFile`] reads them back.

mod aac;
pub mod audio;
mod convert;
mod decode;
mod deinterlace;
mod display;
mod elements;
mod error;
mod ffi;
mod format;
mod gaps;
mod lane;
mod limits;
mod look;
mod mux;
mod nal;
mod overlaps;
pub mod package;
pub mod packet_file;
mod ratio;
mod readback;
mod rendition;
mod resize;
mod side_track;
mod source;
mod spatial;
mod splice;
mod split;
mod subtitle;
mod tags;
mod timeline;
mod track;
mod truncation;

use std::sync::Once;

pub use convert::{Converter, picture_of};
pub use decode::{Decoder, Frame};
pub use error::{Error, Result, Warning};
pub use format::{Depth, PictureFormat, Rotation};
pub use mux::{Clock, Container, Feed, Movie, mux};
pub use nal::in_order_of_layers;
pub use ratio::Ratio;
pub use readback::{OutputFile, SecondView};
pub use rendition::Heights;
pub use resize::{Resizer, still};
pub use source::{Metadata, Reading, Source};
pub use spatial::Camera;
pub use split::{Run, Sound, Split, split};
pub use tags::Tags;
pub use track::{Codec, Color, Kind, Packet, Side, Track};

/// The versions of the linked libavcodec, libavformat and libswscale, on which output bytes may depend.
pub fn ffmpeg_version() -> String {
    use ffmpeg_next::{codec, format, software::scaling};
    let versions = [codec::version(), format::version(), scaling::version()].map(|version| {
        let [_, major, minor, micro] = version.to_be_bytes();
        format!("{major}.{minor}.{micro}")
    });
    versions.join("/")
}

/// Call before opening any FFmpeg context.
fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // It only fills a table of error texts, and cannot fail.
        let _ = ffmpeg_next::init();
        // Faults reach the user as errors and warnings. FFmpeg's log would only add noise, such
        // as a line for each picture that is decoded ahead of a chunk and thrown away.
        ffmpeg_next::log::set_level(ffmpeg_next::log::Level::Quiet);
    });
}

fn options<'a>(
    entries: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> ffmpeg_next::Dictionary<'static> {
    let mut dictionary = ffmpeg_next::Dictionary::new();
    for (key, value) in entries {
        dictionary.set(key, value);
    }
    dictionary
}
