//! MCTF (motion-compensated temporal filtering), which the API calls the pre-filter: averages a
//! picture of a low temporal layer with its neighbours in time before it is encoded.
//!
//! Many pictures are predicted from such a picture. It serves them best if it holds what they have
//! in common and not its own noise, which costs many bits and predicts nothing. Each 8x8 cell of a
//! neighbour is weighted by how small its error is against the quantiser step. One that matches
//! perfectly weighs as much as the picture itself.

use std::sync::Arc;

use crate::{
    Sample,
    dsp::{Dsp, Filter},
    encoder::{
        lookahead::{self, Lowres},
        rate::crf::qstep,
        shared::{
            BLOCK, PicturePlan, Pooled, SourcePicture, Stream,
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

    fn predict(&mut self, dsp: Dsp, frame: &Frame<S>, plane: usize, area: Rect, mv: Mv) {
        let (area, filter) = (area.of_plane(plane), Filter::of_plane(plane));
        let target = StridedMut::new(&mut self.0[Self::OFFSETS[plane]..], BLOCK);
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
    neighbours: Vec<Arc<SourcePicture<S>>>,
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
        for (neighbour, compensated) in neighbours.iter().zip(&mut compensated) {
            neighbour.compensate(
                dsp,
                &source.planes[0],
                area,
                stream.switches.subsample_steps,
                compensated,
            );
        }
        for (x, y) in area
            .size()
            .in_blocks(CELL)
            .positions()
            .map(|(x, y)| (x * CELL, y * CELL))
        {
            let (mut weights, cell) = ([0.0; MAX_NEIGHBOURS], Size::square(CELL));
            for ((weight, compensated), neighbour) in
                weights.iter_mut().zip(&compensated).zip(&neighbours)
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
                *weight = neighbour.fade_weight / (1.0 + relative);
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
    /// Refines the block's vector at full size, and predicts all planes with it.
    fn compensate(
        &self,
        dsp: Dsp,
        source: &Plane<S>,
        area: Rect,
        steps: usize,
        compensated: &mut Compensated<S>,
    ) {
        let frame = &self.source.frame;
        let mut error = |mv| {
            compensated.predict(dsp, frame, 0, area, mv);
            dsp.sse(
                source.view(area.x, area.y),
                compensated.view(0),
                area.size(),
            )
        };
        let start = self.vectors[(area.x / BLOCK, area.y / BLOCK)];
        let mv = diamond::refine(
            (start, error(start)),
            steps,
            FirstDirection::Negative,
            error,
        );
        (0..3).for_each(|plane| compensated.predict(dsp, frame, plane, area, mv));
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
