//! Tone-maps PQ and HLG pictures to 8-bit BT.709.
//!
//! Samples become display light as BT.2100 defines it, with BT.2408's reference white as SDR's
//! white. That light is brought into BT.709's gamut, its highlights are rolled off, and it is coded
//! for a BT.1886 display. A pixel depends only on its samples, its place and the format, so chunks
//! match at their seams and every machine gives the same bytes.

mod colorimetry;
mod render;
mod transfer;

use bytemuck::cast_slice;
use codec_core::Picture;

use self::render::{BT709_WEIGHTS, Renderer, Row, dot};
use crate::{AnyPicture, Color, Image};

/// The order in which the pixels of a 4x4 block round up. Ordered dither keeps gradients from
/// banding in 8 bits, and since it stands still, an encoder pays little for it.
const BAYER: [[u8; 4]; 4] = [[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]];

/// What the samples of a picture stand for.
#[derive(Clone, Copy)]
pub struct Signal {
    /// With nothing left unspecified.
    pub color: Color,
    /// Otherwise they have eight.
    pub has_ten_bits: bool,
    /// In cd/m², if the source states it.
    pub peak_luminance: Option<f64>,
}

/// The H.273 code of a matrix that cannot be converted.
#[derive(Debug)]
pub struct UnknownMatrix(pub u8);

/// Converts pictures to 8-bit BT.709 of limited range. Those that are SDR already keep their
/// brightness, and only change their matrix, primaries, range and depth.
pub struct ToneMapper {
    has_ten_bits: bool,
    renderer: Renderer,
    /// The two rows that share a row of chroma.
    rendered: [Row; 2],
    /// Each row of [`BAYER`] as offsets from -½ to ½, repeated to the picture's width.
    dither: [Vec<f32>; 4],
    planes: [Vec<u8>; 3],
}

impl ToneMapper {
    /// A mapper for pictures of this signal, and of any size.
    pub fn new(signal: Signal) -> Result<Self, UnknownMatrix> {
        Ok(Self {
            has_ten_bits: signal.has_ten_bits,
            renderer: Renderer::new(signal)?,
            rendered: Default::default(),
            dither: Default::default(),
            planes: Default::default(),
        })
    }

    /// The picture in SDR.
    ///
    /// # Panics
    /// If its depth is not that of the signal.
    pub fn map(&mut self, picture: AnyPicture<'_>) -> Picture<'_, u8> {
        let (width, height) = picture.size();
        self.fill_planes(&self.rows_of(picture), width as usize);
        let planes = self.planes.each_ref().map(Vec::as_slice);
        let strides = [width, width / 2, width / 2].map(|stride| stride as usize);
        Picture::new(width, height, planes, strides).expect("the size is that of a picture")
    }

    /// As [`map`](Self::map), but in R'G'B'.
    pub fn map_to_image(&mut self, picture: AnyPicture<'_>) -> Image {
        let (width, height) = picture.size();
        Image {
            size: [width as usize, height as usize],
            pixels: self.pixels(&self.rows_of(picture)),
        }
    }

    fn rows_of<'a>(&self, picture: AnyPicture<'a>) -> Vec<&'a [u8]> {
        assert_eq!(matches!(picture, AnyPicture::Ten(_)), self.has_ten_bits);
        picture.rows()
    }

    /// Renders the two rows of luma that belong to a row of chroma.
    fn render_pair(&mut self, rows: &[&[u8]], pair: usize) {
        let (luma, chroma) = rows.split_at(rows.len() / 2);
        let (cb, cr) = chroma.split_at(chroma.len() / 2);
        for (row, &luma) in self.rendered.iter_mut().zip(&luma[2 * pair..]) {
            let samples = [luma, cb[pair], cr[pair]];
            match self.has_ten_bits {
                false => self.renderer.render::<u8>(samples, row),
                true => self.renderer.render::<u16>(samples.map(cast_slice), row),
            }
        }
    }

    fn fill_planes(&mut self, rows: &[&[u8]], width: usize) {
        for (offsets, order) in self.dither.iter_mut().zip(BAYER) {
            let offset = |x: usize| (f32::from(order[x % 4]) - 7.5) / 16.0;
            offsets.extend((offsets.len()..width).map(offset));
        }
        self.planes.iter_mut().for_each(Vec::clear);
        for pair in 0..rows.len() / 4 {
            self.render_pair(rows, pair);
            let [luma, cb, cr] = &mut self.planes;
            for (y, row) in (2 * pair..).zip(&self.rendered) {
                append_luma(row, &self.dither[y % 4], luma);
            }
            append_chroma(&mut self.rendered, &self.dither[pair % 4], [cb, cr]);
        }
    }

    fn pixels(&mut self, rows: &[&[u8]]) -> Vec<[u8; 3]> {
        let mut pixels = Vec::new();
        for pair in 0..rows.len() / 4 {
            self.render_pair(rows, pair);
            for row in &self.rendered {
                pixels.extend(signals(row).map(|pixel| pixel.map(|part| round(255.0 * part))));
            }
        }
        pixels
    }
}

fn signals([red, green, blue]: &Row) -> impl Iterator<Item = [f32; 3]> {
    (red.iter().zip(green).zip(blue)).map(|((&red, &green), &blue)| [red, green, blue])
}

fn append_luma(row: &Row, dither: &[f32], plane: &mut Vec<u8>) {
    let weights = BT709_WEIGHTS.map(|weight| 219.0 * weight);
    let sample = |(pixel, offset)| round(16.0 + dot(weights, pixel) + offset);
    plane.extend(signals(row).zip(dither).map(sample));
}

/// Appends the mean Cb and Cr of each 2x2 block. The rows are used up.
fn append_chroma([upper, lower]: &mut [Row; 2], dither: &[f32], planes: [&mut Vec<u8>; 2]) {
    for (upper, lower) in upper.iter_mut().zip(lower) {
        for (sum, above) in lower.iter_mut().zip(&*upper) {
            *sum += above;
        }
        upper.clear();
        upper.extend((lower.as_chunks().0.iter()).map(|[left, right]| left + right));
    }
    let [red, green, blue] = BT709_WEIGHTS;
    let differences = [
        [-red, -green, 1.0 - blue].map(|part| part / (1.0 - blue)),
        [1.0 - red, -green, -blue].map(|part| part / (1.0 - red)),
    ];
    for (plane, difference) in planes.into_iter().zip(differences) {
        // Chroma reaches 112 to either side, and each sum is of four pixels.
        let weights = difference.map(|part| part * 112.0 / 4.0);
        let sample = |(sum, offset)| round(128.0 + dot(weights, sum) + offset);
        plane.extend(signals(upper).zip(dither).map(sample));
    }
}

/// The nearest integer to a value from 0 to 255. Adding 2²³ leaves it in the float's lowest bits,
/// which vectorises where a saturating cast does not.
#[inline]
fn round(value: f32) -> u8 {
    (value + 8_388_608.0).to_bits() as u8
}
