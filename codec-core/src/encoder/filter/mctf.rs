//! MCTF (motion-compensated temporal filtering), which the API calls the pre-filter: averages a
//! reference picture with its neighbours in time before it is encoded.
//!
//! Many pictures are predicted from such a picture. It serves them best if it holds what they have
//! in common and not its own noise, which costs many bits and predicts nothing. Each 8x8 cell of a
//! neighbour is weighted by how small its error is against the quantiser step. One that matches
//! perfectly weighs as much as the picture itself. A block that little is predicted from serves
//! mostly itself, and is filtered less.

use std::sync::Arc;

use crate::{
    Sample,
    dsp::{Dsp, Filter},
    encoder::{
        lookahead::{self, Lowres},
        rate::crf::qstep,
        shared::{
            BLOCK, MctfPlan, PicturePlan, Pooled, SourcePicture, Stream,
            diamond::{self, FirstDirection},
        },
    },
    motion::Mv,
    picture::{Frame, Grid, Plane, Rect, Size, Strided, StridedMut},
    reconstruct::inter::reference_block,
};

/// Weights are worked out for blocks of this side, and applied in 64ths.
const CELL: usize = 8;
const WEIGHT_BITS: u32 = 6;

/// A neighbour's weight starts to fall once it is this much brighter or darker overall, in 8-bit
/// sample values, and reaches 0 one value later. Such a change is a fade and not noise, and
/// averaging over it would make the picture pulse.
const FADE_THRESHOLD: f32 = 0.5;

/// A block is filtered at full strength if it has this many heirs.
const FULL_STRENGTH_HEIRS: f32 = 6.0;
/// A cell leaves its block's vector only if that has this many times the error. Less would follow
/// the noise that is to be removed.
const CELL_MOTION_BIAS: f32 = 1.2;

/// The most neighbours that a picture is averaged with.
const MAX_NEIGHBOURS: usize = 8;

/// A neighbouring picture, and the motion from each block to it.
struct Neighbour<S> {
    source: Arc<SourcePicture<S>>,
    vectors: Grid<Mv>,
    /// From 0 to 1, by how well its brightness agrees.
    fade_weight: f32,
}

/// One block of a neighbour, moved onto the picture: luma, and below it Cb and Cr side by side.
#[derive(Clone, Copy)]
struct Compensated<S>([S; BLOCK * BLOCK * 3 / 2]);

impl<S: Sample> Compensated<S> {
    const OFFSETS: [usize; 3] = [0, BLOCK * BLOCK, BLOCK * BLOCK + BLOCK / 2];

    fn view(&self, plane: usize) -> Strided<'_, S> {
        Strided::new(&self.0[Self::OFFSETS[plane]..], BLOCK)
    }

    /// Where a plane of `area`, which is the block or a part of it, begins.
    fn start(plane: usize, area: Rect) -> usize {
        let part = Rect::new(area.x % BLOCK, area.y % BLOCK, area.w, area.h).of_plane(plane);
        Self::OFFSETS[plane] + part.y * BLOCK + part.x
    }

    /// The SSE of the luma of `area` if predicted with `mv`.
    fn error(&mut self, dsp: Dsp, source: &Plane<S>, frame: &Frame<S>, area: Rect, mv: Mv) -> u32 {
        self.predict(dsp, frame, 0, area, mv);
        let prediction = Strided::new(&self.0[Self::start(0, area)..], BLOCK);
        dsp.sse(source.view(area.x, area.y), prediction, area.size())
    }

    fn predict(&mut self, dsp: Dsp, frame: &Frame<S>, plane: usize, area: Rect, mv: Mv) {
        let target = StridedMut::new(&mut self.0[Self::start(plane, area)..], BLOCK);
        let (area, filter) = (area.of_plane(plane), Filter::of_plane(plane));
        dsp.predict_uni(
            reference_block(&frame.planes[plane], filter, area, mv),
            area.size(),
            target,
        );
    }
}

