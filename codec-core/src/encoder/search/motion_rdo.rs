//! Motion decisions by full RDO. SATD counts all errors in proportion, though small ones cost their
//! square and large ones little more than their logarithm. So the vector that it ranks best is
//! often only next to the best.

use super::{motion::MotionResults, node::Node, state::Search, transforms::TreeShape};
use crate::{
    Sample,
    encoder::shared::diamond::DIAMOND,
    motion::{MergeList, Motion, PredictionBlock},
    syntax::unit::{Partition, Prediction},
};

/// A runner-up is tried if its SATD cost is within this factor of the best candidate's.
const RUNNER_UP_LIMIT: f32 = 1.3;
/// A step is tried unless its SATD cost exceeds that before it times this factor, plus these bits.
const STEP_LIMIT: (f32, f32) = (1.05, 3.0);

impl<S: Sample> Search<'_, S> {
    /// Tries what the motion search found besides its best, unless that can be merged.
    pub(super) fn try_runners_up(
        &mut self,
        node: &mut Node,
        results: &MotionResults,
        merges: &MergeList,
        least_satd: f32,
    ) {
        for (unit, cost) in results.each() {
            let is_new = unit.motion != results.best.unit.motion && !merges.contains(&unit.motion);
            if is_new && cost < least_satd * RUNNER_UP_LIMIT {
                self.try_prediction(node, Prediction::whole(unit), TreeShape::Whole);
            }
        }
    }

    /// Moves each vector of the node's best unit by quarter samples, while that is cheaper.
    pub(super) fn refine_by_rdo(&mut self, node: &mut Node) {
        let mut tried = Vec::new();
        for _ in 0..self.switches.motion_rdo_rounds {
            let before = node.cost;
            (0..2).for_each(|list| self.try_steps(node, list, &mut tried));
            if node.cost == before {
                break;
            }
        }
    }

    fn try_steps(&mut self, node: &mut Node, list: usize, tried: &mut Vec<Motion>) {
        let prediction = node.unit.as_ref().map(|unit| unit.prediction);
        let Some(Prediction::Inter(Partition::Whole, [start, _])) = prediction else {
            return;
        };
        let Some((reference, mv)) = start.motion.get(list) else {
            return;
        };
        let block = PredictionBlock::whole(node.square);
        let limit = self.score(&block, start).cost * STEP_LIMIT.0 + STEP_LIMIT.1;
        tried.push(start.motion);
        for step in DIAMOND {
            let motion = start.motion.with(list, reference, mv + step);
            if tried.contains(&motion) {
                continue;
            }
            tried.push(motion);
            let unit = self.explicit(&block, motion);
            if self.score(&block, unit).cost < limit {
                self.try_prediction(node, Prediction::whole(unit), TreeShape::Whole);
            }
        }
    }
}
