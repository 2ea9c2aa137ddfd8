//! Passes pictures out of FFmpeg's frames and into them.

use codec_core::{Picture, Sample};
use ffmpeg_next::frame::Video;
use media_dsp::AnyPicture;

use super::{
    filters::convert::{not_420, planes_of},
    format::Depth,
};
use crate::{
    Result,
    ffi::{self, PixelFormat},
};

/// A frame's own samples, untouched.
pub(super) fn picture_of(video: &Video) -> Result<AnyPicture<'_>> {
    fn typed<S: Sample>(video: &Video) -> Result<Picture<'_, S>> {
        let (planes, strides) = planes_of(video).ok_or_else(not_420)?;
        let (width, height) = (video.width(), video.height());
        Ok(Picture::new(width, height, planes, strides)?)
    }
    match PixelFormat::of(video) {
        PixelFormat::YUV420P | PixelFormat::YUVJ420P => typed(video).map(AnyPicture::Eight),
        pixel if pixel == Depth::Ten.pixel() => typed(video).map(AnyPicture::Ten),
        _ => Err(not_420()),
    }
}

/// Copies a picture into a frame of the same size and depth, which nothing else may share.
pub(super) fn copy_to_frame(picture: AnyPicture<'_>, video: &mut Video) -> Result<()> {
    for plane in 0..3 {
        let stride = video.stride(plane);
        let bytes = ffi::plane_mut(video, plane).ok_or_else(not_420)?;
        picture.copy_plane(plane, bytes, stride);
    }
    Ok(())
}
