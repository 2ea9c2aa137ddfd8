//! Samples the spectrum of a picture's residual, from which rate control forecasts its bits.
//!
//! A few blocks are predicted and transformed at full size, and their coefficients are counted by
//! magnitude. That tells the cost far better than lowres pictures can, as those have lost the
//! finest detail and the noise.

use std::array;

use crate::{
    Sample,
    dsp::{Coefficients, Dsp, Filter, Transform},
    encoder::shared::{
        Analysis, BLOCK, BlockSpectrum, Fade, Spectrum,
        diamond::{self, FirstDirection},
    },
    motion::{Motion, Mv},
    picture::{Frame, Plane, Rect, Size, Strided, StridedMut},
    reconstruct::inter::{References, reference_block},
    syntax::weights::WeightTable,
};

/// About how many blocks of a picture are sampled. Keyframes and anchors get more.
const SAMPLED_BLOCKS: usize = 192;
const SAMPLED_ANCHOR_BLOCKS: usize = 768;
/// Luma is transformed as one 16x16 block and as four of 8x8. The size that leaves less above this
/// bin counts.
const TYPICAL_BIN: usize = 13;

/// Samples evenly spread blocks, which differ with the picture's `index`.
pub fn sample<S: Sample>(
    dsp: Dsp,
    (index, source): (u64, &Frame<S>),
    analysis: &Analysis,
    references: [&Frame<S>; 2],
) -> Vec<BlockSpectrum> {
    const GOLDEN: u32 = 0x9e37_79b9;
    let blocks = analysis.blocks.size();
    let wanted = if analysis.poc_distances[1] == 0 {
        SAMPLED_ANCHOR_BLOCKS
    } else {
        SAMPLED_BLOCKS
    };
    let limit = u32::MAX / (blocks.area() / wanted).max(1) as u32;
    let first = (index as u32).wrapping_mul(blocks.area() as u32);
    let is_chosen =
        |&(number, _): &(usize, _)| first.wrapping_add(number as u32).wrapping_mul(GOLDEN) <= limit;
    let weights = WeightTable {
        log2_denominators: [Fade::LOG2_DENOMINATOR; 2],
        lists: (analysis.fades).map(|fade| vec![[fade.0, Fade::NONE.0, Fade::NONE.0]]),
    };
    let mut sampler = Sampler {
        dsp,
        source,
        references: References {
            lists: references.map(|frame| vec![frame]),
            weights: Some(&weights),
        },
        coefficients: Coefficients::ZERO,
        prediction: [S::default(); BLOCK * BLOCK],
    };
    let chosen = blocks.positions().enumerate().filter(is_chosen);
    chosen
        .map(|(_, block)| sampler.sample(analysis, block))
        .collect()
}

struct Sampler<'a, S> {
    dsp: Dsp,
    source: &'a Frame<S>,
    references: References<'a, S>,
    coefficients: Coefficients,
    prediction: [S; BLOCK * BLOCK],
}

impl<S: Sample> Sampler<'_, S> {
    fn sample(&mut self, analysis: &Analysis, (x, y): (usize, usize)) -> BlockSpectrum {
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
        let by_size = [&[area][..], &quarters].map(|parts| {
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
        let mut spectrum = by_size[usize::from(excess(&by_size[1]) < excess(&by_size[0]))];
        (1..3).for_each(|plane| self.count(motion, plane, area, &mut spectrum));

        BlockSpectrum {
            block: (x, y),
            spectrum,
        }
    }

    /// Takes one step along each axis, since a vector found at half size is seldom exact.
    fn refine(&mut self, list: usize, area: Rect, start: Mv) -> Mv {
        let (reference, own) = (
            &self.references.lists[list][0].planes[0],
            &self.source.planes[0],
        );
        let mut error = |mv: Mv| {
            let target = StridedMut::new(&mut self.prediction, BLOCK);
            self.dsp.predict_uni(
                reference_block(reference, Filter::of_plane(0), area, mv),
                area.size(),
                target,
            );
            self.dsp.sse(
                own.view(area.x, area.y),
                Strided::new(&self.prediction, BLOCK),
                area.size(),
            )
        };
        diamond::refine((start, error(start)), 1, FirstDirection::Negative, error)
    }

    /// Counts the coefficients of one plane of the luma square `area` into `spectrum`.
    fn count(&mut self, motion: Option<Motion>, plane: usize, area: Rect, spectrum: &mut Spectrum) {
        let (part, own) = (area.of_plane(plane), &self.source.planes[plane]);
        match motion {
            Some(motion) => {
                let target = StridedMut::new(&mut self.prediction, BLOCK);
                self.references
                    .predict(self.dsp, motion, plane, area, target);
            }
            None => self.prediction = intra(self.dsp, own, part),
        }
        let log2 = part.w.ilog2() as usize;
        let prediction = Strided::new(&self.prediction, BLOCK);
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

/// The best of DC, vertical and horizontal prediction.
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
            Strided::new(prediction, BLOCK),
            Size::square(part.w),
        )
    });
    predictions[(0..3).min_by_key(|&mode| costs[mode]).unwrap_or(0)]
}
