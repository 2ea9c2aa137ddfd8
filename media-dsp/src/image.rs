//! An image in R'G'B', and its JPEG.

use jpeg_encoder::{ColorType, Encoder, EncodingError};

use crate::{Orientation, orient_plane};

/// Rows of full-range R'G'B' pixels.
pub struct Image {
    /// The width and the height.
    pub size: [usize; 2],
    /// Row by row.
    pub pixels: Vec<[u8; 3]>,
}

impl Image {
    /// A black image.
    pub fn black(size: [usize; 2]) -> Self {
        let pixels = vec![[0; 3]; size[0] * size[1]];
        Self { size, pixels }
    }

    /// The image, rotated and mirrored.
    pub fn oriented(&self, orientation: Orientation) -> Self {
        let [width, height] = self.size;
        let mut oriented = Self::black(match orientation.transpose {
            true => [height, width],
            false => [width, height],
        });
        let Self { size, pixels } = &mut oriented;
        orient_plane(&self.pixels, width, orientation, *size, pixels);
        oriented
    }

    /// Encodes it, at a `quality` from 1 to 100.
    pub fn jpeg(&self, quality: u8) -> Result<Vec<u8>, EncodingError> {
        let (mut jpeg, [width, height]) = (Vec::new(), self.size.map(|side| side as u16));
        let bytes = self.pixels.as_flattened();
        Encoder::new(&mut jpeg, quality).encode(bytes, width, height, ColorType::Rgb)?;
        Ok(jpeg)
    }
}
