//! Chooses a picture's weights for weighted prediction.
//!
//! A sample of blocks is followed into each reference along the lookahead's vectors, and a fade is
//! fitted to the blocks' means in each plane. The references are the reconstructed ones, so the
//! fades also undo any drift of those. They are used only if they predict the sample better, with
//! bi-prediction allowed: that already follows a dissolve, which no fade does.

use crate::{
    Sample,
    encoder::shared::{BLOCK, Fade, Moments, PicturePlan},
    motion::{Mv, Poc},
    picture::{Frame, Rect},
    syntax::weights::{MAX_WEIGHTS, WeightTable},
};

/// About how many blocks are sampled.
const SAMPLED_BLOCKS: usize = 160;
/// The side of the luma that is read from each. Chroma has half.
const SIDE: usize = 8;
/// The second fit leaves out blocks that the first misses by more than this many times the median.
const OUTLIER: f32 = 2.5;
/// A fade is a candidate if it leaves at most this share of the median error of the means, less
/// this many 8-bit values.
const MAX_MEAN_ERROR: (f32, f32) = (0.8, 0.1);
/// The fades are used if they leave at most this share of the sample's SAD.
const MAX_SAD: f32 = 0.95;
/// A slight change of brightness hardly shows in the SAD, but the eye sees it flicker. So if plain
/// prediction is off by this many 8-bit values, the fades may leave this share.
const VISIBLE_BIAS: f32 = 0.4;
const MAX_SAD_IF_BIASED: f32 = 1.01;

/// The samples of one plane of one block, on the 8-bit scale.
type Patch = Vec<f32>;

/// A picture, and where the sampled blocks are in it.
struct Sampled<'a, S> {
    frame: &'a Frame<S>,
    areas: Vec<Rect>,
}

impl<S: Sample> Sampled<'_, S> {
    const SCALE: f32 = 1.0 / (1 << (S::BIT_DEPTH - 8)) as f32;

    fn rows(&self, block: usize, plane: usize) -> impl Iterator<Item = &[S]> {
        let area = self.areas[block].of_plane(plane);
        (self.frame.planes[plane].view(area.x, area.y)).rows(area.size())
    }

    fn means(&self, plane: usize) -> Vec<f32> {
        let scale = Self::SCALE / self.areas[0].of_plane(plane).size().area() as f32;
        let sum = |row: &[S]| row.iter().map(|sample| sample.get()).sum::<i32>();
        let mean = |block| self.rows(block, plane).map(sum).sum::<i32>() as f32 * scale;
        (0..self.areas.len()).map(mean).collect()
    }

    fn patch(&self, block: usize, fades: [Fade; 3]) -> Patch {
        let plane = |(plane, fade): (usize, Fade)| {
            let samples = self.rows(block, plane).flatten();
            samples.map(move |sample| fade.apply(sample.get() as f32 * Self::SCALE))
        };
        fades.into_iter().enumerate().flat_map(plane).collect()
    }
}

/// `lists` holds the picture's references.
pub fn choose<S: Sample>(
    plan: &PicturePlan<S>,
    lists: [Vec<(Poc, &Frame<S>)>; 2],
) -> Option<WeightTable> {
    lists[0].first()?;
    let size = plan.source.frame.size();
    let blocks = size.in_blocks(BLOCK);
    let step = (blocks.area() / SAMPLED_BLOCKS).isqrt().max(1);
    let corners: Vec<_> = (blocks.in_blocks(step).positions())
        .map(|(x, y)| (x * step * BLOCK, y * step * BLOCK))
        .collect();
    let sample = |frame, poc_distance: Option<i32>| {
        let area = |&(x, y): &(usize, usize)| {
            let mv = poc_distance.map_or(Mv::ZERO, |to| plan.analysis.vector(x, y, to));
            let mv = mv.in_whole_samples();
            let moved = |at: usize, part: i16, room: usize| {
                (at + (BLOCK - SIDE) / 2)
                    .saturating_add_signed(part.into())
                    .min(room - SIDE)
            };
            Rect::new(moved(x, mv.x, size.w), moved(y, mv.y, size.h), SIDE, SIDE)
        };
        Sampled {
            frame,
            areas: corners.iter().map(area).collect(),
        }
    };
    let own = sample(&*plan.source.frame, None);
    let references = lists.map(|list| -> Vec<_> {
        let follow = |(poc, frame)| sample(frame, Some(plan.poc - poc));
        list.into_iter().map(follow).collect()
    });

    let (means, mut room) = ([0, 1, 2].map(|plane| own.means(plane)), MAX_WEIGHTS / 3);
    let fades = references.each_ref().map(|list| -> Vec<_> {
        let fit = |reference: &Sampled<'_, S>| {
            let fades = [0, 1, 2].map(|plane| fit(&reference.means(plane), &means[plane]));
            if fades == [Fade::NONE; 3] || room == 0 {
                return [Fade::NONE; 3];
            }
            room -= 1;
            fades
        };
        list.iter().map(fit).collect()
    });
    if room == MAX_WEIGHTS / 3 {
        return None;
    }
    let plain = fades
        .each_ref()
        .map(|list| vec![[Fade::NONE; 3]; list.len()]);
    let [with, without] = [&fades, &plain].map(|fades| least_sad(&own, &references, fades));
    let is_biased = bias(&means[0], &references).abs() > VISIBLE_BIAS;
    let limit = if is_biased {
        MAX_SAD_IF_BIASED
    } else {
        MAX_SAD
    };
    (with < limit * without).then(|| WeightTable {
        log2_denominators: [Fade::LOG2_DENOMINATOR; 2],
        lists: fades.map(|list| list.iter().map(|fades| fades.map(|fade| fade.0)).collect()),
    })
}

