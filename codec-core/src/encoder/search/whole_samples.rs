//! The part of a motion search that goes by whole samples and SAD.

use super::{
    mv_cost::{ListMv, MvCost},
    state::Search,
};
use crate::{
    Sample,
    dsp::Dsp,
    encoder::shared::{
        Fade,
        diamond::{self, SadMatch, SadSurface},
    },
    motion::Mv,
    picture::{Plane, Rect, Size, Strided},
};

const MAX_STEPS: usize = 16;
/// The points of a ring of the wide search, in halves of its radius.
#[rustfmt::skip]
const RING: [(i16, i16); 8] = [(-2, 0), (2, 0), (0, -2), (0, 2), (-1, -1), (1, -1), (-1, 1), (1, 1)];
/// How far outside the picture a search may start, and the longest vector, in whole samples.
const OVERHANG: i32 = 48;
const MAX_LENGTH: i32 = 4000;

/// A luma block and one reference, for the whole-sample search.
#[derive(Clone, Copy)]
struct WholeSampleBlock<'a, S> {
    dsp: Dsp,
    source: Strided<'a, S>,
    reference: &'a Plane<S>,
    area: Rect,
    per_sad: f32,
    mv_cost: &'a MvCost,
}

impl<S: Sample> WholeSampleBlock<'_, S> {
    /// A diamond search from `starts`, which must be [`inside`].
    fn search(self, starts: &[Mv]) -> SadMatch {
        self.dsp.specialize(
            #[inline(always)]
            |dsp| diamond::search(&Self { dsp, ..self }, starts, |mv| mv, MAX_STEPS),
        )
    }
}

impl<S: Sample> SadSurface for WholeSampleBlock<'_, S> {
    type Cost = f32;
    const MAX_COST: f32 = f32::INFINITY;

    #[inline(always)]
    fn sad(&self, mv: Mv) -> u32 {
        let (x, y) = (self.area.x as i32, self.area.y as i32);
        let moved = (self.reference).view_signed(x + i32::from(mv.x), y + i32::from(mv.y));
        self.dsp.sad(self.source, moved, self.area.size())
    }

    #[inline(always)]
    fn sad_cost(&self, sad: u32) -> f32 {
        sad as f32 * self.per_sad
    }

    #[inline(always)]
    fn mv_cost(&self, mv: Mv) -> f32 {
        self.mv_cost.of(Mv::new(mv.x * 4, mv.y * 4))
    }
}

impl<S: Sample> Search<'_, S> {
    /// A diamond search from `starts`. They and the result count quarter samples.
    pub(super) fn search_whole_samples(
        &mut self,
        area: Rect,
        vector: ListMv,
        starts: &mut [Mv],
    ) -> Mv {
        let size = self.frame.size();
        for mv in starts.iter_mut() {
            *mv = inside(mv.in_whole_samples(), area, size);
        }
        // The source is taken to the reference's brightness, which spares weighting every position.
        let weights = self.inputs.references.weights;
        let fade = weights.map_or(Fade::NONE, |table| {
            Fade(table.lists[vector.list][vector.reference][0])
        });
        let mut source = self.inputs.source.planes[0].view(area.x, area.y);
        if fade != Fade::NONE {
            fade.undo(source, area.size(), self.scratch.view_mut(0, 0, 0));
            source = self.scratch.view(0, 0, 0);
        }
        let surface = self.surface(source, area, &vector, fade.gain());
        let mut found = surface.search(starts);
        if let Some(rings) = self.switches.search_range.checked_ilog2() {
            // A diamond search stops in the first dip, so try rings of points around that.
            let ring =
                |log2| RING.map(|(x, y)| found.mv + Mv::new((x << log2) / 2, (y << log2) / 2));
            let points = [found.mv].into_iter().chain((1..=rings).flat_map(ring));
            found = surface.search(&Vec::from_iter(points.map(|mv| inside(mv, area, size))));
        }
        in_quarter_samples(found)
    }

    /// A diamond search for the vector that best completes `partner` to a bi-prediction. What
    /// predicts best alone may not: the two errors can cancel.
    pub(super) fn search_against(&mut self, area: Rect, vector: ListMv, partner: ListMv) -> Mv {
        let (inputs, size) = (self.inputs, self.frame.size());
        let target = self.scratch.view_mut(0, 0, 0);
        (inputs.references).predict(self.dsp, partner.motion(), 0, area, target);
        // The block whose mean with the partner's would be the source.
        let source = inputs.source.planes[0].view(area.x, area.y);
        let mut target = self.scratch.view_mut(0, 0, 0);
        for (y, wanted) in source.rows(area.size()).enumerate() {
            for (sample, wanted) in target.row(y, area.w).iter_mut().zip(wanted) {
                *sample =
                    S::new((2 * wanted.get() - sample.get()).clamp(0, (1 << S::BIT_DEPTH) - 1));
            }
        }
        let [from, to] =
            [partner, vector].map(|one| inputs.slice.poc_distance(one.list, one.reference));
        let straight_on = if from == 0 {
            vector.mv
        } else {
            partner.mv.scaled(from, to)
        };
        let [first, second] = vector.mv_cost.predictors.leading_pair();
        let starts = [vector.mv, first, second, straight_on]
            .map(|mv| inside(mv.in_whole_samples(), area, size));
        let surface = self.surface(self.scratch.view(0, 0, 0), area, &vector, 0.5);
        in_quarter_samples(surface.search(&starts))
    }

    /// `gain` is the factor by which an error in the reference reaches the prediction.
    #[inline(always)]
    fn surface<'a>(
        &'a self,
        source: Strided<'a, S>,
        area: Rect,
        vector: &'a ListMv,
        gain: f32,
    ) -> WholeSampleBlock<'a, S> {
        WholeSampleBlock {
            dsp: self.dsp,
            source,
            reference: &self.inputs.references.lists[vector.list][vector.reference].planes[0],
            area,
            per_sad: self.rd.per_satd * gain,
            mv_cost: &vector.mv_cost,
        }
    }
}

#[inline(always)]
fn in_quarter_samples(found: SadMatch) -> Mv {
    Mv::new(found.mv.x * 4, found.mv.y * 4) + found.fraction(4)
}

/// The nearest vector to `mv` from which a search for `area` stays within a reference's margin.
#[inline(always)]
fn inside(mv: Mv, area: Rect, picture: Size) -> Mv {
    let clamp = |part: i16, position: usize, room: usize| {
        i32::from(part).clamp(
            (-(position as i32) - OVERHANG).max(-MAX_LENGTH),
            (room as i32 - position as i32 + OVERHANG).min(MAX_LENGTH),
        ) as i16
    };
    Mv::new(
        clamp(mv.x, area.x, picture.w - area.w),
        clamp(mv.y, area.y, picture.h - area.h),
    )
}
