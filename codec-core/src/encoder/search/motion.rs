//! Motion search: whole samples by SAD, quarter samples by SATD, then two references together.

use super::{Search, inter::Candidate};
use crate::{
    Sample,
    encoder::lookahead::{DIAMOND, Match},
    motion::{Motion, Mv, PredictionBlock},
    picture::Rect,
    syntax::{
        contexts as ctx,
        slice::SliceType,
        unit::{MotionCoding, PredictionUnit},
    },
};

/// The most pictures in a list that a preset may ask for.
const MAX_LIST: usize = 4;
const MAX_WHOLE_STEPS: usize = 16;
/// How far outside the picture a search may start, and the longest vector, in whole samples.
const OVERHANG: i32 = 48;
const MAX_LENGTH: i32 = 4000;

/// What the search of an enclosing node found for each reference.
#[derive(Clone, Copy, Default)]
pub struct Starts([[Option<Mv>; MAX_LIST]; 2]);

/// The price in bits of a vector, given its two predictors.
#[derive(Clone, Copy)]
struct VectorPrice {
    predictors: [Mv; 2],
    /// Of a component that differs by 0, by 1, and (apart from its Exp-Golomb code) by more.
    bits: [f32; 3],
}

impl VectorPrice {
    #[inline(always)]
    fn against_each(&self, mv: Mv) -> [f32; 2] {
        let part = |difference: i16| {
            let magnitude = difference.unsigned_abs();
            self.bits[usize::from(magnitude.min(2))] + (2 * (magnitude | 1).ilog2()) as f32
        };
        let whole = |predictor: Mv| part((mv - predictor).x) + part((mv - predictor).y);
        [whole(self.predictors[0]), whole(self.predictors[1])]
    }

    #[inline(always)]
    fn of(&self, mv: Mv) -> f32 {
        let [first, second] = self.against_each(mv);
        if second < first { second } else { first }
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
    let (mut motion, mut predictors, mut differences) = (Motion::NONE, [false; 2], [Mv::ZERO; 2]);
    for &Vector {
        list,
        reference,
        mv,
        price,
    } in vectors
    {
        let [first, second] = price.against_each(mv);
        motion = motion.with(list, reference, mv);
        predictors[list] = second < first;
        differences[list] = mv - price.predictors[usize::from(second < first)];
    }
    PredictionUnit {
        motion,
        coding: MotionCoding::Explicit {
            predictors,
            differences,
        },
    }
}

impl<S: Sample> Search<'_, S> {
    /// The best explicitly coded motion of a block. Updates `starts` for the blocks inside it.
    pub(super) fn search_motion(
        &mut self,
        block: &PredictionBlock,
        starts: &mut Starts,
    ) -> Candidate {
        let lists = &self.task.slice.lists;
        let mut best = [(Candidate::NONE, None); 2];
        for (list, pictures) in lists.iter().enumerate() {
            for (reference, poc) in pictures.iter().enumerate() {
                let mut vector = self.vector(block, list, reference, Mv::ZERO);
                // A picture that is in both lists is searched once.
                let twin = lists[0]
                    .iter()
                    .position(|other| list == 1 && other == poc)
                    .and_then(|index| starts.0[0][index]);
                if reference > 0 && twin.is_none() && lists[1].first() == Some(poc) {
                    continue;
                }
                vector.mv = twin.unwrap_or_else(|| {
                    self.search_reference(block.rect, vector, starts.0[list][reference])
                });
                starts.0[list][reference] = Some(vector.mv);
                let candidate = self.score(block, explicit_unit(&[vector]));
                if candidate.cost < best[list].0.cost {
                    best[list] = (candidate, Some(vector));
                }
            }
        }
        let uni = best[0].0.or_cheaper(best[1].0);
        let (SliceType::B, Some(mut first), Some(mut second)) =
            (self.task.slice.kind(), best[0].1, best[1].1)
        else {
            return uni;
        };
        if lists[0][first.reference] == lists[1][second.reference] && first.mv == second.mv {
            // Averaging a block with itself gains nothing: pair it with another picture's.
            let other = usize::from(second.reference == 0);
            let Some(mv) = starts.0[1][other] else {
                return uni;
            };
            second = self.vector(block, 1, other, mv);
        }
        if self.switches.bi_refinement {
            second.mv = self.refine(
                block.rect,
                second,
                Motion::uni(0, first.reference, first.mv),
                &[second.price.predictors[0], second.price.predictors[1]],
                2,
            );
            first.mv = self.refine(
                block.rect,
                first,
                Motion::uni(1, second.reference, second.mv),
                &[first.price.predictors[0], first.price.predictors[1]],
                2,
            );
        }
        uni.or_cheaper(self.score(block, explicit_unit(&[first, second])))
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

    fn search_reference(&mut self, area: Rect, vector: Vector, inherited: Option<Mv>) -> Mv {
        let slice = self.task.slice;
        let span = slice.poc - slice.lists[vector.list][vector.reference];
        let hint = self
            .task
            .analysis
            .vector(area.x + area.w / 2, area.y + area.h / 2, span);
        let [first, second] = vector.price.predictors;
        let starts = [first, second, inherited.unwrap_or(Mv::ZERO), hint];
        let found = self.search_whole_samples(area, vector, starts);
        let whole = Mv::new(found.mv.x * 4, found.mv.y * 4);
        let estimate = Vector {
            mv: whole + found.fraction(4),
            ..vector
        };
        // Starts are already accurate to a quarter sample, and cheap to code or already scored.
        let near = [first, second, starts[2]].map(|start| {
            if start.distance(estimate.mv) <= 4 {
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
    fn search_whole_samples(&self, area: Rect, vector: Vector, starts: [Mv; 4]) -> Match {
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
        let starts = starts.map(|mv| {
            Mv::new(
                inside(mv.x, x, size.w - area.w),
                inside(mv.y, y, size.h - area.h),
            )
        });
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
            cost
        };
        visit(&mut best, vector.mv);
        for &mv in others.iter().filter(|&&mv| mv != vector.mv) {
            visit(&mut best, mv);
        }
        for _ in 0..steps {
            let centre = best.0;
            let [left, right, up, down] = DIAMOND.map(|step| visit(&mut best, centre + step));
            if best.0 == centre {
                break;
            }
            visit(
                &mut best,
                centre
                    + Mv::new(
                        if left < right { -1 } else { 1 },
                        if up < down { -1 } else { 1 },
                    ),
            );
        }
        best.0
    }
}
