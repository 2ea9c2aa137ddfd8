//! Writes the coding quadtree, CUs, PUs and transform trees as CABAC bins (7.3.8.4 to 7.3.8.10).

use std::mem;

use super::{
    CELL_LOG2, CTB_LOG2, MAX_TRANSFORM_LOG2,
    bins::BinSink,
    contexts as ctx,
    mode_map::ModeMap,
    parameter_sets::Sequence,
    residual,
    slice::{Slice, SliceType},
    transform_tree::TransformNode,
    unit::{
        CandidateIndex, CodingUnit, CoeffGroup, IntraMode, IntraModes, MotionCoding, Partition,
        Prediction, PredictionUnit, SplitPoint,
    },
};
use crate::{motion::Mv, picture::Square};

/// The state that a CU's syntax depends on.
#[derive(Clone, Copy)]
pub struct UnitSyntax<'a> {
    pub sequence: &'a Sequence,
    pub slice: &'a Slice,
    pub modes: &'a ModeMap,
}

impl UnitSyntax<'_> {
    /// Writes a CTU from its CUs, which are in coding order.
    pub fn tree_unit(self, sink: &mut impl BinSink, units: &[CodingUnit], store: &[CoeffGroup]) {
        let mut qp_delta_pending = true;
        for unit in units {
            // Before a CU comes the split_cu_flag of each quadtree node that has the same top-left
            // corner.
            let Square { x, y, log2 } = unit.node;
            let largest = ((x | y | 1 << CTB_LOG2).trailing_zeros()) as usize;
            for level in (log2..=largest).rev() {
                self.split_flag(sink, Square::new(x, y, level), level > log2);
            }
            self.unit(sink, unit, &mut qp_delta_pending, |sink, plane, leaf| {
                let (kind, levels) = (
                    unit.block_kind(plane, leaf),
                    unit.residual.levels(plane, leaf),
                );
                if self.sequence.transform_skip && kind.log2 == 2 {
                    sink.bin(kind.skip_context(), levels.is_untransformed());
                }
                residual::write(sink, kind, levels.groups(store), self.sequence.sign_hiding);
            });
        }
    }

    /// split_cu_flag, where it is not inferred.
    #[inline]
    pub fn split_flag(self, sink: &mut impl BinSink, node: Square, split: bool) {
        if node.log2 > CELL_LOG2 && node.fits(self.sequence.coded()) {
            sink.bin(ctx::SPLIT_CU + self.modes.smaller_neighbours(node), split);
        }
    }

    /// Writes a CU, and calls `block(sink, plane, leaf)` to write each transform block that has
    /// coefficients. If `qp_delta_pending` is set, the CTU's QP delta goes before the first such
    /// block.
    #[inline]
    pub fn unit<B: BinSink>(
        self,
        sink: &mut B,
        unit: &CodingUnit,
        qp_delta_pending: &mut bool,
        mut block: impl FnMut(&mut B, usize, TransformNode),
    ) {
        let node = unit.node;
        if let (Prediction::Inter(_, [merged, _]), true) = (unit.prediction, unit.is_skipped()) {
            return self.skipped_unit(sink, node, merged);
        }
        if self.slice.kind() != SliceType::I {
            sink.bin(ctx::SKIP + self.modes.skipped_neighbours(node), false);
            sink.bin(
                ctx::PRED_MODE,
                matches!(unit.prediction, Prediction::Intra(_)),
            );
        }
        match unit.prediction {
            Prediction::Intra(modes) => self.intra_modes(sink, node, modes),
            Prediction::Inter(
                Partition::Whole,
                [
                    merged @ PredictionUnit {
                        coding: MotionCoding::Merge(_),
                        ..
                    },
                    _,
                ],
            ) => {
                sink.bin(ctx::PART_MODE, true);
                self.prediction_unit(sink, node, &merged);
            }
            Prediction::Inter(partition, parts) => {
                self.part_mode(sink, node, partition);
                parts[..partition.count()]
                    .iter()
                    .for_each(|part| self.prediction_unit(sink, node, part));
                sink.bin(ctx::ROOT_CBF, !unit.residual.is_empty());
                if unit.residual.is_empty() {
                    return;
                }
            }
        }
        let root = TransformNode::root(node);
        self.transform_tree(sink, unit, [root; 2], qp_delta_pending, &mut block);
    }

    /// part_mode of an inter CU (table 9-43).
    #[inline]
    fn part_mode(self, sink: &mut impl BinSink, node: Square, partition: Partition) {
        sink.bin(ctx::PART_MODE, partition == Partition::Whole);
        if let Partition::Horizontal(cut) | Partition::Vertical(cut) = partition {
            sink.bin(ctx::PART_MODE + 1, partition == Partition::Horizontal(cut));
            if self.sequence.amp && node.log2 > CELL_LOG2 {
                sink.bin(ctx::PART_MODE + 3, cut == SplitPoint::Half);
            }
            if cut != SplitPoint::Half {
                sink.bypass((cut == SplitPoint::Late).into(), 1);
            }
        }
    }

    #[inline]
    pub fn skipped_unit(self, sink: &mut impl BinSink, node: Square, merged: PredictionUnit) {
        sink.bin(ctx::SKIP + self.modes.skipped_neighbours(node), true);
        if let MotionCoding::Merge(choice) = merged.coding {
            write_choice(sink, choice, ctx::MERGE_INDEX);
        }
    }

    fn intra_modes(self, sink: &mut impl BinSink, node: Square, modes: IntraModes) {
        if node.log2 == CELL_LOG2 {
            sink.bin(ctx::PART_MODE, !modes.is_nxn);
        }
        let blocks = 0..if modes.is_nxn { 4 } else { 1 };
        let mpms = |index| self.modes.most_probable_modes(node, index, &modes.luma);
        blocks.clone().for_each(|index| {
            sink.bin(
                ctx::PREV_INTRA_LUMA,
                mpms(index).contains(&modes.luma[index]),
            )
        });
        blocks.for_each(|index| write_luma_mode(sink, modes.luma[index], mpms(index)));
        write_chroma_mode(sink, modes.chroma);
    }

    #[inline]
    pub fn prediction_unit(self, sink: &mut impl BinSink, node: Square, unit: &PredictionUnit) {
        sink.bin(
            ctx::MERGE_FLAG,
            matches!(unit.coding, MotionCoding::Merge(_)),
        );
        let (predictors, differences) = match unit.coding {
            MotionCoding::Merge(choice) => return write_choice(sink, choice, ctx::MERGE_INDEX),
            MotionCoding::Amvp {
                predictors,
                differences,
            } => (predictors, differences),
        };
        if self.slice.kind() == SliceType::B {
            sink.bin(
                ctx::INTER_DIRECTION + CTB_LOG2 - node.log2,
                unit.motion.is_bi(),
            );
            if !unit.motion.is_bi() {
                sink.bin(ctx::INTER_DIRECTION + 4, unit.motion.get(1).is_some());
            }
        }
        for list in 0..2 {
            if let Some((reference, _)) = unit.motion.get(list) {
                sink.unary(
                    reference,
                    self.slice.lists[list].len() - 1,
                    &[ctx::REF_INDEX, ctx::REF_INDEX + 1],
                );
                write_mv_difference(sink, differences[list]);
                write_choice(sink, predictors[list], ctx::MVP_FLAG);
            }
        }
    }

    /// transform_tree and transform_unit (7.3.8.8 and 7.3.8.10). The root is its own `parent`.
    fn transform_tree<B: BinSink>(
        self,
        sink: &mut B,
        unit: &CodingUnit,
        [parent, node]: [TransformNode; 2],
        qp_delta_pending: &mut bool,
        block: &mut impl FnMut(&mut B, usize, TransformNode),
    ) {
        let (residual, log2, depth) = (&unit.residual, node.square.log2, node.depth);
        let (inter, split) = (
            matches!(unit.prediction, Prediction::Inter(..)),
            residual.is_split(node),
        );
        let max_depth = match unit.prediction {
            Prediction::Inter(..) => self.sequence.inter_transform_depth,
            // Its first split is implied, and leaves the smallest blocks.
            Prediction::Intra(modes) if modes.is_nxn => 0,
            Prediction::Intra(_) => self.sequence.intra_transform_depth,
        };
        if depth < max_depth && (3..=MAX_TRANSFORM_LOG2).contains(&log2) {
            sink.bin(ctx::SPLIT_TRANSFORM + 5 - log2, split);
        }
        // Four 4x4 luma blocks share their parent's chroma, which is written after the last.
        let chroma = if log2 > 2 { node } else { parent };
        for plane in [1, 2] {
            if log2 > 2 && (depth == 0 || residual.is_coded(plane, parent)) {
                sink.bin(ctx::CBF_CHROMA + depth, residual.is_coded(plane, node));
            }
        }
        if split {
            for index in 0..4 {
                self.transform_tree(
                    sink,
                    unit,
                    [node, node.quarter(index)],
                    qp_delta_pending,
                    block,
                );
            }
            return;
        }
        let coded =
            [(0, node), (1, chroma), (2, chroma)].map(|(plane, at)| residual.is_coded(plane, at));
        if !inter || depth > 0 || coded[1] || coded[2] {
            sink.bin(ctx::CBF_LUMA + usize::from(depth == 0), coded[0]);
        }
        if coded != [false; 3] && mem::take(qp_delta_pending) {
            sink.qp_delta();
        }
        if coded[0] {
            block(sink, 0, node);
        }
        let has_chroma = log2 > 2 || node.square == parent.square.quarter(3);
        for plane in [1, 2] {
            if has_chroma && coded[plane] {
                block(sink, plane, chroma);
            }
        }
    }
}

