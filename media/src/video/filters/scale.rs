//! Scales converted pictures to the size of a rendition.

use std::marker::PhantomData;

use codec_core::{Picture, Sample};
use ffmpeg_next as av;

use super::convert::{not_420, planes_of};
use crate::{
    Result,
    error::During,
    ffi::{self, PixelFormat, Scaler},
    video::{color::CHROMA_LEFT, format::PictureFormat},
};

/// Scales pictures of one format to the size of another. If the sizes are equal, pictures pass
/// without a copy.
pub struct Resizer<S>(Option<Scaling<S>>);

impl<S: Sample> Resizer<S> {
    /// Both formats have the depth of `S`.
    pub fn new(from: &PictureFormat, to: &PictureFormat) -> Result<Self> {
        let scaling =
            (from.size() != to.size()).then(|| Scaling::new(from, to.depth.pixel(), to.size()));
        scaling.transpose().map(Self)
    }

    /// The picture at the other size.
    pub fn resize<'a>(&'a mut self, picture: &Picture<'a, S>) -> Result<Picture<'a, S>> {
        let Some(scaling) = &mut self.0 else {
            return Ok(*picture);
        };
        let video = scaling.run(picture)?;
        let (planes, strides) = planes_of(video).ok_or_else(not_420)?;
        Ok(Picture::new(
            video.width(),
            video.height(),
            planes,
            strides,
        )?)
    }
}

/// A scaler, and the frame through which pictures reach it.
pub(crate) struct Scaling<S> {
    /// libswscale reads past the ends of rows, so it gets a copy in a frame of FFmpeg's own.
    input: av::frame::Video,
    scaler: Scaler,
    samples: PhantomData<S>,
}

impl<S: Sample> Scaling<S> {
    pub(crate) fn new(from: &PictureFormat, pixel: PixelFormat, size: (u32, u32)) -> Result<Self> {
        let input = ffi::new_frame(from.depth.pixel(), from.size()).during("set up scaling")?;
        let is_full = from.color.full_range == Some(true);
        // libswscale assumes centred chroma, so it must be told when chroma is sited left.
        let is_left = from
            .color
            .chroma_location
            .unwrap_or(CHROMA_LEFT)
            .is_multiple_of(2);
        let left = [(c"src_h_chr_pos", 0), (c"dst_h_chr_pos", 0)];
        let siting = if is_left && pixel == PixelFormat::of(&input) {
            &left[..]
        } else {
            &[]
        };
        Ok(Self {
            scaler: Scaler::new(&input, (pixel, size), (is_full, is_full), siting)
                .during("set up scaling")?,
            input,
            samples: PhantomData,
        })
    }

    pub(crate) fn run(&mut self, picture: &Picture<'_, S>) -> Result<&av::frame::Video> {
        let mut rows = picture.rows();
        for plane in 0..3 {
            let stride = self.input.stride(plane);
            let bytes = ffi::plane_mut(&mut self.input, plane).ok_or_else(not_420)?;
            let lines = bytes.chunks_mut(stride);
            for (line, row) in lines.zip(&mut rows) {
                line[..size_of_val(row)].copy_from_slice(bytemuck::cast_slice(row));
            }
        }
        self.scaler.run(&self.input).during("scale a picture")
    }
}
