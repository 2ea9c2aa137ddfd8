//! Judges how good a poster a picture would make, from a sparse grid of its luma samples.
//!
//! A good one has many tones, contrast and a middling exposure, which black, flat and title frames
//! lack. It differs little from its neighbours, unlike a frame of a fade, a cut or a fast pan. And
//! it has the tones of the video around it.

use bytemuck::cast_slice;
use serde::{Deserialize, Serialize};

use crate::AnyPicture;

/// The grid has this many samples each way.
const GRID: usize = 48;
const BINS: usize = 32;
/// The standard deviation of luma, from 0 to 1, that earns half of the credit for contrast.
const FAIR_CONTRAST: f64 = 0.1;
/// What a flat picture earns, so that a grey or coloured one is still better than a black one.
const FLAT_INTEREST: f64 = 1e-4;
/// A mean luma that moves by this much in a second halves the score: a fade of about 3 s.
const FADE_RATE: f64 = 0.15;
/// So does a mean difference from a neighbour of this share of the picture's contrast.
const MOTION: f64 = 0.25;
/// A picture that stays longer than this many seconds is a slide, and its neighbours count less.
const SLIDE_SECONDS: f64 = 0.1;

/// The grid's luma, from 0 for black to 1 for white.
pub struct Luma {
    samples: Vec<f64>,
    mean: f64,
    deviation: f64,
}

impl Luma {
    /// Takes the grid from a picture.
    pub fn sample(picture: AnyPicture<'_>, is_full_range: bool) -> Self {
        let (black, range) = if is_full_range {
            (0.0, 255.0)
        } else {
            (16.0, 219.0)
        };
        let (rows, (width, height)) = (picture.rows(), picture.size());
        let (width, height) = (width as usize, height as usize);
        let at = |x: usize, y: usize| {
            let code = match picture {
                AnyPicture::Eight(_) => f64::from(rows[y][x]),
                AnyPicture::Ten(_) => f64::from(cast_slice::<_, u16>(rows[y])[x]) / 4.0,
            };
            (code - black) / range
        };
        let place = |step: usize, side: usize| (2 * step + 1) * side / (2 * GRID);
        let samples: Vec<f64> = (0..GRID * GRID)
            .map(|cell| at(place(cell % GRID, width), place(cell / GRID, height)).clamp(0.0, 1.0))
            .collect();
        let average = mean(samples.iter().copied());
        let squares = (samples.iter()).map(|luma| (luma - average) * (luma - average));
        Self {
            mean: average,
            deviation: mean(squares).sqrt(),
            samples,
        }
    }

    pub fn histogram(&self) -> Histogram {
        let mut bins = [0.0; BINS];
        for luma in &self.samples {
            bins[((luma * BINS as f64) as usize).min(BINS - 1)] += 1.0 / (GRID * GRID) as f64;
        }
        Histogram(bins)
    }

    /// How much the picture shows, from 0 for a black one to about 1.
    pub fn interest(&self, histogram: &Histogram) -> f64 {
        let contrast = self.deviation / (self.deviation + FAIR_CONTRAST);
        let off_centre = (2.0 * self.mean - 1.0) * (2.0 * self.mean - 1.0);
        (FLAT_INTEREST + histogram.entropy() * contrast) * (1.0 - off_centre * off_centre)
    }

    /// How little changes from this picture to the `next`, which comes `seconds` later: from 0 to 1.
    pub fn steadiness(&self, next: &Self, seconds: f64) -> f64 {
        let seconds = seconds.max(1e-3);
        let fade = (next.mean - self.mean).abs() / seconds;
        let differences = (self.samples.iter().zip(&next.samples)).map(|(a, b)| (a - b).abs());
        let motion = mean(differences) / self.deviation.max(next.deviation).max(1e-3);
        let motion = motion * (SLIDE_SECONDS / seconds).min(1.0);
        1.0 / ((1.0 + fade / FADE_RATE) * (1.0 + motion / MOTION))
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    values.sum::<f64>() / (GRID * GRID) as f64
}

/// How luma is distributed. That of one picture adds up to 1.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Histogram([f64; BINS]);

impl Histogram {
    pub fn add(&mut self, other: &Self, weight: f64) {
        for (bin, more) in self.0.iter_mut().zip(other.0) {
            *bin += weight * more;
        }
    }

    /// From 0 to 1.
    fn entropy(&self) -> f64 {
        let used = self.0.iter().filter(|&&share| share > 0.0);
        let bits: f64 = used.map(|&share| -share * libm::log2(share)).sum();
        bits.max(0.0) / f64::from(BINS.ilog2())
    }
}

/// What is known of a picture that may become the poster.
#[derive(Clone, Serialize, Deserialize)]
pub struct Rating {
    /// Its worth by itself, from 0 to 1.
    pub score: f64,
    pub histogram: Histogram,
}

impl Rating {
    /// The score, reduced by as much as the picture's tones differ from those of the `whole`.
    fn score_within(&self, whole: &Histogram) -> f64 {
        let total = whole.0.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let shares = self.histogram.0.iter().zip(whole.0);
        let common: f64 = shares.map(|(own, all)| own.min(all / total)).sum();
        self.score * common
    }
}

/// The best of the candidates for a video with this histogram, and of equals the first.
pub fn best<T>(candidates: Vec<(Rating, T)>, whole: &Histogram) -> Option<(Rating, T)> {
    let rank = |rating: &Rating| rating.score_within(whole);
    (candidates.into_iter()).reduce(|best, next| match rank(&next.0) > rank(&best.0) {
        true => next,
        false => best,
    })
}
