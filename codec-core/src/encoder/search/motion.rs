//! Motion estimation for one block. In each reference, a diamond search by SAD over whole samples
//! starts from predicted vectors, and a quarter-sample refinement by SATD follows. The best vectors
//! of the two lists are then paired for bi-prediction, and may be refined against each other.

use std::ops::Range;

use super::{candidate::Candidate, state::Search};
use crate::{
    Sample,
    dsp::Dsp,
    encoder::shared::{
        Fade,
        diamond::{self, FirstDirection, SadMatch, SadSurface},
    },
    motion::{AmvpList, Motion, Mv, PredictionBlock, schemes},
    picture::{Plane, Rect, Strided},
    syntax::{
        contexts as ctx,
        unit::{CandidateIndex, MotionCoding, PredictionUnit},
    },
};

/// The most pictures in a list: those that a preset may ask for, and the base view.
const MAX_LIST: usize = 4;
/// How many starts the split list may add.
const EXTRA_STARTS: usize = 7;
/// The other starts are two predictors, the parent's vector, the lookahead's, and either the median
/// or a vector borrowed from the base view.
const MAX_STARTS: usize = 5 + EXTRA_STARTS;
const MAX_WHOLE_STEPS: usize = 16;
/// The points of a ring of the wide search, in halves of its radius.
#[rustfmt::skip]
const RING: [(i16, i16); 8] = [(-2, 0), (2, 0), (0, -2), (0, 2), (-1, -1), (1, -1), (-1, 1), (1, 1)];
/// Starts within this many quarter samples of the whole-sample result are tried as they are.
const NEAR: u16 = 4;
/// How far outside the picture a search may start, and the longest vector, in whole samples.
const OVERHANG: i32 = 48;
const MAX_LENGTH: i32 = 4000;

/// What the search of an enclosing node found for each reference.
#[derive(Clone, Copy, Default)]
pub struct StartMvs([[Option<Mv>; MAX_LIST]; 2]);

/// Estimates the bits of a vector, given its predictors.
#[derive(Clone, Copy)]
struct MvCost {
    predictors: AmvpList,
    /// The bits of a component that differs by 0, by 1, and (apart from its Exp-Golomb code) by
    /// more.
    bits: [f32; 3],
}

impl MvCost {
    #[inline(always)]
    fn against(&self, predictor: Mv, mv: Mv) -> f32 {
        let part = |difference: i16| {
            let magnitude = difference.unsigned_abs();
            self.bits[usize::from(magnitude.min(2))] + (2 * (magnitude | 1).ilog2()) as f32
        };
        part((mv - predictor).x) + part((mv - predictor).y)
    }

    /// The bits against the better of the first two predictors, which are all that H.265 has.
    #[inline(always)]
    fn of(&self, mv: Mv) -> f32 {
        let [first, second] = self.predictors.leading_pair();
        let (first, second) = (self.against(first, mv), self.against(second, mv));
        if second < first { second } else { first }
    }

    /// The index of the predictor that makes `mv` cheapest. Each index past the second costs a bit
    /// more.
    #[inline(always)]
    fn nearest(&self, mv: Mv) -> usize {
        let [first, second] = self.predictors.leading_pair();
        let (first, second) = (self.against(first, mv), self.against(second, mv));
        let mut best = if second < first {
            (1, second)
        } else {
            (0, first)
        };
        for index in 2..self.predictors.len() {
            let bits = self.against(self.predictors[index], mv) + (index - 1) as f32;
            if bits < best.1 {
                best = (index, bits);
            }
        }
        best.0
    }
}

/// A luma block and one reference, for the whole-sample search.
struct WholeSampleBlock<'a, S> {
    dsp: Dsp,
    source: Strided<'a, S>,
    reference: &'a Plane<S>,
    area: Rect,
    per_sad: f32,
    mv_cost: &'a MvCost,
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

/// A vector into one reference, and how it would be coded.
#[derive(Clone, Copy)]
struct ListMv {
    list: usize,
    reference: usize,
    mv: Mv,
    mv_cost: MvCost,
}