/// The fade that takes the values `from` nearest to `to`, if that is clearly better than none.
fn fit(from: &[f32], to: &[f32]) -> Fade {
    let pairs = || from.iter().copied().zip(to.iter().copied());
    let miss = |fade: Fade, (from, to): (f32, f32)| (fade.apply(from) - to).abs();
    let median_miss = |fade: Fade| median(pairs().map(|pair| miss(fade, pair)).collect());
    let limit = MAX_MEAN_ERROR.0 * median_miss(Fade::NONE) - MAX_MEAN_ERROR.1;
    if limit <= 0.0 {
        return Fade::NONE;
    }
    let fit_near = |fade: Fade, reach: f32| {
        let near = pairs().filter(move |&pair| miss(fade, pair) <= reach);
        Fade::between(
            Moments::of(near.clone().map(|pair| pair.0)),
            Moments::of(near.map(|pair| pair.1)),
        )
    };
    let rough = fit_near(Fade::NONE, f32::INFINITY);
    let fade = fit_near(rough, OUTLIER * median_miss(rough));
    if median_miss(fade) < limit {
        fade
    } else {
        Fade::NONE
    }
}

/// The median by which the luma `means` exceed those of plain prediction from the nearest references.
fn bias<S: Sample>(means: &[f32], references: &[Vec<Sampled<'_, S>>; 2]) -> f32 {
    let nearest: Vec<_> = references
        .iter()
        .filter_map(|list| Some(list.first()?.means(0)))
        .collect();
    let predicted =
        |block: usize| nearest.iter().map(|means| means[block]).sum::<f32>() / nearest.len() as f32;
    median(
        (0..means.len())
            .map(|block| means[block] - predicted(block))
            .collect(),
    )
}

fn median(mut values: Vec<f32>) -> f32 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f32::total_cmp).1
}

/// The SAD of the sample, if each block takes the best reference or the mean of the nearest two.
fn least_sad<S: Sample>(
    own: &Sampled<'_, S>,
    references: &[Vec<Sampled<'_, S>>; 2],
    fades: &[Vec<[Fade; 3]>; 2],
) -> f32 {
    let least = |block: usize| {
        let mut patches = [0, 1].map(|list| -> Vec<_> {
            let each = references[list].iter().zip(&fades[list]);
            each.map(|(reference, &fades)| reference.patch(block, fades))
                .collect()
        });
        if let [[first, ..], [second, ..]] = patches.each_ref().map(Vec::as_slice) {
            let mean = first
                .iter()
                .zip(second)
                .map(|(a, b)| (a + b) / 2.0)
                .collect();
            patches[0].push(mean);
        }
        let own = own.patch(block, [Fade::NONE; 3]);
        let sad = |patch: &Patch| own.iter().zip(patch).map(|(a, b)| (a - b).abs()).sum();
        patches.iter().flatten().map(sad).fold(f32::MAX, f32::min)
    };
    (0..own.areas.len()).step_by(2).map(least).sum()
}
