//! The loops over samples and bytes that `media` needs. They know nothing of FFmpeg.
//!
//! This crate is internal: its Rust API may change in any release.
//!
//! It is optimised, and its callers are not. Rust compiles a generic function in the crate that
//! calls it, so no public function here that loops is generic.

pub mod audio;
pub mod bytes;
mod color;
pub mod deinterlace;
mod image;
mod orientation;
mod picture;
pub mod poster;
mod tone_map;

pub use color::Color;
pub use image::Image;
pub use orientation::{Orientation, orient_plane};
pub use picture::{AnyPicture, TypedSample};
pub use tone_map::{Signal, ToneMapper, UnknownMatrix};
