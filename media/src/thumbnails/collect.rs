//! Takes tiles, and a candidate for the poster, from the pictures of one chunk.

use std::{mem, ops::Range};

use bytemuck::{cast_slice, cast_slice_mut};
use codec_core::{Picture, Sample};
use media_dsp::{
    Image,
    poster::{self, Histogram, Luma, Rating},
};

use super::{piece::Piece, schedule::Schedule};
use crate::{
    AnyPicture, Depth, PictureFormat, Result,
    video::{ImageMaker, jpeg},
};

/// The longest side of a tile. At 16:9 and 4:3 both sides are whole blocks of JPEG, so that no
/// colour bleeds from one tile into the next.
const TILE_SIDE: u32 = 256;
const POSTER_SIDE: u32 = 1920;
const POSTER_QUALITY: u8 = 88;
/// At most this many chunks, spread evenly, offer a poster. Each offer costs a large JPEG.
const POSTER_OFFERS: u32 = 64;
/// The best picture of each of so many parts of a chunk is kept, until the chunk's end shows which
/// of them is typical.
const PARTS: usize = 4;
/// This share of a video at either end is often logos and credits, and its scores are multiplied by
/// [`MARGIN_WEIGHT`].
const MARGIN: f64 = 0.05;
const MARGIN_WEIGHT: f64 = 0.75;

/// Collects one chunk's piece of the thumbnails.
pub struct Collector {
    /// That of the held pictures. For stereo, they are the left views.
    format: PictureFormat,
    duration: f64,
    span: Range<f64>,
    moments: Vec<f64>,
    /// The latest picture. What it is good for is known only once the next one says when it ends.
    latest: Option<Held>,
    /// A buffer to use again.
    spare: Vec<u16>,
    tile_maker: ImageMaker,
    tiles: Vec<(usize, Image)>,
    offers_poster: bool,
    candidates: [Option<(Rating, Vec<u16>)>; PARTS],
    histogram: Histogram,
}

struct Held {
    /// The three planes, packed. Samples of either depth are aligned in it.
    planes: Vec<u16>,
    luma: Luma,
    start: f64,
    /// How steady the step to it was from the picture before, if this chunk has that.
    steadiness: Option<f64>,
}

impl Collector {
    /// A collector for the chunk that covers `span` of an output that lasts `duration`. All times
    /// are in seconds from the start of the output.
    pub fn new(format: &PictureFormat, span: Range<f64>, duration: f64) -> Result<Self> {
        let format = format.of_one_view();
        let offer = |at: u32| (f64::from(at) + 0.5) * duration / f64::from(POSTER_OFFERS);
        Ok(Self {
            tile_maker: ImageMaker::new(&format, TILE_SIDE)?,
            format,
            duration,
            moments: Schedule::new(duration).moments(),
            latest: None,
            spare: Vec::new(),
            tiles: Vec::new(),
            // The first chunk always offers one, in case the others turn out to have no pictures.
            offers_poster: span.start <= 0.0
                || (0..POSTER_OFFERS).any(|at| span.contains(&offer(at))),
            span,
            candidates: Default::default(),
            histogram: Histogram::default(),
        })
    }

    /// Takes the chunk's next picture, which is in the collector's format.
    pub fn push(&mut self, time: f64, picture: AnyPicture<'_>) -> Result<()> {
        let mut planes = mem::take(&mut self.spare);
        pack(&self.format, picture, &mut planes);
        let is_full_range = self.format.color.full_range == Some(true);
        let luma = Luma::sample(unpack(&self.format, &planes)?, is_full_range);
        let (start, steadiness) = match self.latest.take() {
            // The first chunk stands for the time before its first picture too.
            None => (time.min(self.span.start), None),
            Some(before) => {
                let steadiness = before.luma.steadiness(&luma, time - before.start);
                self.settle(before, time, Some(steadiness))?;
                (time, Some(steadiness))
            }
        };
        self.latest = Some(Held {
            planes,
            luma,
            start,
            steadiness,
        });
        Ok(())
    }

