//! Parses a CU's transform tree (7.3.8.8 and 7.3.8.10), and reconstructs each transform block.

use super::{Mode, PictureDecoder, residual};
use crate::{
    Sample,
    decoder::{Result, headers::checked_qp, malformed},
    dsp::{Scan, Transform},
    picture::Square,
    reconstruct::residual::{CodedBlock, dequant_rule, scaling_qp},
    syntax::{
        CELL_LOG2, MAX_TRANSFORM_LOG2, contexts as ctx,
        residual::BlockKind,
        unit::{IntraMode, Partition},
    },
};

/// A node of a transform tree.
#[derive(Clone, Copy)]
struct Node {
    square: Square,
    depth: usize,
    /// blkIdx: which of its parent's quarters it is.
    index: usize,
    /// Its parent's cbf_cb and cbf_cr.
    chroma: [bool; 2],
}

impl<S: Sample> PictureDecoder<'_, S> {
    pub(super) fn transform_tree(&mut self, square: Square, mode: Mode) -> Result<()> {
        let root = Node {
            square,
            depth: 0,
            index: 0,
            chroma: [true; 2],
        };
        self.transform_node(root, mode)
    }

    fn transform_node(&mut self, mut node: Node, mode: Mode) -> Result<()> {
        let (square, depth) = (node.square, node.depth);
        let split = self.split_transform(node, mode);
        if square.log2 > 2 {
            node.chroma = node
                .chroma
                .map(|coded| coded && self.bins.bin(ctx::CBF_CHROMA + depth));
        }
        // Deblocking works on an 8x8 grid, so four 4x4 blocks are recorded as their 8x8 parent.
        if square.log2 == CELL_LOG2 || square.log2 > CELL_LOG2 && !split {
            self.transform_blocks.push(square);
        }
        if !split {
            return self.transform_unit(node, mode);
        }
        (0..4).try_for_each(|index| {
            let quarter = Node {
                square: square.quarter(index),
                depth: depth + 1,
                index,
                ..node
            };
            self.transform_node(quarter, mode)
        })
    }

    /// split_transform_flag, read or inferred (7.4.9.8).
    fn split_transform(&mut self, Node { square, depth, .. }: Node, mode: Mode) -> bool {
        let [inter_depth, intra_depth] = self.header.sps.transform_depths;
        let (deepest, has_parts) = match mode {
            Mode::Intra(modes) => (intra_depth, modes.is_nxn),
            Mode::Inter(partition) => (
                inter_depth,
                inter_depth == 0 && partition != Partition::Whole,
            ),
        };
        square.log2 > MAX_TRANSFORM_LOG2
            || has_parts && depth == 0
            || square.log2 > 2
                && depth < deepest
                && self.bins.bin(ctx::SPLIT_TRANSFORM + 5 - square.log2)
    }

    fn transform_unit(&mut self, node: Node, mode: Mode) -> Result<()> {
        let (square, has_chroma) = (node.square, node.chroma != [false; 2]);
        let modes = match mode {
            Mode::Intra(modes) => Some(modes),
            Mode::Inter(_) => None,
        };
        let implied = modes.is_none() && node.depth == 0 && !has_chroma;
        let luma = implied || self.bins.bin(ctx::CBF_LUMA + usize::from(node.depth == 0));
        if (luma || has_chroma) && std::mem::take(&mut self.awaits_qp_delta) {
            self.qp_delta()?;
        }
        if luma {
            self.modes.mark_coded(square);
        }
        let intra = |plane| modes.map(|modes| modes.of(plane, node.index));
        self.transform_block(0, square, intra(0), luma);
        // Chroma is not split below 4x4: four 4x4 luma blocks share one chroma block, which follows
        // the last of them.
        let chroma = match (square.log2, node.index) {
            (2, 3) => Square::new(square.x / 8 * 4, square.y / 8 * 4, 2),
            (2, _) => return Ok(()),
            _ => square.of_plane(1),
        };
        for plane in [1, 2] {
            self.transform_block(plane, chroma, intra(plane), node.chroma[plane - 1]);
        }
        Ok(())
    }

    /// cu_qp_delta_abs and its sign, and the QP that they give (8.6.1).
    fn qp_delta(&mut self) -> Result<()> {
        let rest = ctx::QP_DELTA + 1;
        let mut delta = self.bins.unary(5, &[ctx::QP_DELTA, rest, rest, rest, rest]) as i32;
        if delta == 5 {
            delta += self.bins.exp_golomb(0) as i32;
        }
        if delta > 0 && self.bins.bypass_bin() {
            delta = -delta;
        }
        let below_zero = 6 * (S::BIT_DEPTH as i32 - 8);
        let count = 52 + below_zero;
        if !(-count / 2..count / 2).contains(&delta) {
            return malformed("a QP is out of range");
        }
        self.qp = checked_qp((self.qp.get() + delta + below_zero).rem_euclid(count) - below_zero)?;
        Ok(())
    }

    /// Predicts a block if it is intra, and reads and adds its residual if it is `coded`.
    fn transform_block(
        &mut self,
        plane: usize,
        block: Square,
        intra: Option<IntraMode>,
        coded: bool,
    ) {
        let (Square { x, y, log2 }, pps) = (block, &self.header.pps);
        if let Some(mode) = intra {
            self.intra.load(self.dsp, self.frame, plane, block);
            self.intra
                .predict(self.dsp, mode, self.frame.planes[plane].view_mut(x, y));
        }
        if !coded {
            return;
        }
        let scan = intra.map_or(Scan::Diagonal, |mode| mode.scan(plane, log2));
        let kind = BlockKind { plane, log2, scan };
        let skips = pps.transform_skip && log2 == 2 && self.bins.bin(kind.skip_context());
        residual::read(&mut self.bins, kind, pps.sign_hiding, &mut self.groups);
        let qp = scaling_qp(self.qp, plane, pps.chroma_qp_offset, S::BIT_DEPTH);
        let residual = CodedBlock {
            groups: &self.groups,
            kind,
            transform: (!skips).then(|| Transform::new(log2, intra.is_some() && plane == 0)),
            rule: dequant_rule(qp, log2, S::BIT_DEPTH),
            scaling_list: (self.header.sps.scaling_lists.as_deref())
                .map(|lists| lists.of(log2, plane, intra.is_some())),
        };
        let target = self.frame.planes[plane].view_mut(x, y);
        residual.add_to(self.dsp, &mut self.coefficients, target);
    }
}
