//! Transforms the residual of a few blocks at full size, which tells what a picture will cost far
//! better than the small copies can: they have lost its finest detail and its noise.

use std::array;

use super::{Analysis, BLOCK, DIAMOND};
use crate::{
    Sample,
    dsp::{Coefficients, Dsp, Filter, Transform},
    motion::{Motion, Mv},
    picture::{Frame, Plane, Rect, Size, View, ViewMut},
    reconstruct::inter::{References, displaced},
};

/// About how many blocks of a picture are probed, and of one that others lean on most.
const PROBES: usize = 192;
const ANCHOR_PROBES: usize = 768;
/// Magnitudes are counted in half octaves. A coefficient of 1, at 8 bits, falls in this bin.
pub const UNIT_BIN: usize = 6;
pub const BINS: usize = 32;
/// Of two ways to code a block, the one with less above this bin is taken.
const TYPICAL_BIN: usize = 13;

/// How many of a block's coefficients, in all planes, have each magnitude: of the lowest
/// frequencies, and of the others.
pub type Spectrum = [[u16; BINS]; 2];

pub struct Probe {
    pub place: (usize, usize),
    pub spectrum: Spectrum,
}

/// Probes another spread of blocks for each `index`.
pub fn probe<S: Sample>(
    dsp: Dsp,
    (index, source): (u64, &Frame<S>),
    analysis: &Analysis,
    references: [&Frame<S>; 2],
) -> Vec<Probe> {
    const GOLDEN: u32 = 0x9e37_79b9;
    let blocks = analysis.blocks.size();
    let wanted = if analysis.spans[1] == 0 {
        ANCHOR_PROBES
    } else {
        PROBES
    };
    let limit = u32::MAX / (blocks.area() / wanted).max(1) as u32;
    let first = (index as u32).wrapping_mul(blocks.area() as u32);
    let is_chosen =
        |&(number, _): &(usize, _)| first.wrapping_add(number as u32).wrapping_mul(GOLDEN) <= limit;
    let mut prober = Prober {
        dsp,
        source,
        references: References(references.map(|frame| vec![frame])),
        coefficients: Coefficients::ZERO,
        prediction: [S::default(); BLOCK * BLOCK],
    };
    let chosen = blocks.positions().enumerate().filter(is_chosen);
    chosen
        .map(|(_, place)| prober.probe(analysis, place))
        .collect()
}

struct Prober<'a, S> {
    dsp: Dsp,
    source: &'a Frame<S>,
    references: References<'a, S>,
    coefficients: Coefficients,
    prediction: [S; BLOCK * BLOCK],
}

impl<S: Sample> Prober<'_, S> {
    fn probe(&mut self, analysis: &Analysis, (x, y): (usize, usize)) -> Probe {
        let (block, area) = (
            analysis.blocks[(x, y)],
            Rect::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK),
        );
        let mut vectors = (0..2)
            .filter(|&list| block.uses[list])
            .map(|list| (list, self.refine(list, area, block.vectors[list])));
        let motion = vectors.next().map(|(list, mv)| {
            let first = Motion::uni(list, 0, mv);
            vectors
                .next()
                .map_or(first, |(list, mv)| first.with(list, 0, mv))
        });

        let quarters =
            [(0, 0), (8, 0), (0, 8), (8, 8)].map(|(x, y)| Rect::new(area.x + x, area.y + y, 8, 8));
        let ways = [&[area][..], &quarters].map(|parts| {
            let mut spectrum = Spectrum::default();
            parts
                .iter()
                .for_each(|&part| self.count(motion, 0, part, &mut spectrum));
            spectrum
        });
        let excess = |spectrum: &Spectrum| -> usize {
            let bins = spectrum
                .iter()
                .flat_map(|band| (1..).zip(&band[TYPICAL_BIN..]));
            bins.map(|(by, &count)| by * usize::from(count)).sum()
        };
        let mut spectrum = ways[usize::from(excess(&ways[1]) < excess(&ways[0]))];
        (1..3).for_each(|plane| self.count(motion, plane, area, &mut spectrum));

        Probe {
            place: (x, y),
            spectrum,
        }
    }

    /// A step in each direction, since a vector found at half size is seldom exact.
    fn refine(&mut self, list: usize, area: Rect, start: Mv) -> Mv {
        let (reference, own) = (
            &self.references.0[list][0].planes[0],
            &self.source.planes[0],
        );
        let mut error = |mv: Mv| {
            let target = ViewMut::new(&mut self.prediction, BLOCK);
            self.dsp.predict_uni(
                displaced(reference, Filter::of_plane(0), area, mv),
                area.size(),
                target,
            );
            self.dsp.sse(
                own.view(area.x, area.y),
                View::new(&self.prediction, BLOCK),
                area.size(),
            )
        };
        let first = (error(start), start);
        let better = |best: (u32, Mv), step: Mv| match error(best.1 + step) {
            error if error < best.0 => (error, best.1 + step),
            _ => best,
        };
        DIAMOND.into_iter().fold(first, better).1
    }

    /// Adds the coefficients of one plane of a luma square.
    fn count(&mut self, motion: Option<Motion>, plane: usize, area: Rect, spectrum: &mut Spectrum) {
        let (part, own) = (area.of_plane(plane), &self.source.planes[plane]);
        match motion {
            Some(motion) => {
                let target = ViewMut::new(&mut self.prediction, BLOCK);
                self.references
                    .predict(self.dsp, motion, plane, area, target);
            }
            None => self.prediction = intra(self.dsp, own, part),
        }
        let log2 = part.w.ilog2() as usize;
        let prediction = View::new(&self.prediction, BLOCK);
        self.dsp.forward(
            own.view(part.x, part.y),
            prediction,
            Transform::new(log2, false),
            &mut self.coefficients,
        );
        // The transform of half the side has twice the gain.
        let gain = BLOCK.ilog2() as usize - log2;
        for (at, coefficient) in self.coefficients.0[..part.size().area()].iter().enumerate() {
            let is_high = (at >> log2) + (at & (part.w - 1)) >= part.w / 2;
            let magnitude = f32::from((coefficient.unsigned_abs() >> gain).max(1));
            spectrum[usize::from(is_high)]
                [(magnitude.to_bits() - 1.0_f32.to_bits()) as usize >> 22] += 1;
        }
    }
}

/// The best of a few plain predictions from the samples above and to the left.
fn intra<S: Sample>(dsp: Dsp, plane: &Plane<S>, part: Rect) -> [S; BLOCK * BLOCK] {
    let around = plane.view_signed(part.x as i32 - 1, part.y as i32 - 1);
    let above: [i32; BLOCK] =
        array::from_fn(|x| around.row(0, part.w + 1)[1 + x.min(part.w - 1)].get());
    let left: [i32; BLOCK] = array::from_fn(|y| around.row(1 + y.min(part.h - 1), 1)[0].get());
    let mean = (above[..part.w].iter().chain(&left[..part.h]).sum::<i32>()) / (2 * part.w as i32);
    let predictions: [[S; BLOCK * BLOCK]; 3] = [
        [S::new(mean); BLOCK * BLOCK],
        array::from_fn(|at| S::new(above[at % BLOCK])),
        array::from_fn(|at| S::new(left[at / BLOCK])),
    ];
    let costs = predictions.each_ref().map(|prediction| {
        dsp.satd(
            plane.view(part.x, part.y),
            View::new(prediction, BLOCK),
            Size::square(part.w),
        )
    });
    predictions[(0..3).min_by_key(|&way| costs[way]).unwrap_or(0)]
}