/// merge_idx or mvp_flag: a truncated unary code. Only its first bin has a context.
#[inline(always)]
fn write_choice(sink: &mut impl BinSink, choice: CandidateIndex, context: usize) {
    let (index, highest) = (choice.index(), choice.highest());
    if highest > 0 {
        sink.bin(context, index > 0);
        let ends_with_zero = usize::from(index < highest);
        let rest = (index + ends_with_zero - 1) as u32;
        sink.bypass(u32::MAX << ends_with_zero, rest);
    }
}

/// mpm_idx or rem_intra_luma_pred_mode.
#[inline]
pub fn write_luma_mode(sink: &mut impl BinSink, mode: IntraMode, mpms: [IntraMode; 3]) {
    match mpms.iter().position(|&candidate| candidate == mode) {
        Some(index) => sink.unary(index, 2, &[]),
        None => sink.bypass(
            u32::from(mode.0) - mpms.iter().filter(|candidate| candidate.0 < mode.0).count() as u32,
            5,
        ),
    }
}

pub fn write_chroma_mode(sink: &mut impl BinSink, chroma: u8) {
    sink.bin(ctx::INTRA_CHROMA, chroma != IntraModes::CHROMA_AS_LUMA);
    if chroma != IntraModes::CHROMA_AS_LUMA {
        sink.bypass(chroma.into(), 2);
    }
}

