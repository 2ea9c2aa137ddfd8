//! Motion estimation for one block. In each reference, a diamond search by SAD over whole samples
//! starts from predicted vectors, and a quarter-sample refinement by SATD follows. The best vectors
//! of the two lists are then paired for bi-prediction, and may be refined against each other.

use std::ops::Range;

use super::{
    candidate::Candidate,
    mv_cost::{ListMv, explicit_unit},
    state::Search,
};
use crate::{
    Sample,
    encoder::shared::diamond::{self, FirstDirection},
    motion::{Motion, Mv, PredictionBlock, schemes},
    picture::Rect,
    syntax::unit::PredictionUnit,
};

/// The most pictures in a list: those that a preset may ask for, and the base view.
const MAX_LIST: usize = 4;
/// How many starts the split list may add.
const EXTRA_STARTS: usize = 7;
/// The other starts are two predictors, the parent's vector, the lookahead's, and either the median
/// or a vector borrowed from the base view.
const MAX_STARTS: usize = 5 + EXTRA_STARTS;
const DIAGONALS: [Mv; 4] = [
    Mv::new(-1, -1),
    Mv::new(1, -1),
    Mv::new(-1, 1),
    Mv::new(1, 1),
];
/// Starts within this many quarter samples of the whole-sample result are tried as they are.
const NEAR: u16 = 4;

/// What the search of an enclosing node found for each reference.
#[derive(Clone, Copy, Default)]
pub struct StartMvs([[Option<Mv>; MAX_LIST]; 2]);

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

    /// The best vector of each list and the best pair, with their costs.
    pub fn each(&self) -> impl Iterator<Item = (PredictionUnit, f32)> {
        let single = |(vector, cost)| (explicit_unit(&[vector]), cost);
        let pair = self.pair.map(|(pair, cost)| (explicit_unit(&pair), cost));
        self.singles.into_iter().flatten().map(single).chain(pair)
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
        if self.switches.bi_search && self.inputs.references.weights.is_none() {
            let mut least = self.score(block, explicit_unit(&pair)).cost;
            for list in [1, 0] {
                let mut trial = pair;
                trial[list].mv = self.search_against(block.rect, pair[list], pair[1 - list]);
                let cost = self.score(block, explicit_unit(&trial)).cost;
                if cost < least {
                    (pair, least) = (trial, cost);
                }
            }
        }
        for _ in 0..self.switches.bi_rounds {
            let before = pair.map(|vector| vector.mv);
            for list in [1, 0] {
                let (vector, partner) = (pair[list], pair[1 - list].motion());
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
        let estimate = ListMv {
            mv: self.search_whole_samples(area, vector, &mut starts[..count]),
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
        let dsp = self.dsp;
        // The bits of a vector take a logarithm, which plain x86-64 is slow at.
        let mut cost = |mv: Mv| {
            dsp.specialize(
                #[inline(always)]
                |_| {
                    let motion = partner.with(vector.list, vector.reference, mv);
                    self.predictions.satd_only(motion, area) as f32 * self.rd.per_satd
                        + vector.mv_cost.of(mv)
                },
            )
        };
        let others = others.iter().copied().filter(|&mv| mv != vector.mv);
        let best = diamond::cheapest((vector.mv, cost(vector.mv)), others, &mut cost);
        let first = FirstDirection::Towards(vector.mv_cost.predictors[0]);
        let found = diamond::refine(best, steps, first, &mut cost);
        if !self.switches.diagonal_steps {
            return found;
        }
        let diagonals = DIAGONALS.map(|step| found + step);
        let best = diamond::cheapest((found, cost(found)), diagonals, &mut cost);
        if best.0 == found {
            found
        } else {
            diamond::refine(best, steps, first, cost)
        }
    }
}