/// The plan's picture, filtered with its neighbours.
pub fn filter<S: Sample>(
    stream: &Stream<S>,
    plan: &PicturePlan<S>,
    MctfPlan { neighbours, heirs }: MctfPlan<S>,
) -> Pooled<Frame<S>> {
    let (dsp, source, coded) = (stream.dsp, &plan.source.frame, stream.sequence.coded());
    let (mut own, mut other) = (Lowres::new(coded), Lowres::new(coded));
    own.fill_from(dsp, &source.planes[0]);
    let search = |next: Arc<SourcePicture<S>>| {
        other.fill_from(dsp, &next.frame.planes[0]);
        let vectors = lookahead::vectors(
            dsp,
            &own,
            &other,
            next.index.abs_diff(plan.source.index) as u32,
        );
        Neighbour {
            source: next,
            fade_weight: (1.0 + FADE_THRESHOLD - own.brightness_over(&other, &vectors).abs())
                .clamp(0.0, 1.0),
            vectors,
        }
    };
    let neighbours: Vec<_> = neighbours
        .into_iter()
        .take(MAX_NEIGHBOURS)
        .map(search)
        .filter(|neighbour| neighbour.fade_weight > 0.0)
        .collect();
    let mut compensated =
        vec![Compensated([S::default(); BLOCK * BLOCK * 3 / 2]); neighbours.len()];
    let mut output = stream.reference_frame();
    for (x, y) in coded.in_blocks(BLOCK).positions() {
        let area = Rect::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK).clipped(coded);
        let step = qstep(plan.qp_map.ideal()[(x, y)]) * (1 << (S::BIT_DEPTH - 8)) as f32;
        let strength = (heirs[(x, y)] / FULL_STRENGTH_HEIRS).min(1.0);
        // Without strength every weight is 0, so the block is only copied.
        let neighbours = if strength > 0.0 { &neighbours[..] } else { &[] };
        let compensated = &mut compensated[..neighbours.len()];
        for (neighbour, compensated) in neighbours.iter().zip(&mut *compensated) {
            neighbour.compensate(stream, &source.planes[0], area, compensated);
        }
        for (x, y) in area
            .size()
            .in_blocks(CELL)
            .positions()
            .map(|(x, y)| (x * CELL, y * CELL))
        {
            let (mut weights, cell) = ([0.0; MAX_NEIGHBOURS], Size::square(CELL));
            for ((weight, compensated), neighbour) in
                weights.iter_mut().zip(&*compensated).zip(neighbours)
            {
                let [luma, cb, cr] = [0, 1, 2].map(|plane| {
                    let part = Rect::new(x, y, CELL, CELL).of_plane(plane);
                    let block = area.of_plane(plane);
                    let own = source.planes[plane].view(block.x + part.x, block.y + part.y);
                    dsp.sse(own, compensated.view(plane).at(part.x, part.y), part.size())
                });
                // Colour can change where brightness does not. It has half as many samples.
                let error = luma.max(2 * (cb + cr));
                let relative = error as f32
                    / (cell.area() as f32 * stream.tuning.mctf_tolerance * step * step);
                *weight = strength * neighbour.fade_weight / (1.0 + relative);
            }
            let scale = (1 << WEIGHT_BITS) as f32 / (1.0 + weights.iter().sum::<f32>());
            let shares = weights.map(|weight| (weight * scale) as u16);
            for (index, plane) in output.planes.iter_mut().enumerate() {
                let shift = index.min(1);
                let (left, top) = ((area.x + x) >> shift, (area.y + y) >> shift);
                let others = compensated
                    .iter()
                    .map(|compensated| compensated.view(index).at(x >> shift, y >> shift))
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
    /// Refines the block's vector at full size, and predicts all planes with it. Each cell may then
    /// refine it further, from those of the blocks beside it too.
    fn compensate(
        &self,
        stream: &Stream<S>,
        source: &Plane<S>,
        area: Rect,
        compensated: &mut Compensated<S>,
    ) {
        let (dsp, frame, steps) = (
            stream.dsp,
            &self.source.frame,
            stream.switches.subsample_steps,
        );
        let (x, y) = (area.x / BLOCK, area.y / BLOCK);
        let mut error = |mv| compensated.error(dsp, source, frame, area, mv);
        let start = (self.vectors[(x, y)], error(self.vectors[(x, y)]));
        let common = diamond::refine(start, steps, FirstDirection::Negative, error);
        if !stream.switches.mctf_cell_motion {
            return (0..3).for_each(|plane| compensated.predict(dsp, frame, plane, area, common));
        }
        for (column, row) in area.size().in_blocks(CELL).positions() {
            let cell = Rect::new(area.x + column * CELL, area.y + row * CELL, CELL, CELL);
            let mut error = |mv| {
                let bias = if mv == common { 1.0 } else { CELL_MOTION_BIAS };
                compensated.error(dsp, source, frame, cell, mv) as f32 * bias
            };
            let beside = |at: usize, side: usize| (at + 2 * side).saturating_sub(1);
            let others = [
                self.vectors.nearest(beside(x, column), y),
                self.vectors.nearest(x, beside(y, row)),
            ];
            let best = diamond::cheapest((common, error(common)), others, &mut error);
            let mv = diamond::refine(best, steps, FirstDirection::Negative, error);
            (0..3).for_each(|plane| compensated.predict(dsp, frame, plane, cell, mv));
        }
    }
}

/// Averages an `N` by `N` block with others, each of which comes with its weight in 64ths.
#[inline(always)]
fn average<'a, S: Sample, const N: usize>(
    own: Strided<'a, S>,
    others: impl Iterator<Item = (Strided<'a, S>, u16)>,
    mut target: StridedMut<'_, S>,
) {
    let (mut sums, mut rest) = ([[1 << (WEIGHT_BITS - 1); N]; N], 1 << WEIGHT_BITS);
    let mut add = |block: Strided<'_, S>, share: u16| {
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
