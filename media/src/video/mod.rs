//! Decodes video packets, and turns the frames into pictures for the encoder.
//!
//! A [`Decoder`] gives frames in the source's own format. The first frame decides the output's
//! [`PictureFormat`], with its colour description and display metadata, and the [`filters`] bring
//! every frame to that format. [`encode`] has the encoders of H.264 and AV1.

mod color;
mod decode;
mod display;
mod encode;
mod filters;
mod format;
pub(crate) mod frame_rate;
mod picture;
mod properties;
mod renditions;
mod still;

pub use self::{
    decode::{Decoder, Frame},
    encode::{CodedPicture, SystemCodec, SystemConfig, SystemEncoder, Vbv},
    filters::{convert::Converter, render::Renderer},
    format::{Depth, PictureFormat, Rotation},
    renditions::Heights,
    still::still,
};
pub(crate) use self::{
    display::DisplayMetadata,
    filters::crop::{Crop, Span},
    format::StreamInfo,
    still::{ImageMaker, jpeg},
};
