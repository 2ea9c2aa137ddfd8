//! The temporal pre-filter: averages a picture with its motion-compensated neighbours.
//!
//! A picture that many others are predicted from serves them best if it holds what they have in
//! common, and not its own noise, which would be dear to code and of use to none of them.

use std::sync::Arc;

use super::{
    lookahead::{self, BLOCK, DIAMOND, Plan, Pyramid, Source},
    picture::Stream,
    pool::Pooled,
};
use crate::{
    Sample,
    dsp::{Dsp, Filter},
    motion::Mv,
    picture::{Frame, Grid, Plane, Rect, Size, View, ViewMut},
    reconstruct::inter::displaced,
    syntax::CTB,
};

/// A neighbour that matches perfectly weighs as much as the picture itself.
/// Its weight halves at a mean squared error of this many squared quantiser steps. Differences well
/// above the step would be coded, and so are the picture's own content rather than noise.
const TOLERANCE: f32 = 0.03;
/// The margin of source pictures: a block, and filter taps on both sides.
pub const SOURCE_MARGIN: usize = BLOCK + 16;
/// Weights are worked out for blocks of this side, and applied in 64ths.
const CELL: usize = 8;
const WEIGHT_BITS: u32 = 6;

/// A neighbour counts less once it is this much brighter or darker all over, in 8-bit levels, and not
/// at all one level later. That is a fade and not noise, and to follow it would make the picture pulse.
const FADE: f32 = 0.5;

/// The most neighbours that a picture is averaged with.
const MAX_NEIGHBOURS: usize = 8;

/// A neighbouring picture, and the motion from each block to it.
struct Neighbour<S> {
    source: Arc<Source<S>>,
    vectors: Grid<Mv>,
    /// From 0 to 1, by how well its brightness agrees.
    trust: f32,
}

/// One block of a neighbour, moved onto the picture: luma, and below it Cb and Cr side by side.
#[derive(Clone, Copy)]
struct Aligned<S>([S; BLOCK * BLOCK * 3 / 2]);

impl<S: Sample> Aligned<S> {
    const OFFSETS: [usize; 3] = [0, BLOCK * BLOCK, BLOCK * BLOCK + BLOCK / 2];

    fn view(&self, plane: usize) -> View<'_, S> {
        View::new(&self.0[Self::OFFSETS[plane]..], BLOCK)
    }

    fn predict(&mut self, dsp: Dsp, frame: &Frame<S>, plane: usize, area: Rect, mv: Mv) {
        let (area, filter) = (area.of_plane(plane), Filter::of_plane(plane));
        let target = ViewMut::new(&mut self.0[Self::OFFSETS[plane]..], BLOCK);
        dsp.predict_uni(
            displaced(&frame.planes[plane], filter, area, mv),
            area.size(),
            target,
        );
    }
}