/// The explicit coding of one vector, or of one from each list.
fn explicit_unit(vectors: &[ListMv]) -> PredictionUnit {
    let (mut motion, mut predictors, mut differences) =
        (Motion::NONE, [CandidateIndex::ONLY; 2], [Mv::ZERO; 2]);
    for &ListMv {
        list,
        reference,
        mv,
        mv_cost,
    } in vectors
    {
        let index = mv_cost.nearest(mv);
        motion = motion.with(list, reference, mv);
        predictors[list] = mv_cost.predictors.choice(index);
        differences[list] = mv - mv_cost.predictors[index];
    }
    PredictionUnit {
        motion,
        coding: MotionCoding::Amvp {
            predictors,
            differences,
        },
    }
}

/// What the stages of a block's search have found so far.
pub struct MotionResults {
    pub best: Candidate,
    /// The best vector of each list, with its cost.
    singles: [Option<(ListMv, f32)>; 2],
    pair: Option<([ListMv; 2], f32)>,
}

impl MotionResults {
    pub const NONE: Self = Self {
        best: Candidate::NONE,
        singles: [None; 2],
        pair: None,
    };

    pub fn has_pair(&self) -> bool {
        self.pair.is_some()
    }

    /// How much more the best bi-prediction costs than the best single vector.
    pub fn bi_cost_gap(&self) -> f32 {
        match (&self.pair, &self.singles) {
            (Some(pair), [Some(first), Some(second)]) => pair.1 - first.1.min(second.1),
            _ => 0.0,
        }
    }
}

