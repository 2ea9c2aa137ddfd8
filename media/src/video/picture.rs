//! A picture whose bit depth is known only at run time.

use codec_core::{Picture, Sample};
use ffmpeg_next as av;

use super::{
    decode::Frame,
    filters::convert::{not_420, planes_of},
    format::{Depth, PictureFormat},
    still::still,
};
use crate::{
    Result,
    ffi::{self, PixelFormat},
};

/// A 4:2:0 picture of either depth. The renditions of one job can differ in depth.
#[derive(Clone, Copy)]
pub enum AnyPicture<'a> {
    /// 8 bits.
    Eight(Picture<'a, u8>),
    /// 10 bits.
    Ten(Picture<'a, u16>),
}

impl<'a> AnyPicture<'a> {
    /// A decoded frame's own samples, untouched.
    pub fn of(frame: &'a Frame) -> Result<Self> {
        Self::of_video(&frame.video)
    }

    pub(crate) fn of_video(video: &'a av::frame::Video) -> Result<Self> {
        fn typed<S: Sample>(video: &av::frame::Video) -> Result<Picture<'_, S>> {
            let (planes, strides) = planes_of(video).ok_or_else(not_420)?;
            let (width, height) = (video.width(), video.height());
            Ok(Picture::new(width, height, planes, strides)?)
        }
        match PixelFormat::of(video) {
            PixelFormat::YUV420P | PixelFormat::YUVJ420P => typed(video).map(Self::Eight),
            pixel if pixel == Depth::Ten.pixel() => typed(video).map(Self::Ten),
            _ => Err(not_420()),
        }
    }

    /// As [`Picture::hash`].
    pub fn hash(self) -> u64 {
        match self {
            Self::Eight(picture) => picture.hash(),
            Self::Ten(picture) => picture.hash(),
        }
    }

    /// As [`still`].
    pub fn still(self, format: &PictureFormat) -> Result<Vec<u8>> {
        match self {
            Self::Eight(picture) => still(format, &picture),
            Self::Ten(picture) => still(format, &picture),
        }
    }

    /// Copies the samples into a frame of the same size and depth.
    pub(crate) fn copy_to(self, video: &mut av::frame::Video) -> Result<()> {
        match self {
            Self::Eight(picture) => copy_to_frame(&picture, video),
            Self::Ten(picture) => copy_to_frame(&picture, video),
        }
    }

    /// The mean squared error of luma against a picture of the same size and depth, on a scale
    /// where the peak is 1.
    pub(crate) fn squared_error(self, other: Self) -> Result<f64> {
        match (self, other) {
            (Self::Eight(a), Self::Eight(b)) => Ok(squared_error(&a, &b)),
            (Self::Ten(a), Self::Ten(b)) => Ok(squared_error(&a, &b)),
            _ => Err(not_420()),
        }
    }
}

/// Copies a picture into a frame of the same size and depth, which nothing else may share.
pub(crate) fn copy_to_frame<S: Sample>(
    picture: &Picture<'_, S>,
    video: &mut av::frame::Video,
) -> Result<()> {
    let mut rows = picture.rows();
    for plane in 0..3 {
        let stride = video.stride(plane);
        let bytes = ffi::plane_mut(video, plane).ok_or_else(not_420)?;
        for (line, row) in bytes.chunks_mut(stride).zip(&mut rows) {
            line[..size_of_val(row)].copy_from_slice(bytemuck::cast_slice(row));
        }
    }
    Ok(())
}

fn squared_error<S: Sample + Into<u16>>(a: &Picture<'_, S>, b: &Picture<'_, S>) -> f64 {
    // This many squares of 10-bit differences fit an `i32`, in which the sum vectorises well.
    const RUN: usize = 2048;
    let run = |(a, b): (&[S], &[S])| {
        let difference = |(&a, &b): (&S, &S)| i32::from(a.into().wrapping_sub(b.into()) as i16);
        let differences = a.iter().zip(b).map(difference);
        differences.map(|each| each * each).sum::<i32>() as u64
    };
    let luma = a.rows().zip(b.rows()).take(a.height() as usize);
    let row = |(a, b): (&[S], &[S])| a.chunks(RUN).zip(b.chunks(RUN)).map(run).sum::<u64>();
    let peak = f64::from((1 << S::BIT_DEPTH) - 1);
    luma.map(row).sum::<u64>() as f64 / (f64::from(a.width() * a.height()) * peak * peak)
}