/// The plan's picture, filtered with its neighbours.
pub fn filtered<S: Sample>(
    stream: &Stream<S>,
    plan: &Plan<S>,
    neighbours: Vec<Arc<Source<S>>>,
) -> Pooled<Frame<S>> {
    let (dsp, source, coded) = (stream.dsp, &plan.source.frame, stream.sequence.coded());
    let (mut own, mut other) = (Pyramid::new(coded), Pyramid::new(coded));
    own.fill_from(dsp, &source.planes[0]);
    let follow = |next: Arc<Source<S>>| {
        other.fill_from(dsp, &next.frame.planes[0]);
        let vectors = lookahead::vectors(
            dsp,
            &own,
            &other,
            next.index.abs_diff(plan.source.index) as u32,
        );
        Neighbour {
            source: next,
            trust: (1.0 + FADE - own.brightness_over(&other, &vectors).abs()).clamp(0.0, 1.0),
            vectors,
        }
    };
    let neighbours: Vec<_> = neighbours
        .into_iter()
        .take(MAX_NEIGHBOURS)
        .map(follow)
        .filter(|neighbour| neighbour.trust > 0.0)
        .collect();
    let mut aligned = vec![Aligned([S::default(); BLOCK * BLOCK * 3 / 2]); neighbours.len()];
    let mut output = stream.reference_frame();
    for (x, y) in coded.in_blocks(BLOCK).positions() {
        let area = Rect::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK).clipped(coded);
        let step = plan.qps.step((area.x / CTB, area.y / CTB)) * (1 << (S::BIT_DEPTH - 8)) as f32;
        for (neighbour, aligned) in neighbours.iter().zip(&mut aligned) {
            neighbour.align(
                dsp,
                &source.planes[0],
                area,
                stream.switches.subsample_steps,
                aligned,
            );
        }
        for (x, y) in area
            .size()
            .in_blocks(CELL)
            .positions()
            .map(|(x, y)| (x * CELL, y * CELL))
        {
            let (mut weights, cell) = ([0.0; MAX_NEIGHBOURS], Size::square(CELL));
            for ((weight, aligned), neighbour) in weights.iter_mut().zip(&aligned).zip(&neighbours)
            {
                let [luma, cb, cr] = [0, 1, 2].map(|plane| {
                    let part = Rect::new(x, y, CELL, CELL).of_plane(plane);
                    let block = area.of_plane(plane);
                    let own = source.planes[plane].view(block.x + part.x, block.y + part.y);
                    dsp.sse(own, aligned.view(plane).at(part.x, part.y), part.size())
                });
                // Colour can change where brightness does not. It has half as many samples.
                let error = luma.max(2 * (cb + cr));
                let relative = error as f32 / (cell.area() as f32 * TOLERANCE * step * step);
                *weight = neighbour.trust / (1.0 + relative);
            }
            let scale = (1 << WEIGHT_BITS) as f32 / (1.0 + weights.iter().sum::<f32>());
            let shares = weights.map(|weight| (weight * scale) as u16);
            for (index, plane) in output.planes.iter_mut().enumerate() {
                let shift = index.min(1);
                let (left, top) = ((area.x + x) >> shift, (area.y + y) >> shift);
                let others = aligned
                    .iter()
                    .map(|aligned| aligned.view(index).at(x >> shift, y >> shift))
                    .zip(shares);
                let (own, target) = (
                    source.planes[index].view(left, top),
                    plane.view_mut(left, top),
                );
                if index == 0 {
                    average::<S, CELL>(own, others, target)
                } else {
                    average::<S, { CELL / 2 }>(own, others, target)
                }
            }
        }
    }
    output
}

impl<S: Sample> Neighbour<S> {
    /// Refines the block's vector at full size, and predicts all planes with it.
    fn align(
        &self,
        dsp: Dsp,
        source: &Plane<S>,
        area: Rect,
        steps: usize,
        aligned: &mut Aligned<S>,
    ) {
        let frame = &self.source.frame;
        let mut error = |mv| {
            aligned.predict(dsp, frame, 0, area, mv);
            dsp.sse(source.view(area.x, area.y), aligned.view(0), area.size())
        };
        let start = self.vectors[(area.x / BLOCK, area.y / BLOCK)];
        let mut best = (error(start), start);
        for _ in 0..steps {
            let centre = best.1;
            for pair in DIAMOND.as_chunks::<2>().0 {
                let from = best.1;
                if let Some(better) = pair
                    .iter()
                    .map(|&step| (error(from + step), from + step))
                    .find(|next| next.0 < best.0)
                {
                    best = better;
                }
            }
            if best.1 == centre {
                break;
            }
        }
        (0..3).for_each(|plane| aligned.predict(dsp, frame, plane, area, best.1));
    }
}

/// Averages an `N` by `N` block with others, each of which has a share of 64.
#[inline(always)]
fn average<'a, S: Sample, const N: usize>(
    own: View<'a, S>,
    others: impl Iterator<Item = (View<'a, S>, u16)>,
    mut target: ViewMut<'_, S>,
) {
    let (mut sums, mut rest) = ([[1 << (WEIGHT_BITS - 1); N]; N], 1 << WEIGHT_BITS);
    let mut add = |block: View<'_, S>, share: u16| {
        for (y, sums) in sums.iter_mut().enumerate() {
            let row = block.row(y, N);
            *sums = std::array::from_fn(|x| sums[x] + row[x].get() as u16 * share);
        }
    };
    for (block, share) in others {
        add(block, share);
        rest -= share;
    }
    add(own, rest);
    for (y, sums) in sums.iter().enumerate() {
        target
            .row(y, N)
            .copy_from_slice(&sums.map(|sum| S::new((sum >> WEIGHT_BITS).into())));
    }
}
