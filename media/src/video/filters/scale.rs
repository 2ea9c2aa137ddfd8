//! Scales converted pictures to the size of a rendition.

use ffmpeg_next as av;
use media_dsp::AnyPicture;

use crate::{
    Result,
    error::During,
    ffi::{self, PixelFormat, Scaler},
    video::{
        color::CHROMA_LEFT,
        format::PictureFormat,
        picture::{copy_to_frame, picture_of},
    },
};

/// A scaler, and the frame through which pictures reach it.
pub(crate) struct Scaling {
    /// libswscale reads past the ends of rows, so it gets a copy in a frame of FFmpeg's own.
    input: av::frame::Video,
    scaler: Scaler,
}

impl Scaling {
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
        let siting = if is_left && pixel.traits().subsampled.0 {
            &left[..]
        } else {
            &[]
        };
        Ok(Self {
            scaler: Scaler::new(&input, (pixel, size), (is_full, is_full), siting)
                .during("set up scaling")?,
            input,
        })
    }

    pub(crate) fn run(&mut self, picture: AnyPicture<'_>) -> Result<AnyPicture<'_>> {
        copy_to_frame(picture, &mut self.input)?;
        picture_of(self.scaler.run(&self.input).during("scale a picture")?)
    }
}
