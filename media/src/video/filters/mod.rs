//! The steps from a decoded frame to a picture for the encoder.
//!
//! A [`Converter`](convert::Converter) deinterlaces, converts the pixel format, crops and rotates, in that order. A
//! [`Renderer`](render::Renderer) then scales and tone-maps the result for each rendition.

pub(super) mod convert;
pub(super) mod crop;
mod deinterlace;
pub(super) mod render;
pub(super) mod scale;
mod tone_map;
