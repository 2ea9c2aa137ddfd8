//! Motion search: whole samples by SAD, quarter samples by SATD, then two references together.

use std::ops::Range;

use super::{Search, inter::Candidate};
use crate::{
    Sample,
    encoder::lookahead::{DIAMOND, Match},
    motion::{Motion, Mv, PredictionBlock, VectorList, schemes},
    picture::Rect,
    syntax::{
        contexts as ctx,
        unit::{Choice, MotionCoding, PredictionUnit},
    },
};

/// The most pictures in a list: those that a preset may ask for, and the base view.
const MAX_LIST: usize = 4;
/// A search starts from two predictors, its parent's vector, the look-ahead's, the median or a
/// borrowed one, and these.
const EXTRA_STARTS: usize = 7;
const MAX_STARTS: usize = 5 + EXTRA_STARTS;
const MAX_WHOLE_STEPS: usize = 16;
/// Starts within this many quarter samples of the whole-sample result are tried as they are.
const NEAR: u16 = 4;
/// How far outside the picture a search may start, and the longest vector, in whole samples.
const OVERHANG: i32 = 48;
const MAX_LENGTH: i32 = 4000;

/// What the search of an enclosing node found for each reference.
#[derive(Clone, Copy, Default)]
pub struct Starts([[Option<Mv>; MAX_LIST]; 2]);

/// The price in bits of a vector, given its predictors.
#[derive(Clone, Copy)]
struct VectorPrice {
    predictors: VectorList,
    /// Of a component that differs by 0, by 1, and (apart from its Exp-Golomb code) by more.
    bits: [f32; 3],
}

impl VectorPrice {
    #[inline(always)]
    fn against(&self, predictor: Mv, mv: Mv) -> f32 {
        let part = |difference: i16| {
            let magnitude = difference.unsigned_abs();
            self.bits[usize::from(magnitude.min(2))] + (2 * (magnitude | 1).ilog2()) as f32
        };
        part((mv - predictor).x) + part((mv - predictor).y)
    }

    /// Goes by the first two predictors, which are all that H.265 has.
    #[inline(always)]
    fn of(&self, mv: Mv) -> f32 {
        let [first, second] = self.predictors.leading_pair();
        let (first, second) = (self.against(first, mv), self.against(second, mv));
        if second < first { second } else { first }
    }

    /// The index of the predictor that makes `mv` cheapest. Each index past the second costs a bit more.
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

/// A vector into one reference, and how it would be coded.
#[derive(Clone, Copy)]
struct Vector {
    list: usize,
    reference: usize,
    mv: Mv,
    price: VectorPrice,
}

/// The explicit coding of one vector, or of one from each list.
fn explicit_unit(vectors: &[Vector]) -> PredictionUnit {
    let (mut motion, mut predictors, mut differences) =
        (Motion::NONE, [Choice::ONLY; 2], [Mv::ZERO; 2]);
    for &Vector {
        list,
        reference,
        mv,
        price,
    } in vectors
    {
        let index = price.nearest(mv);
        motion = motion.with(list, reference, mv);
        predictors[list] = price.predictors.choice(index);
        differences[list] = mv - price.predictors[index];
    }
    PredictionUnit {
        motion,
        coding: MotionCoding::Explicit {
            predictors,
            differences,
        },
    }
}

/// What the stages of a block's search have found so far.
pub struct Findings {
    pub best: Candidate,
    /// The best vector of each list, with its cost.
    singles: [Option<(Vector, f32)>; 2],
    pair: Option<([Vector; 2], f32)>,
}

impl Findings {
    pub const NONE: Self = Self {
        best: Candidate::NONE,
        singles: [None; 2],
        pair: None,
    };

    pub fn has_pair(&self) -> bool {
        self.pair.is_some()
    }

    /// How far bi-prediction is behind the best single vector.
    pub fn pair_lag(&self) -> f32 {
        match (&self.pair, &self.singles) {
            (Some(pair), [Some(first), Some(second)]) => pair.1 - first.1.min(second.1),
            _ => 0.0,
        }
    }
}

impl<S: Sample> Search<'_, S> {
    /// How many pictures of a list are of its own view. The base view comes after them.
    pub(super) fn own_references(&self, list: usize) -> usize {
        let length = self.task.slice.lists[list].len();
        length.saturating_sub(self.task.base.is_some().into())
    }

