//! Tone-maps PQ and HLG pictures to 8-bit BT.709.
//!
//! Samples become display light as BT.2100 defines it, with BT.2408's reference white as SDR's
//! white. That light is brought into BT.709's gamut, its highlights are rolled off, and it is coded
//! for a BT.1886 display. A pixel depends only on its samples, its place and the format, so chunks
//! match at their seams and every machine gives the same bytes.

mod colorimetry;
mod render;
#[cfg(test)]
mod tests;
mod transfer;

use bytemuck::cast_slice;
use codec_core::{Picture, Sample};

use self::render::{BT709_WEIGHTS, Renderer, Row, dot};
use super::convert::{depth_of, not_420};
use crate::{
    Result,
    packets::Color,
    video::format::{Depth, PictureFormat},
};

/// The order in which the pixels of a 4x4 block round up. Ordered dither keeps gradients from
/// banding in 8 bits, and since it stands still, an encoder pays little for it.
const BAYER: [[u8; 4]; 4] = [[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]];

impl PictureFormat {
    /// Whether the transfer function is PQ or HLG.
    pub fn is_hdr(&self) -> bool {
        self.color.is_hdr()
    }

    /// The format of what a [`ToneMapper`] makes of these pictures: the same size, in 8-bit BT.709
    /// of limited range, with no HDR metadata.
    pub fn tone_mapped(&self) -> Self {
        let mut format = self.clone();
        format.depth = Depth::Eight;
        format.color = Color {
            primaries: Color::BT709,
            transfer: Color::BT709,
            matrix: Color::BT709,
            full_range: Some(false),
            ..self.color
        };
        format.display = self.display.without_hdr();
        format
    }
}

/// Converts pictures to their [tone-mapped](PictureFormat::tone_mapped) format. Those that are SDR
/// already keep their brightness, and only change their matrix, primaries, range and depth.
pub struct ToneMapper {
    depth: Depth,
    renderer: Renderer,
    /// The two rows that share a row of chroma.
    rendered: [Row; 2],
    /// Each row of [`BAYER`] as offsets from -½ to ½, repeated to the picture's width.
    dither: [Vec<f32>; 4],
    planes: [Vec<u8>; 3],
}

impl ToneMapper {
    /// A mapper for pictures with the depth and colour of `from`, and of any size.
    pub fn new(from: &PictureFormat) -> Result<Self> {
        Ok(Self {
            depth: from.depth,
            renderer: Renderer::new(from)?,
            rendered: Default::default(),
            dither: Default::default(),
            planes: Default::default(),
        })
    }

    /// The picture in SDR.
    pub fn map<'a, S: Sample>(&'a mut self, picture: &Picture<'_, S>) -> Result<Picture<'a, u8>> {
        let (width, height) = (picture.width(), picture.height());
        let rows = self.rows_of(picture)?;
        self.fill_planes(&rows, width as usize);
        let planes = self.planes.each_ref().map(Vec::as_slice);
        let strides = [width, width / 2, width / 2].map(|stride| stride as usize);
        Ok(Picture::new(width, height, planes, strides)?)
    }

    /// The picture in SDR, as rows of full-range R'G'B' pixels.
    pub(crate) fn map_to_rgb<S: Sample>(
        &mut self,
        picture: &Picture<'_, S>,
    ) -> Result<Vec<[u8; 3]>> {
        let rows = self.rows_of(picture)?;
        Ok(self.pixels(&rows))
    }

    /// The rows of all planes as bytes, so that the loops over them are not generic, and are
    /// compiled with this crate's optimisation.
    fn rows_of<'a, S: Sample>(&self, picture: &Picture<'a, S>) -> Result<Vec<&'a [u8]>> {
        match depth_of::<S>() == self.depth {
            true => Ok(picture.rows().map(cast_slice).collect()),
            false => Err(not_420()),
        }
    }

    /// Renders the two rows of luma that belong to a row of chroma.
    fn render_pair(&mut self, rows: &[&[u8]], pair: usize) {
        let (luma, chroma) = rows.split_at(rows.len() / 2);
        let (cb, cr) = chroma.split_at(chroma.len() / 2);
        for (row, &luma) in self.rendered.iter_mut().zip(&luma[2 * pair..]) {
            let samples = [luma, cb[pair], cr[pair]];
            match self.depth {
                Depth::Eight => self.renderer.render::<u8>(samples, row),
                Depth::Ten => self.renderer.render::<u16>(samples.map(cast_slice), row),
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
