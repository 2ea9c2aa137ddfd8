//! Takes tiles, and a candidate for the poster, from the pictures of one chunk.

use std::{mem, ops::Range};

use bytemuck::cast_slice;
use codec_core::{Picture, Sample};

use super::{
    piece::Piece,
    poster::{self, Histogram, Luma, Rating},
    schedule::Schedule,
};
use crate::{
    AnyPicture, Depth, PictureFormat, Result,
    video::{Image, ImageMaker},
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
    tile_maker: Maker,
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
            tile_maker: Maker::new(&format, TILE_SIDE)?,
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
        let rows: Vec<&[u8]> = match picture {
            AnyPicture::Eight(picture) => picture.rows().collect(),
            AnyPicture::Ten(picture) => picture.rows().map(cast_slice).collect(),
        };
        let mut planes = mem::take(&mut self.spare);
        self.pack(&rows, &mut planes);
        let luma = self.luma_of(&planes);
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
                let image = Maker::new(&self.format, POSTER_SIDE)?.image(&self.format, &planes)?;
                Some((rating, image.jpeg(POSTER_QUALITY)?))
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
            let tile = self.tile_maker.image(&self.format, &held.planes)?;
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

    /// Copies the part of a picture that the format covers, from its top left corner.
    fn pack(&self, rows: &[&[u8]], planes: &mut Vec<u16>) {
        let (width, height) = self.format.size();
        let (width, height) = match self.format.depth {
            Depth::Eight => (width as usize, height as usize),
            Depth::Ten => (2 * width as usize, height as usize),
        };
        planes.resize((width * height * 3 / 2).div_ceil(2), 0);
        let (luma, chroma) = rows.split_at(rows.len() / 2);
        let (cb, cr) = chroma.split_at(chroma.len() / 2);
        let mut rest: &mut [u8] = bytemuck::cast_slice_mut(planes);
        for (rows, halved) in [(luma, 0), (cb, 1), (cr, 1)] {
            for row in &rows[..height >> halved] {
                let (line, after) = rest.split_at_mut(width >> halved);
                line.copy_from_slice(&row[..line.len()]);
                rest = after;
            }
        }
    }

    fn luma_of(&self, planes: &[u16]) -> Luma {
        let (width, height) = self.format.size();
        let (size, bytes) = (
            [width as usize, height as usize],
            cast_slice::<_, u8>(planes),
        );
        let (black, range) = match self.format.color.full_range {
            Some(true) => (0.0, 255.0),
            _ => (16.0, 219.0),
        };
        Luma::sample(size, &|x, y| {
            let code = match self.format.depth {
                Depth::Eight => f64::from(bytes[y * size[0] + x]),
                Depth::Ten => f64::from(planes[y * size[0] + x]) / 4.0,
            };
            (code - black) / range
        })
    }
}

/// Makes images of held pictures of either depth.
enum Maker {
    Eight(ImageMaker<u8>),
    Ten(ImageMaker<u16>),
}

impl Maker {
    fn new(format: &PictureFormat, longest_side: u32) -> Result<Self> {
        Ok(match format.depth {
            Depth::Eight => Self::Eight(ImageMaker::new(format, longest_side)?),
            Depth::Ten => Self::Ten(ImageMaker::new(format, longest_side)?),
        })
    }

    fn image(&mut self, format: &PictureFormat, planes: &[u16]) -> Result<Image> {
        match self {
            Self::Eight(maker) => maker.image(&unpack(format, planes)?),
            Self::Ten(maker) => maker.image(&unpack(format, planes)?),
        }
    }
}

fn unpack<'a, S: Sample>(format: &PictureFormat, planes: &'a [u16]) -> Result<Picture<'a, S>> {
    let (width, height) = format.size();
    let (luma, chroma) = cast_slice(planes).split_at((width * height) as usize);
    let (cb, cr) = chroma.split_at(luma.len() / 4);
    let strides = [width, width / 2, width / 2].map(|stride| stride as usize);
    Ok(Picture::new(width, height, [luma, cb, cr], strides)?)
}
