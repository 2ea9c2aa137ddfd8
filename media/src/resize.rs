//! Scales converted pictures: for a rendition, or to a still that a browser can show.

use std::marker::PhantomData;

use codec_core::{Picture, Sample};
use ffmpeg_next::{self as av, format::Pixel};

use crate::{
    Error, PictureFormat, Ratio, Result,
    convert::{not_420, planes_of, turn_plane},
    error::During,
    ffi::Scaler,
    format::CHROMA_LEFT,
};

/// The longest side of a still, and its JPEG quality. Stills are kept in the database.
const STILL_SIDE: f64 = 1280.0;
const STILL_QUALITY: u8 = 88;

/// Brings pictures of one format to the size of another. Those that have it are passed on as they are.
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

struct Scaling<S> {
    /// libswscale reads past the ends of rows, so it gets a copy in a frame of FFmpeg's own.
    input: av::frame::Video,
    scaler: Scaler,
    samples: PhantomData<S>,
}

impl<S: Sample> Scaling<S> {
    fn new(from: &PictureFormat, pixel: Pixel, (width, height): (u32, u32)) -> Result<Self> {
        let input = av::frame::Video::new(from.depth.pixel(), from.size().0, from.size().1);
        let is_full = from.color.full_range == Some(true);
        // Chroma keeps its place among the luma samples. libswscale takes it to be centred.
        let is_left = from
            .color
            .chroma_location
            .unwrap_or(CHROMA_LEFT)
            .is_multiple_of(2);
        let left = [(c"src_h_chr_pos", 0), (c"dst_h_chr_pos", 0)];
        let siting = if is_left && pixel == input.format() {
            &left[..]
        } else {
            &[]
        };
        let output = av::frame::Video::new(pixel, width, height);
        Ok(Self {
            scaler: Scaler::new(&input, output, (is_full, is_full), siting)
                .during("set up scaling")?,
            input,
            samples: PhantomData,
        })
    }

    fn run(&mut self, picture: &Picture<'_, S>) -> Result<&av::frame::Video> {
        let mut rows = picture.rows();
        for plane in 0..3 {
            let (stride, height) = (self.input.stride(plane), self.input.plane_height(plane));
            let lines = self
                .input
                .data_mut(plane)
                .chunks_mut(stride)
                .take(height as usize);
            for (line, row) in lines.zip(&mut rows) {
                line[..size_of_val(row)].copy_from_slice(bytemuck::cast_slice(row));
            }
        }
        self.scaler.run(&self.input).during("scale a picture")
    }
}

/// A picture of this format as a JPEG, upright and in its shape.
pub fn still<S: Sample>(format: &PictureFormat, picture: &Picture<'_, S>) -> Result<Vec<u8>> {
    let shape = format
        .display
        .sample_aspect_ratio
        .map_or(1.0, Ratio::to_f64)
        .clamp(0.25, 4.0);
    let sides = [
        f64::from(picture.width()) * shape,
        f64::from(picture.height()),
    ];
    let scale = (STILL_SIDE / sides[0].max(sides[1])).min(1.0);
    let [width, height] = sides.map(|side| ((side * scale).round() as u32).max(8));
    let mut scaling = Scaling::new(format, Pixel::RGBA, (width, height))?;
    let video = scaling.run(picture)?;

    let (turn, mut upright) = (format.shown_turn(), Vec::new());
    let size = if turn.transpose {
        [height, width]
    } else {
        [width, height]
    };
    let pixels: &[[u8; 4]] = video.data(0).as_chunks().0;
    turn_plane(
        pixels,
        video.stride(0) / 4,
        turn,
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