    /// Searches some references of both lists, and pairs the lists' best.
    /// Updates `starts` for the blocks inside this one.
    pub(super) fn search_references(
        &mut self,
        block: &PredictionBlock,
        references: Range<usize>,
        starts: &mut Starts,
        findings: &mut Findings,
    ) {
        let lists = &self.task.slice.lists;
        // Where both lists hold the same pictures, the second is searched by the first.
        let twins = lists[0] == lists[1];
        for list in 0..2 {
            for reference in references.start..references.end.min(self.own_references(list)) {
                let mut vector = self.vector(block, list, reference, Mv::ZERO);
                let known = starts.0[0][reference].filter(|_| twins && list == 1);
                vector.mv = known.unwrap_or_else(|| {
                    self.search_reference(block, vector, starts.0[list][reference])
                });
                starts.0[list][reference] = Some(vector.mv);
                let candidate = self.score(block, explicit_unit(&[vector]));
                findings.best = findings.best.or_cheaper(candidate);
                // Averaging a block with itself gains nothing, so twins take different pictures.
                let pairable = !twins || (list == 0) == (reference == 0);
                if pairable && findings.singles[list].is_none_or(|(_, cost)| candidate.cost < cost)
                {
                    findings.singles[list] = Some((vector, candidate.cost));
                }
            }
        }
        match findings.singles {
            [Some((first, _)), Some((second, _))] => {
                self.try_pair(block, [first, second], findings)
            }
            [Some((first, _)), None] if twins => {
                findings.pair = Some(([first, self.vector(block, 1, 0, first.mv)], f32::INFINITY))
            }
            _ => {}
        }
    }

    /// Searches the base view, and pairs it with the best vector so far.
    pub(super) fn search_base_view(
        &mut self,
        block: &PredictionBlock,
        starts: &mut Starts,
        findings: &mut Findings,
    ) {
        let reference = self.own_references(0);
        let mut across = self.vector(block, 0, reference, Mv::ZERO);
        across.mv = self.search_reference(block, across, starts.0[0][reference]);
        starts.0[0][reference] = Some(across.mv);
        let candidate = self.score(block, explicit_unit(&[across]));
        findings.best = findings.best.or_cheaper(candidate);
        let partner = match findings.singles {
            [Some(first), Some(second)] if second.1 < first.1 => Some(second),
            [first, second] => first.or(second),
        };
        match partner {
            Some((partner, _)) if partner.list == 1 => {
                self.try_pair(block, [across, partner], findings);
            }
            Some((partner, _)) => {
                let across = self.vector(block, 1, self.own_references(1), across.mv);
                self.try_pair(block, [partner, across], findings);
            }
            None => {}
        }
    }

    /// Refines each vector of the best pair against the other.
    pub(super) fn refine_pair(&mut self, block: &PredictionBlock, findings: &mut Findings) {
        let Some((mut pair, _)) = findings.pair else {
            return;
        };
        for list in [1, 0] {
            let (vector, other) = (pair[list], pair[1 - list]);
            let partner = Motion::uni(other.list, other.reference, other.mv);
            pair[list].mv = self.refine(block.rect, vector, partner, &vector.price.predictors, 1);
        }
        self.try_pair(block, pair, findings);
    }