#[inline]
fn write_mv_difference(sink: &mut impl BinSink, difference: Mv) {
    let parts = [difference.x, difference.y];
    parts
        .iter()
        .for_each(|&part| sink.bin(ctx::MVD_GREATER0, part != 0));
    let nonzero = parts.into_iter().filter(|&part| part != 0);
    nonzero
        .clone()
        .for_each(|part| sink.bin(ctx::MVD_GREATER1, part.unsigned_abs() > 1));
    for part in nonzero {
        if let Some(rest) = part.unsigned_abs().checked_sub(2) {
            sink.exp_golomb(rest.into(), 1);
        }
        sink.bypass((part < 0).into(), 1);
    }
}

/// cu_qp_delta_abs and its sign.
pub fn write_qp_delta(sink: &mut impl BinSink, delta: i32) {
    let magnitude = delta.unsigned_abs();
    let rest = ctx::QP_DELTA + 1;
    sink.unary(
        magnitude as usize,
        5,
        &[ctx::QP_DELTA, rest, rest, rest, rest],
    );
    if magnitude >= 5 {
        sink.exp_golomb(magnitude - 5, 0);
    }
    if magnitude > 0 {
        sink.bypass((delta < 0).into(), 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl BinSink for String {
        fn bin(&mut self, _: usize, value: bool) {
            self.bypass(value.into(), 1);
        }

        fn bypass(&mut self, value: u32, count: u32) {
            self.extend(
                (0..count)
                    .rev()
                    .map(|bit| ['0', '1'][value as usize >> bit & 1]),
            );
        }
    }

    #[test]
    fn index_is_unary_and_truncated_to_the_length_of_its_list() {
        let codes = |length: usize| -> Vec<_> {
            let code = |index| {
                let mut bins = String::new();
                write_choice(&mut bins, CandidateIndex::new(index, length - 1, false), 0);
                bins
            };
            (0..length).map(code).collect()
        };
        assert_eq!(codes(5), ["0", "10", "110", "1110", "1111"]);
        assert_eq!(codes(3), ["0", "10", "11"]);
        assert_eq!(codes(2), ["0", "1"]);
        assert_eq!(codes(1), [""]);
    }
}