impl<S: Sample> Search<'_, S> {
    /// How many pictures of a list are of its own view. The base view comes after them.
    pub(super) fn own_references(&self, list: usize) -> usize {
        let length = self.inputs.slice.lists[list].len();
        length.saturating_sub(self.inputs.base.is_some().into())
    }

    /// Searches some references of both lists, and pairs the lists' best.
    /// Updates `starts` for the blocks inside this one.
    pub(super) fn search_references(
        &mut self,
        block: &PredictionBlock,
        references: Range<usize>,
        starts: &mut StartMvs,
        results: &mut MotionResults,
    ) {
        let lists = &self.inputs.slice.lists;
        // Where both lists hold the same pictures, the second reuses the first's vectors.
        let same_lists = lists[0] == lists[1];
        for list in 0..2 {
            for reference in references.start..references.end.min(self.own_references(list)) {
                let mut vector = self.vector(block, list, reference, Mv::ZERO);
                let known = starts.0[0][reference].filter(|_| same_lists && list == 1);
                vector.mv = known.unwrap_or_else(|| {
                    self.search_reference(block, vector, starts.0[list][reference])
                });
                starts.0[list][reference] = Some(vector.mv);
                let candidate = self.score(block, explicit_unit(&[vector]));
                results.best = results.best.or_cheaper(candidate);
                // Averaging a block with itself gains nothing, so equal lists pair different
                // pictures.
                let pairable = !same_lists || (list == 0) == (reference == 0);
                if pairable && results.singles[list].is_none_or(|(_, cost)| candidate.cost < cost) {
                    results.singles[list] = Some((vector, candidate.cost));
                }
            }
        }
        match results.singles {
            [Some((first, _)), Some((second, _))] => self.try_pair(block, [first, second], results),
            [Some((first, _)), None] if same_lists => {
                results.pair = Some(([first, self.vector(block, 1, 0, first.mv)], f32::INFINITY))
            }
            _ => {}
        }
    }

    /// Searches the base view, and pairs it with the best vector so far.
    pub(super) fn search_base_view(
        &mut self,
        block: &PredictionBlock,
        starts: &mut StartMvs,
        results: &mut MotionResults,
    ) {
        let reference = self.own_references(0);
        let mut disparity = self.vector(block, 0, reference, Mv::ZERO);
        disparity.mv = self.search_reference(block, disparity, starts.0[0][reference]);
        starts.0[0][reference] = Some(disparity.mv);
        let candidate = self.score(block, explicit_unit(&[disparity]));
        results.best = results.best.or_cheaper(candidate);
        let partner = match results.singles {
            [Some(first), Some(second)] if second.1 < first.1 => Some(second),
            [first, second] => first.or(second),
        };
        match partner {
            Some((partner, _)) if partner.list == 1 => {
                self.try_pair(block, [disparity, partner], results);
            }
            Some((partner, _)) => {
                let disparity = self.vector(block, 1, self.own_references(1), disparity.mv);
                self.try_pair(block, [partner, disparity], results);
            }
            None => {}
        }
    }

    /// Refines each vector of the best pair against the other.
    pub(super) fn refine_pair(&mut self, block: &PredictionBlock, results: &mut MotionResults) {
        let Some((mut pair, _)) = results.pair else {
            return;
        };
        for _ in 0..self.switches.bi_rounds {
            let before = pair.map(|vector| vector.mv);
            for list in [1, 0] {
                let (vector, other) = (pair[list], pair[1 - list]);
                let partner = Motion::uni(other.list, other.reference, other.mv);
                pair[list].mv =
                    self.refine(block.rect, vector, partner, &vector.mv_cost.predictors, 1);
            }
            if pair.map(|vector| vector.mv) == before {
                break;
            }
        }
        self.try_pair(block, pair, results);
    }

    fn try_pair(
        &mut self,
        block: &PredictionBlock,
        pair: [ListMv; 2],
        results: &mut MotionResults,
    ) {
        let candidate = self.score(block, explicit_unit(&pair));
        results.best = results.best.or_cheaper(candidate);
        if results.pair.is_none_or(|(_, cost)| candidate.cost < cost) {
            results.pair = Some((pair, candidate.cost));
        }
    }

    /// `motion`, coded against the block's predictors.
    pub(super) fn explicit(&self, block: &PredictionBlock, motion: Motion) -> PredictionUnit {
        let vector = |list| {
            motion
                .get(list)
                .map(|(reference, mv)| self.vector(block, list, reference, mv))
        };
        match (vector(0), vector(1)) {
            (Some(first), Some(second)) => explicit_unit(&[first, second]),
            (first, second) => explicit_unit(first.or(second).as_slice()),
        }
    }

    fn vector(&self, block: &PredictionBlock, list: usize, reference: usize, mv: Mv) -> ListMv {
        let ([zero, nonzero], [one, more]) = (
            self.costs.both(ctx::MVD_GREATER0),
            self.costs.both(ctx::MVD_GREATER1),
        );
        let bits = [zero, nonzero + one + 1.0, nonzero + more + 1.0];
        ListMv {
            list,
            reference,
            mv,
            mv_cost: MvCost {
                predictors: self.predictor().amvp_list(block, list, reference),
                bits,
            },
        }
    }

    fn search_reference(
        &mut self,
        block: &PredictionBlock,
        vector: ListMv,
        parent: Option<Mv>,
    ) -> Mv {
        let area = block.rect;
        let poc_distance = self
            .inputs
            .slice
            .poc_distance(vector.list, vector.reference);
        let lookahead_mv = |poc_distance| {
            (self.inputs.analysis).vector(area.x + area.w / 2, area.y + area.h / 2, poc_distance)
        };
        let [first, second] = vector.mv_cost.predictors.leading_pair();
        let parent = parent.unwrap_or(Mv::ZERO);
        let (mut starts, mut count) = ([first; MAX_STARTS], 0);
        let mut add = |more: &[Mv]| {
            starts[count..][..more.len()].copy_from_slice(more);
            count += more.len();
        };
        add(&[first, second, parent, lookahead_mv(poc_distance)]);
        let (
            around,
            ListMv {
                list, reference, ..
            },
        ) = (self.predictor(), vector);
        if self.inputs.base.is_some() {
            add(
                schemes::borrowed_start(&around, block, (list, reference), lookahead_mv(0))
                    .as_slice(),
            );
        }
        if self.switches.median_start {
            add(&[schemes::median_start(&around, block, list, reference)]);
        }
        if self.switches.extra_starts {
            add(&schemes::extra_starts::<EXTRA_STARTS>(
                &around, block, list, reference,
            ));
        }
        let found = self.search_whole_samples(area, vector, &mut starts[..count]);
        let whole = Mv::new(found.mv.x * 4, found.mv.y * 4);
        let estimate = ListMv {
            mv: whole + found.fraction(4),
            ..vector
        };
        // These starts are accurate to a quarter sample, and cheap to code or already scored.
        let near = [first, second, parent].map(|start| {
            if start.distance(estimate.mv) <= NEAR {
                start
            } else {
                estimate.mv
            }
        });
        self.refine(
            area,
            estimate,
            Motion::NONE,
            &near,
            self.switches.subsample_steps,
        )
    }

    /// A diamond search from `starts`, which count quarter samples. The result counts whole
    /// samples.
    fn search_whole_samples(&mut self, area: Rect, vector: ListMv, starts: &mut [Mv]) -> SadMatch {
        let (plane, size) = (
            &self.inputs.references.lists[vector.list][vector.reference].planes[0],
            self.frame.size(),
        );
        let (source, x, y) = (
            self.inputs.source.planes[0].view(area.x, area.y),
            area.x as i32,
            area.y as i32,
        );
        let inside = |part: i16, position: i32, room: usize| {
            ((i32::from(part) + 2) >> 2).clamp(
                (-position - OVERHANG).max(-MAX_LENGTH),
                (room as i32 - position + OVERHANG).min(MAX_LENGTH),
            ) as i16
        };
        for mv in starts.iter_mut() {
            *mv = Mv::new(
                inside(mv.x, x, size.w - area.w),
                inside(mv.y, y, size.h - area.h),
            );
        }
        // The source is taken to the reference's brightness, which spares weighting every position.
        let weights = self.inputs.references.weights;
        let fade = weights.map_or(Fade::NONE, |table| {
            Fade(table.lists[vector.list][vector.reference][0])
        });
        let source = if fade == Fade::NONE {
            source
        } else {
            fade.undo(source, area.size(), self.scratch.view_mut(0, 0, 0));
            self.scratch.view(0, 0, 0)
        };
        let surface = WholeSampleBlock {
            dsp: self.dsp,
            source,
            reference: plane,
            area,
            per_sad: self.rd.per_satd * fade.gain(),
            mv_cost: &vector.mv_cost,
        };
        let found = diamond::search(&surface, starts, |clamped| clamped, MAX_WHOLE_STEPS);
        if self.switches.search_range == 0 {
            return found;
        }
        // A diamond search stops in the first dip, so try rings of points around that.
        let radii = (1..=self.switches.search_range.ilog2()).map(|log2| 1 << log2);
        let ring =
            |radius: i16| RING.map(|(x, y)| found.mv + Mv::new(x * radius / 2, y * radius / 2));
        let points: Vec<_> = [found.mv].into_iter().chain(radii.flat_map(ring)).collect();
        let clamp = |mv: Mv| {
            Mv::new(
                inside(mv.x * 4, x, size.w - area.w),
                inside(mv.y * 4, y, size.h - area.h),
            )
        };
        diamond::search(&surface, &points, clamp, MAX_WHOLE_STEPS)
    }

    /// Takes up to `steps` quarter-sample steps from the best of `vector` and `others`. If
    /// `partner` has a vector, each is scored as a bi-prediction with it.
    fn refine(
        &mut self,
        area: Rect,
        vector: ListMv,
        partner: Motion,
        others: &[Mv],
        steps: usize,
    ) -> Mv {
        let mut cost = |mv: Mv| {
            let motion = partner.with(vector.list, vector.reference, mv);
            self.predictions.satd_only(motion, area) as f32 * self.rd.per_satd
                + vector.mv_cost.of(mv)
        };
        let mut best = (vector.mv, cost(vector.mv));
        for &mv in others.iter().filter(|&&mv| mv != vector.mv) {
            let cost = cost(mv);
            if cost < best.1 {
                best = (mv, cost);
            }
        }
        let first = FirstDirection::Towards(vector.mv_cost.predictors[0]);
        diamond::refine(best, steps, first, cost)
    }
}
