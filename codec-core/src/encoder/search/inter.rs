//! Chooses among the inter modes of a unit: by SATD first, and then by rate and distortion.

use super::{Best, Search, blocks::Trial, motion::Starts, predictions::CtuSamples};
use crate::{
    Sample,
    dsp::Scan,
    motion::{MergeList, Motion, PredictionBlock},
    picture::Square,
    syntax::{
        MAX_TRANSFORM_LOG2, contexts as ctx,
        residual::BlockKind,
        unit::{CodingUnit, MotionCoding, Partition, Prediction, PredictionUnit, Residual},
    },
};

/// A way to predict one block, with its cost by SATD.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub unit: PredictionUnit,
    pub cost: f32,
}

impl Candidate {
    pub const NONE: Self = Self {
        unit: PredictionUnit {
            motion: Motion::NONE,
            coding: MotionCoding::Merge(0),
        },
        cost: f32::INFINITY,
    };

    #[inline(always)]
    pub fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }
}

impl<S: Sample> Search<'_, S> {
    /// Tries a node as one prediction block, and returns the least cost by SATD.
    pub(super) fn try_inter(
        &mut self,
        node: Square,
        merge: Option<&MergeList>,
        starts: &mut Starts,
        best: &mut Best,
    ) -> f32 {
        let block = PredictionBlock::whole(node);
        let list = merge
            .copied()
            .unwrap_or_else(|| self.predictor().merge_list(&block));
        let [first, second] = self.rank_merge(&block, &list);
        self.try_prediction(node, Prediction::whole(first.unit), best);
        if self.switches.merge_trials > 1 && second.cost < first.cost * 1.05 + 2.0 {
            self.try_prediction(node, Prediction::whole(second.unit), best);
        }
        if best.is_skipped() && best.cost < 100.0 {
            return first.cost;
        }
        let found = self.search_motion(&block, starts);
        if found.cost < first.cost * 1.02 && !list.contains(&found.unit.motion) {
            self.try_prediction(node, Prediction::whole(found.unit), best);
        }
        first.cost.min(found.cost)
    }

    /// Tries a node as two rectangles, each merged or with motion that its quarters have just found.
    /// Those are the units from `first_quarter` on, and they stay committed.
    pub(super) fn try_rectangles(&mut self, node: Square, first_quarter: usize, best: &mut Best) {
        let centre = |quarter: Square| {
            self.motion.at(
                quarter.x + quarter.side() / 2,
                quarter.y + quarter.side() / 2,
            )
        };
        let found = [0, 1, 2, 3].map(|index| centre(node.quarter(index)));
        let mut cheapest = (f32::INFINITY, None);
        for (partition, halves) in [
            (Partition::Stacked, [[0, 1], [2, 3]]),
            (Partition::SideBySide, [[0, 2], [1, 3]]),
        ] {
            let mut parts = [Candidate::NONE; 2];
            for (index, [a, b]) in halves.into_iter().enumerate() {
                let block = PredictionBlock::new(node, partition, index);
                let list = self.predictor().merge_list(&block);
                parts[index] = self.rank_merge(&block, &list)[0];
                for motion in [
                    found[a],
                    if found[b] == found[a] {
                        Motion::NONE
                    } else {
                        found[b]
                    },
                ] {
                    if motion.is_inter() && !list.contains(&motion) {
                        parts[index] = parts[index]
                            .or_cheaper(self.score(&block, self.explicit(&block, motion)));
                    }
                }
                // The second part's predictors may come from the first.
                self.motion.set(block.rect, parts[index].unit.motion);
            }
            let cost = parts[0].cost + parts[1].cost;
            if cost < cheapest.0 && parts[0].unit.motion != parts[1].unit.motion {
                cheapest = (
                    cost,
                    Some(Prediction::Inter(partition, parts.map(|part| part.unit))),
                );
            }
        }
        for unit in &self.units[first_quarter..] {
            self.motion.record(unit);
        }
        if let Some(prediction) = cheapest.1 {
            self.try_prediction(node, prediction, best);
        }
    }

    #[inline]
    pub(super) fn score(&mut self, block: &PredictionBlock, unit: PredictionUnit) -> Candidate {
        let bits = self
            .costs
            .count(|bins| self.syntax().prediction_unit(bins, block.node, &unit));
        Candidate {
            unit,
            cost: self.predictions.satd(unit.motion, block.rect) as f32 * self.quality.per_satd
                + bits,
        }
    }

    /// Offers a prediction without residual, and with it.
    fn try_prediction(&mut self, node: Square, prediction: Prediction, best: &mut Best) {
        let Prediction::Inter(partition, parts) = prediction else {
            return;
        };
        // Where a unit has no say, its transform is split if it is too large or spans two parts (7.4.9.8).
        let split = node.log2 > MAX_TRANSFORM_LOG2
            || partition != Partition::Whole && !self.switches.inter_transform_split;
        let bare = CodingUnit {
            node,
            prediction,
            residual: Residual {
                split,
                ..Residual::default()
            },
        };
        let samples: &CtuSamples<S> = if partition == Partition::Whole {
            self.predictions.samples(parts[0].motion, node.rect())
        } else {
            for (index, part) in parts.iter().enumerate() {
                let area = partition.rect(node, index);
                let samples = self.predictions.samples(part.motion, area);
                for plane in 0..3 {
                    let area = area.of_plane(plane);
                    self.scratch
                        .view_mut(plane, area.x, area.y)
                        .copy_from(samples.view(plane, area.x, area.y), area.size());
                }
            }
            &self.scratch
        };

        // Codes the blocks of one plane, and returns their costs.
        let mut code = |unit: &mut CodingUnit, plane: usize| {
            let mut total = Trial::default();
            let flag = if plane == 0 {
                ctx::CBF_LUMA + usize::from(!unit.residual.split)
            } else {
                ctx::CBF_CHROMA
            };
            for index in 0..unit.transform_blocks(plane) {
                let Square { x, y, log2 } = unit.transform_block(plane, index);
                let kind = BlockKind {
                    plane,
                    log2,
                    scan: Scan::Diagonal,
                };
                let trial = self.blocks.code(
                    &self.costs,
                    kind,
                    false,
                    flag,
                    self.task.source.planes[plane].view(x, y),
                    samples.view(plane, x, y),
                );
                unit.residual.blocks[plane][index] = trial.levels;
                total.uncoded += trial.uncoded;
                total.change += trial.change;
            }
            total
        };
        let mut coded = bare;
        let planes = [0, 1, 2].map(|plane| code(&mut coded, plane));
        let uncoded: f32 = planes.iter().map(|plane| plane.uncoded).sum();
        let change: f32 = planes.iter().map(|plane| plane.change).sum();
        let mut split = None;
        if self.switches.inter_transform_split
            && node.log2 <= MAX_TRANSFORM_LOG2
            && coded.residual.is_coded(0)
        {
            let mut unit = coded;
            unit.residual.split = true;
            let recoded = |plane: usize| if unit.transform_blocks(plane) == 4 { code(&mut unit, plane) } else { planes[plane] }.change;
            let change: f32 = [0, 1, 2].map(recoded).iter().sum();
            split = Some((unit, change));
        }

        best.offer(uncoded + self.header_bits(&bare), &bare);
        for (unit, change) in [Some((coded, change)), split].iter().flatten() {
            if !unit.residual.is_empty() {
                best.offer(uncoded + change + self.header_bits(unit), unit);
            }
        }
    }
}
