//! Full RDO of an inter prediction: codes its residual in a transform tree, and weighs that against
//! leaving it out.

use super::{
    blocks::{BlockCoder, BlockCost},
    node::Node,
    predictions::CtuSamples,
    state::Search,
};
use crate::{
    Sample,
    dsp::Scan,
    picture::Frame,
    syntax::{
        MAX_TRANSFORM_LOG2,
        bins::BinCosts,
        contexts as ctx,
        residual::BlockKind,
        transform_tree::{Residual, TransformNode},
        unit::{CodingUnit, Partition, Prediction},
    },
};

/// A quarter whose levels gain nothing is tried split only if its error costs more bits than this.
const MIN_SPLIT_COST: f32 = 30.0;

/// The transform tree to try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TreeShape {
    /// As few blocks as the unit allows.
    Whole,
    /// One split.
    Quarters,
    /// One split, and a second in each quarter where that is cheaper.
    Deep,
}

/// Codes the blocks of one prediction.
struct TreeCoder<'a, 'b, S> {
    blocks: &'a mut BlockCoder<'b, S>,
    costs: &'a BinCosts,
    source: &'a Frame<S>,
    prediction: &'a CtuSamples<S>,
}

/// A tree, and the sum of its blocks' costs.
#[derive(Clone, Copy, Default)]
struct CodedTree {
    residual: Residual,
    total: BlockCost,
}

impl<S: Sample> TreeCoder<'_, '_, S> {
    /// Adds one block to `tree`, and returns the bits of its coded block flag.
    #[inline]
    fn code(&mut self, plane: usize, node: TransformNode, tree: &mut CodedTree) -> f32 {
        let block = node.square.of_plane(plane);
        let flag = match plane {
            0 => ctx::CBF_LUMA + usize::from(node.depth == 0),
            _ => ctx::CBF_CHROMA,
        };
        let kind = BlockKind {
            plane,
            log2: block.log2,
            scan: Scan::Diagonal,
        };
        let source = self.source.planes[plane].view(block.x, block.y);
        let prediction = self.prediction.view(plane, block.x, block.y);
        let coded = (self.blocks).code(self.costs, (kind, block), false, flag, source, prediction);
        tree.residual.set(plane, node, coded.levels);
        tree.total.uncoded += coded.uncoded;
        tree.total.change += coded.change;
        self.costs.of(flag, coded.levels.is_coded())
    }

    /// Adds a quarter of the unit to `tree`: whole or split, whichever is cheaper.
    fn code_quarter(&mut self, node: TransformNode, tree: &mut CodedTree) {
        let planes = if node.splits_chroma() { 3 } else { 1 };
        let [mut whole_bits, mut split_bits] =
            self.costs.both(ctx::SPLIT_TRANSFORM + 5 - node.square.log2);
        let (mut split, before) = (*tree, tree.total.change);
        for plane in 0..planes {
            whole_bits += self.code(plane, node, tree) * f32::from(plane == 0);
        }
        if tree.total.change < before || tree.total.uncoded - split.total.uncoded > MIN_SPLIT_COST {
            split.residual.split(node);
            for plane in 0..planes {
                let bits: f32 = (0..4)
                    .map(|index| self.code(plane, node.quarter(index), &mut split))
                    .sum();
                split_bits += bits * f32::from(plane == 0 || split.residual.is_coded(plane, node));
            }
            if split.total.cost() + split_bits < tree.total.cost() + whole_bits {
                *tree = split;
            }
        }
        for plane in planes..3 {
            self.code(plane, node, tree);
        }
    }
}

impl<S: Sample> Search<'_, S> {
    pub(super) fn try_prediction(
        &mut self,
        node: &mut Node,
        prediction: Prediction,
        shape: TreeShape,
    ) {
        let (Prediction::Inter(partition, parts), square) = (prediction, node.square) else {
            return;
        };
        let samples = if partition == Partition::Whole {
            self.predictions.samples(parts[0].motion, square.rect())
        } else {
            for (index, part) in parts.iter().enumerate() {
                let area = partition.rect(square, index);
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
        let mut coder = TreeCoder {
            blocks: &mut self.blocks,
            costs: &self.costs,
            source: self.inputs.source,
            prediction: samples,
        };
        let (root, mut tree) = (TransformNode::root(square), CodedTree::default());
        let is_split = shape != TreeShape::Whole || square.log2 > MAX_TRANSFORM_LOG2;
        if is_split {
            tree.residual.split(root);
        }
        let is_deep = shape == TreeShape::Deep && root.splits_chroma();
        for step in 0..if is_deep { 4 } else { 3 } {
            if is_deep {
                coder.code_quarter(root.quarter(step), &mut tree);
            } else if is_split && (step == 0 || root.splits_chroma()) {
                (0..4).for_each(|index| _ = coder.code(step, root.quarter(index), &mut tree));
            } else {
                coder.code(step, root, &mut tree);
            }
            // Further blocks can only add to the cost.
            if tree.total.cost() > node.cost {
                return;
            }
        }
        let mut unit = CodingUnit {
            node: square,
            prediction,
            residual: Residual::default(),
        };
        if tree.total.uncoded < node.cost {
            self.keep_if_cheaper(node, tree.total.uncoded + self.header_bits(&unit), &unit);
        }
        if !tree.residual.is_empty() {
            unit.residual = tree.residual;
            self.keep_if_cheaper(node, tree.total.cost() + self.header_bits(&unit), &unit);
        }
    }
}
