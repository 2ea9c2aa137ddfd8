//! Makes a JPEG of a picture, for the dashboard to show.

use codec_core::{Picture, Sample};

use super::{
    filters::{orientation::orient_plane, scale::Scaling},
    format::PictureFormat,
};
use crate::{
    Error, Ratio, Result,
    ffi::{self, PixelFormat},
};

/// The longest side of a still, and its JPEG quality. Stills are kept in the database.
const STILL_SIDE: f64 = 1280.0;
const STILL_QUALITY: u8 = 88;

/// Encodes a picture of this format as a JPEG, upright and with square pixels.
pub fn still<S: Sample>(format: &PictureFormat, picture: &Picture<'_, S>) -> Result<Vec<u8>> {
    let sample_aspect_ratio = format
        .display
        .sample_aspect_ratio
        .map_or(1.0, Ratio::to_f64)
        .clamp(0.25, 4.0);
    let sides = [
        f64::from(picture.width()) * sample_aspect_ratio,
        f64::from(picture.height()),
    ];
    let scale = (STILL_SIDE / sides[0].max(sides[1])).min(1.0);
    let [width, height] = sides.map(|side| ((side * scale).round() as u32).max(8));
    let mut scaling = Scaling::new(format, PixelFormat::RGBA, (width, height))?;
    let video = scaling.run(picture)?;

    let (orientation, mut upright) = (format.displayed_orientation(), Vec::new());
    let size = if orientation.transpose {
        [height, width]
    } else {
        [width, height]
    };
    let bytes = ffi::plane(video, 0).expect("the scaler's frame has a first plane");
    let pixels: &[[u8; 4]] = bytes.as_chunks().0;
    orient_plane(
        pixels,
        video.stride(0) / 4,
        orientation,
        size.map(|side| side as usize),
        &mut upright,
    );
    let (mut jpeg, [width, height]) = (Vec::new(), size.map(|side| side as u16));
    jpeg_encoder::Encoder::new(&mut jpeg, STILL_QUALITY)
        .encode(
            upright.as_flattened(),
            width,
            height,
            jpeg_encoder::ColorType::Rgba,
        )
        .map_err(|error| Error::Unsupported(format!("a still cannot be made: {error}")))?;
    Ok(jpeg)
}
