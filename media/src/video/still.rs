//! Makes JPEGs of pictures as a viewer sees them: upright, with square pixels, and in SDR.

use media_dsp::{AnyPicture, Image, Orientation, ToneMapper};

use super::{filters::scale::Scaling, format::PictureFormat};
use crate::{Error, Ratio, Result, packets::Color};

/// The longest side of a still, and its JPEG quality. Stills are kept in the database.
const STILL_SIDE: u32 = 1280;
const STILL_QUALITY: u8 = 88;

/// Encodes a picture of this format as a JPEG, for the dashboard to show.
pub fn still(format: &PictureFormat, picture: AnyPicture<'_>) -> Result<Vec<u8>> {
    let image = ImageMaker::new(format, STILL_SIDE)?.image(picture)?;
    jpeg(&image, STILL_QUALITY)
}

pub(crate) fn jpeg(image: &Image, quality: u8) -> Result<Vec<u8>> {
    (image.jpeg(quality))
        .map_err(|error| Error::Unsupported(format!("a JPEG cannot be made: {error}")))
}

/// Turns pictures of one format into images of one size.
pub(crate) struct ImageMaker {
    scaling: Scaling,
    mapper: ToneMapper,
    orientation: Orientation,
}

impl ImageMaker {
    /// Images have the size at which the pictures are shown, or less if a side would be longer than
    /// `longest_side`.
    pub(crate) fn new(format: &PictureFormat, longest_side: u32) -> Result<Self> {
        let size = square_size(format, longest_side);
        Ok(Self {
            scaling: Scaling::new(format, format.depth.pixel(), size)?,
            mapper: mapper_for_images(format.tagged())?,
            orientation: format.displayed_orientation(),
        })
    }

    pub(crate) fn image(&mut self, picture: AnyPicture<'_>) -> Result<Image> {
        let scaled = self.scaling.run(picture)?;
        Ok(self.mapper.map_to_image(scaled).oriented(self.orientation))
    }
}

/// The even size that gives the pictures square pixels, before they are rotated. One side is
/// stretched and none is squeezed, so it does not matter whether they have been rotated already.
fn square_size(format: &PictureFormat, longest_side: u32) -> (u32, u32) {
    let stretch = (format.display.sample_aspect_ratio).map_or(1.0, Ratio::to_f64);
    let (width, height) = format.size();
    let stretch = stretch.clamp(0.25, 4.0);
    let width = f64::from(width) * stretch.max(1.0);
    let height = f64::from(height) / stretch.min(1.0);
    let scale = (f64::from(longest_side) / width.max(height)).min(1.0);
    let even = |side: f64| (2 * (side * scale / 2.0).round() as u32).max(8);
    (even(width), even(height))
}

fn mapper_for_images(mut format: PictureFormat) -> Result<ToneMapper> {
    // The primaries of SD are so near to BT.709's that most players do not convert them, and an
    // image should match the video beside it.
    if matches!(format.color.primaries, 5..=7 | 22) {
        format.color.primaries = Color::BT709;
    }
    // A matrix that is too rare to convert must not fail a job whose video only passes it on.
    format.tone_mapper().or_else(|_| {
        format.color.matrix = Color::UNSPECIFIED;
        format.tone_mapper()
    })
}

#[cfg(test)]
mod tests {
    use codec_core::Picture;

    use super::*;
    use crate::{Depth, TypedSample};

    fn image_of<S: TypedSample>(format: &PictureFormat, samples: [S; 3]) -> Image {
        let (width, height) = format.size();
        let planes = samples.map(|sample| vec![sample; (width * height) as usize]);
        let planes = planes.each_ref().map(Vec::as_slice);
        let picture = Picture::new(width, height, planes, [width as usize; 3]).unwrap();
        let mut maker = ImageMaker::new(format, 32).unwrap();
        maker.image(S::untyped(picture)).unwrap()
    }

    #[track_caller]
    fn assert_shows(image: &Image, wanted: [u8; 3]) {
        let got = image.pixels[0];
        let is_near = (0..3).all(|at| got[at].abs_diff(wanted[at]) <= 2);
        assert!(is_near, "{got:?} is not {wanted:?}");
    }

    #[test]
    fn image_has_the_colours_that_a_player_shows() {
        const GREEN: [u8; 3] = [0x20, 0xc0, 0x40];
        let (in_bt709, in_bt601) = ([144_u8, 88, 63], [127_u8, 96, 67]);
        for (size, matrix, samples) in [
            ((1280, 720), 2, in_bt709),
            ((720, 480), 2, in_bt601),
            ((1280, 720), 6, in_bt601),
            ((720, 480), 1, in_bt709),
            ((1280, 720), 15, in_bt709),
        ] {
            let color = Color {
                matrix,
                ..Color::default()
            };
            let format = PictureFormat::plain(size, Depth::Eight, color);
            assert_shows(&image_of(&format, samples), GREEN);
        }
    }

    #[test]
    fn image_of_hdr_is_tone_mapped() {
        // Reference white is 58% of PQ's signal and 75% of HLG's.
        for (transfer, white, shown) in [(Color::PQ, 573_u16, 234), (Color::HLG, 721, 223)] {
            let color = Color {
                transfer,
                ..Color::default()
            };
            let format = PictureFormat::plain((64, 64), Depth::Ten, color);
            assert_shows(&image_of(&format, [white, 512, 512]), [shown; 3]);
        }
    }

    #[test]
    fn image_is_upright_with_square_pixels() {
        let mut format = PictureFormat::plain((64, 64), Depth::Eight, Color::default());
        format.display.sample_aspect_ratio = Some(Ratio::new(2, 1));
        assert_eq!(image_of(&format, [128_u8; 3]).size, [32, 16]);
        format.display.matrix = Some([0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30]);
        assert_eq!(image_of(&format, [128_u8; 3]).size, [16, 32]);
    }
}