    fn try_pair(&mut self, block: &PredictionBlock, pair: [Vector; 2], findings: &mut Findings) {
        let candidate = self.score(block, explicit_unit(&pair));
        findings.best = findings.best.or_cheaper(candidate);
        if findings.pair.is_none_or(|(_, cost)| candidate.cost < cost) {
            findings.pair = Some((pair, candidate.cost));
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

    fn vector(&self, block: &PredictionBlock, list: usize, reference: usize, mv: Mv) -> Vector {
        let ([zero, nonzero], [one, more]) = (
            self.costs.both(ctx::MVD_ABOVE_0),
            self.costs.both(ctx::MVD_ABOVE_1),
        );
        let bits = [zero, nonzero + one + 1.0, nonzero + more + 1.0];
        Vector {
            list,
            reference,
            mv,
            price: VectorPrice {
                predictors: self.predictor().vector_predictors(block, list, reference),
                bits,
            },
        }
    }

    fn search_reference(
        &mut self,
        block: &PredictionBlock,
        vector: Vector,
        inherited: Option<Mv>,
    ) -> Mv {
        let area = block.rect;
        let span = self.task.slice.span(vector.list, vector.reference);
        let likely =
            |span| (self.task.analysis).vector(area.x + area.w / 2, area.y + area.h / 2, span);
        let [first, second] = vector.price.predictors.leading_pair();
        let inherited = inherited.unwrap_or(Mv::ZERO);
        let (mut starts, mut count) = ([first; MAX_STARTS], 0);
        let mut add = |more: &[Mv]| {
            starts[count..][..more.len()].copy_from_slice(more);
            count += more.len();
        };
        add(&[first, second, inherited, likely(span)]);
        let (
            around,
            Vector {
                list, reference, ..
            },
        ) = (self.predictor(), vector);
        if self.task.base.is_some() {
            add(schemes::borrowed_start(&around, block, (list, reference), likely(0)).as_slice());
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
        let estimate = Vector {
            mv: whole + found.fraction(4),
            ..vector
        };
        // Starts are already accurate to a quarter sample, and cheap to code or already scored.
        let near = [first, second, inherited].map(|start| {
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

    /// Walks downhill from the best of `starts`. The result counts whole samples.
    fn search_whole_samples(&self, area: Rect, vector: Vector, starts: &mut [Mv]) -> Match {
        let (plane, size) = (
            &self.task.references.0[vector.list][vector.reference].planes[0],
            self.frame.size(),
        );
        let (source, x, y) = (
            self.task.source.planes[0].view(area.x, area.y),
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
        let (mut best, mut least) = (Match::default(), f32::INFINITY);
        let mut visit = |best: &mut Match, mv: Mv| {
            let sad = self.dsp.sad(
                source,
                plane.view_signed(x + i32::from(mv.x), y + i32::from(mv.y)),
                area.size(),
            );
            let distortion = sad as f32 * self.quality.per_satd;
            if distortion < least {
                let cost = distortion + vector.price.of(Mv::new(mv.x * 4, mv.y * 4));
                if cost < least {
                    (best.mv, best.sad, least) = (mv, sad, cost);
                }
            }
            sad
        };
        for (index, &start) in starts.iter().enumerate() {
            if !starts[..index].contains(&start) {
                visit(&mut best, start);
            }
        }
        let mut came_from = None;
        for _ in 0..MAX_WHOLE_STEPS {
            let centre = (best.mv, best.sad);
            for (index, step) in DIAMOND.into_iter().enumerate() {
                best.around[index] = match came_from {
                    Some((mv, sad)) if mv == centre.0 + step => sad,
                    _ => visit(&mut best, centre.0 + step),
                };
            }
            if best.mv == centre.0 {
                break;
            }
            came_from = Some(centre);
        }
        best
    }

    /// Takes up to `steps` quarter-sample steps from the best of `vector` and `others`, predicting
    /// together with `partner`.
    fn refine(
        &mut self,
        area: Rect,
        vector: Vector,
        partner: Motion,
        others: &[Mv],
        steps: usize,
    ) -> Mv {
        let mut best = (vector.mv, f32::INFINITY);
        let mut visit = |best: &mut (Mv, f32), mv: Mv| {
            let satd = self
                .predictions
                .passing_satd(partner.with(vector.list, vector.reference, mv), area);
            let cost = satd as f32 * self.quality.per_satd + vector.price.of(mv);
            if cost < best.1 {
                *best = (mv, cost);
            }
        };
        visit(&mut best, vector.mv);
        for &mv in others.iter().filter(|&&mv| mv != vector.mv) {
            visit(&mut best, mv);
        }
        let predictor = vector.price.predictors[0];
        let mut last_ways = [
            usize::from(predictor.x > best.0.x),
            usize::from(predictor.y > best.0.y),
        ];
        for _ in 0..steps {
            let centre = best.0;
            // One axis after the other, and the second way along it only if the first is no better.
            for (steps, last) in DIAMOND.as_chunks::<2>().0.iter().zip(&mut last_ways) {
                let from = best.0;
                visit(&mut best, from + steps[*last]);
                if best.0 == from {
                    *last ^= 1;
                    visit(&mut best, from + steps[*last]);
                }
            }
            if best.0 == centre {
                break;
            }
        }
        best.0
    }
}