    /// The piece, unless the chunk adds nothing. Its last picture ends at `end`.
    pub fn finish(mut self, end: f64) -> Result<Option<Vec<u8>>> {
        if let Some(last) = self.latest.take() {
            self.settle(last, end, None)?;
        }
        let candidates = self.candidates.into_iter().flatten().collect();
        let poster = match poster::best(candidates, &self.histogram) {
            Some((rating, planes)) => {
                let image = ImageMaker::new(&self.format, POSTER_SIDE)?
                    .image(unpack(&self.format, &planes)?)?;
                Some((rating, jpeg(&image, POSTER_QUALITY)?))
            }
            None if self.tiles.is_empty() => return Ok(None),
            None => None,
        };
        let piece = Piece {
            tiles: self.tiles,
            poster,
            histogram: self.histogram,
        };
        piece.into_bytes().map(Some)
    }

    /// Makes what can be made of a picture, now that its end and the step to the next are known.
    fn settle(&mut self, held: Held, end: f64, steadiness: Option<f64>) -> Result<()> {
        let [first, until] =
            [held.start, end].map(|time| self.moments.partition_point(|&moment| moment < time));
        if first < until {
            let tile = self.tile_maker.image(unpack(&self.format, &held.planes)?)?;
            self.tiles.push((until, tile));
        }

        let histogram = held.luma.histogram();
        let interest = held.luma.interest(&histogram);
        (self.histogram).add(&histogram, interest * (end - held.start).max(0.0));
        let steps = [held.steadiness, steadiness].into_iter().flatten();
        let mut score = interest * steps.fold(1.0, f64::min);
        if !(MARGIN..1.0 - MARGIN).contains(&(held.start.midpoint(end) / self.duration)) {
            score *= MARGIN_WEIGHT;
        }
        let progress = (held.start - self.span.start) / (self.span.end - self.span.start);
        let best = &mut self.candidates[((progress * PARTS as f64) as usize).min(PARTS - 1)];
        let is_better = best.as_ref().is_none_or(|(best, _)| score > best.score);
        self.spare = match self.offers_poster && is_better {
            true => {
                let beaten = best.replace((Rating { score, histogram }, held.planes));
                beaten.map_or(Vec::new(), |(_, planes)| planes)
            }
            false => held.planes,
        };
        Ok(())
    }
}

/// Copies the part of a picture that the format covers, from its top left corner.
fn pack(format: &PictureFormat, picture: AnyPicture<'_>, planes: &mut Vec<u16>) {
    let (width, height) = format.size();
    let stride = match format.depth {
        Depth::Eight => width as usize,
        Depth::Ten => 2 * width as usize,
    };
    let area = stride * height as usize;
    if planes.is_empty() {
        *planes = vec![0; (area * 3 / 2).div_ceil(2)];
    }
    let (luma, chroma) = cast_slice_mut(planes).split_at_mut(area);
    let (cb, cr) = chroma[..area / 2].split_at_mut(area / 4);
    picture.copy_plane(0, luma, stride);
    picture.copy_plane(1, cb, stride / 2);
    picture.copy_plane(2, cr, stride / 2);
}

fn unpack<'a>(format: &PictureFormat, planes: &'a [u16]) -> Result<AnyPicture<'a>> {
    fn typed<S: Sample>((width, height): (u32, u32), planes: &[u16]) -> Result<Picture<'_, S>> {
        let (luma, chroma) = cast_slice(planes).split_at((width * height) as usize);
        let (cb, cr) = chroma.split_at(luma.len() / 4);
        let strides = [width, width / 2, width / 2].map(|stride| stride as usize);
        Ok(Picture::new(width, height, [luma, cb, cr], strides)?)
    }
    match format.depth {
        Depth::Eight => typed(format.size(), planes).map(AnyPicture::Eight),
        Depth::Ten => typed(format.size(), planes).map(AnyPicture::Ten),
    }
}
