//! The stored form of what one chunk adds to the thumbnails: a line of JSON, then the pixels of each
//! tile, then the JPEG of its candidate for the poster.

use std::io::{self, BufRead, BufReader, Read};

use media_dsp::{
    Image,
    poster::{Histogram, Rating},
};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

pub(super) struct Piece {
    /// Each with the number of the first tile that it does not stand for: a picture that stays long
    /// stands for several.
    pub(super) tiles: Vec<(usize, Image)>,
    pub(super) poster: Option<(Rating, Vec<u8>)>,
    /// The sum of the pictures' histograms, each weighted by its length and interest.
    pub(super) histogram: Histogram,
}

#[derive(Serialize, Deserialize)]
struct Header {
    /// The number as in [`Piece::tiles`], and the size.
    tiles: Vec<(usize, [u16; 2])>,
    poster: Option<Rating>,
    histogram: Histogram,
}

impl Piece {
    pub(super) fn into_bytes(self) -> Result<Vec<u8>> {
        let (poster, jpeg) = self.poster.unzip();
        let header = Header {
            tiles: (self.tiles.iter())
                .map(|(until, image)| (*until, image.size.map(|side| side as u16)))
                .collect(),
            poster,
            histogram: self.histogram,
        };
        let mut bytes = serde_json::to_vec(&header).map_err(io::Error::from)?;
        bytes.push(b'\n');
        for (_, image) in &self.tiles {
            bytes.extend_from_slice(image.pixels.as_flattened());
        }
        bytes.extend(jpeg.unwrap_or_default());
        Ok(bytes)
    }

    pub(super) fn read(from: &mut dyn Read) -> Result<Self> {
        let (mut from, mut line) = (BufReader::new(from), Vec::new());
        from.read_until(b'\n', &mut line)?;
        let header: Header =
            serde_json::from_slice(&line).map_err(|error| Error::Stored(error.to_string()))?;
        let mut tiles = Vec::new();
        for (until, size) in header.tiles {
            let mut image = Image::black(size.map(usize::from));
            from.read_exact(image.pixels.as_flattened_mut())?;
            tiles.push((until, image));
        }
        let mut jpeg = Vec::new();
        from.read_to_end(&mut jpeg)?;
        Ok(Self {
            tiles,
            poster: header.poster.map(|rating| (rating, jpeg)),
            histogram: header.histogram,
        })
    }
}
