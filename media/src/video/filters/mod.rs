//! The steps from a decoded frame to a picture for the encoder.
//!
//! A [`Converter`](convert::Converter) deinterlaces, converts the pixel format, crops and rotates, in that order. A
//! [`Resizer`](scale::Resizer) then scales the result for each rendition, and a
//! [`ToneMapper`](tone_map::ToneMapper) makes SDR of it where that is wanted.

pub(super) mod convert;
pub(super) mod crop;
mod deinterlace;
pub(super) mod orientation;
pub(super) mod scale;
pub(super) mod tone_map;
