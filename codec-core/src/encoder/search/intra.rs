//! Intra mode decision. The most probable modes (MPMs), planar, DC and every fourth angle are
//! ranked by SATD, and then the angles around the best. The best few modes get full RDO.

use super::{blocks::BlockCost, node::Node, state::Search};
use crate::{
    Sample,
    picture::Square,
    preset::ChromaMode,
    syntax::{
        bins::BinSink,
        coding_unit::{write_chroma_mode, write_luma_mode},
        contexts as ctx,
        residual::BlockKind,
        transform_tree::{Residual, TransformNode},
        unit::{CodingUnit, IntraMode, IntraModes, Prediction},
    },
};

/// The most modes that a preset may give full RDO.
const MAX_RDO_MODES: usize = 8;

/// Intra is given up if the SATD cost of the best MPM is this many times that of inter.
const MPM_LIMIT: f32 = 2.2;
/// A split of the transform is tried if the luma of the whole block costs at most this many times
/// as much as the node's best unit.
const SPLIT_LIMIT: f32 = 1.1;
/// About the least that the mode and the flag of a 4x4 block cost, for giving up early.
const QUARTER_BITS: f32 = 3.0;

/// The best modes so far by SATD, best first.
struct Ranking {
    modes: [(IntraMode, f32); MAX_RDO_MODES],
    best_angle: (u8, f32),
    tried: u64,
}

impl Ranking {
    fn insert(&mut self, mode: IntraMode, cost: f32) {
        if mode.0 > 1 && cost < self.best_angle.1 {
            self.best_angle = (mode.0, cost);
        }
        let mut entry = (mode, cost);
        for place in &mut self.modes {
            if entry.1 < place.1 {
                std::mem::swap(place, &mut entry);
            }
        }
    }
}

impl<S: Sample> Search<'_, S> {
    /// Tries a node as one intra block, unless that looks far worse than inter prediction.
    pub(super) fn try_intra(&mut self, best: &mut Node) {
        let (node, inter_satd) = (best.square, best.inter_satd);
        let mut modes = IntraModes {
            is_nxn: false,
            luma: [IntraMode::DC; 4],
            chroma: IntraModes::CHROMA_AS_LUMA,
        };
        let mpms = self.modes.most_probable_modes(node, 0, &modes.luma);
        let Some((mode, coded)) = self.choose_luma(node, mpms, ctx::CBF_LUMA + 1, inter_satd)
        else {
            return;
        };
        modes.luma = [mode; 4];
        let mut residual = Residual::default();
        residual.set(0, TransformNode::root(node), coded.levels);
        if coded.cost() < best.cost {
            modes.chroma = self.finish_with_chroma(modes, residual, coded.cost(), best);
        }
        let may_split = self.switches.intra_transform_depth > 0 && coded.levels.is_coded();
        if may_split && coded.cost() < best.cost * SPLIT_LIMIT {
            self.try_intra_split(best, modes);
        }
    }

    /// Tries a node as four transform blocks with one mode. Each is predicted from those before it.
    fn try_intra_split(&mut self, best: &mut Node, modes: IntraModes) {
        let root = TransformNode::root(best.square);
        let mut unit = CodingUnit {
            node: best.square,
            prediction: Prediction::Intra(modes),
            residual: Residual::default(),
        };
        unit.residual.split(root);
        let (quarters, whole) = ([0, 1, 2, 3].map(|index| root.quarter(index)), [root]);
        let mut cost = 0.0;
        for plane in 0..3 {
            let (leaves, flag) = match plane {
                0 => (&quarters[..], ctx::CBF_LUMA),
                _ if root.splits_chroma() => (&quarters[..], ctx::CBF_CHROMA + 1),
                _ => (&whole[..], ctx::CBF_CHROMA),
            };
            for (index, &leaf) in leaves.iter().enumerate() {
                let block = leaf.square.of_plane(plane);
                self.intra.load(self.dsp, self.frame, plane, block);
                let coded = self.code_intra_block(plane, block, modes.of(plane, 0), flag);
                unit.residual.set(plane, leaf, coded.levels);
                cost += coded.cost();
                if cost + QUARTER_BITS >= best.cost {
                    return;
                }
                if index + 1 < leaves.len() {
                    self.reconstruct_block(&unit, plane, leaf);
                }
            }
        }
        self.keep_if_cheaper(best, cost + self.header_bits(&unit), &unit);
    }

    /// Tries a node of 8x8 as four blocks with a mode each (NxN).
    pub(super) fn try_intra_quarters(&mut self, best: &mut Node) {
        let node = best.square;
        let mut modes = IntraModes {
            is_nxn: true,
            luma: [IntraMode::DC; 4],
            chroma: IntraModes::CHROMA_AS_LUMA,
        };
        let (root, mut residual, mut cost) = (TransformNode::root(node), Residual::default(), 0.0);
        residual.split(root);
        for index in 0..4 {
            let mpms = self.modes.most_probable_modes(node, index, &modes.luma);
            let Some((mode, coded)) =
                self.choose_luma(node.quarter(index), mpms, ctx::CBF_LUMA, f32::INFINITY)
            else {
                return;
            };
            modes.luma[index] = mode;
            residual.set(0, root.quarter(index), coded.levels);
            cost += coded.cost();
            if cost + QUARTER_BITS * (index + 1) as f32 >= best.cost {
                return;
            }
            if index < 3 {
                self.reconstruct_block(
                    &CodingUnit {
                        node,
                        prediction: Prediction::Intra(modes),
                        residual,
                    },
                    0,
                    root.quarter(index),
                );
            }
        }
        self.finish_with_chroma(modes, residual, cost, best);
    }

    /// The best mode of a luma block. `flag` is the context of its coded block flag.
    fn choose_luma(
        &mut self,
        block: Square,
        mpms: [IntraMode; 3],
        flag: usize,
        inter_satd: f32,
    ) -> Option<(IntraMode, BlockCost)> {
        self.intra.load(self.dsp, self.frame, 0, block);
        let mut ranking = Ranking {
            modes: [(IntraMode::DC, f32::INFINITY); MAX_RDO_MODES],
            best_angle: (0, f32::INFINITY),
            tried: 0,
        };
        self.rank(block, mpms, &mut ranking, mpms.map(|mode| mode.0));
        if ranking.modes[0].1 > inter_satd * MPM_LIMIT {
            return None;
        }
        self.rank(
            block,
            mpms,
            &mut ranking,
            [0, 1, 2, 6, 10, 14, 18, 22, 26, 30, 34],
        );
        for step in [2, 1] {
            let angle = ranking.best_angle.0;
            self.rank(
                block,
                mpms,
                &mut ranking,
                [angle.saturating_sub(step).max(2), (angle + step).min(34)],
            );
        }
        let least = ranking.modes[0].1;
        if least > inter_satd * self.switches.intra_limit {
            return None;
        }

        let (mut best, mut best_cost) = (None, f32::INFINITY);
        let limit = least * self.switches.intra_rdo_limit;
        for &(mode, _) in ranking.modes[..self.switches.intra_rdo_modes]
            .iter()
            .filter(|(_, cost)| *cost <= limit)
        {
            let coded = self.code_intra_block(0, block, mode, flag);
            let cost = coded.cost()
                + self.mode_bits(mode, mpms)
                + self.costs.of(flag, coded.levels.is_coded());
            if cost < best_cost {
                (best, best_cost) = (Some((mode, coded)), cost);
            }
        }
        best
    }

    #[inline]
    fn rank<const N: usize>(
        &mut self,
        block: Square,
        mpms: [IntraMode; 3],
        ranking: &mut Ranking,
        modes: [u8; N],
    ) {
        for mode in modes.map(IntraMode) {
            if ranking.tried >> mode.0 & 1 == 0 {
                ranking.tried |= 1 << mode.0;
                ranking.insert(
                    mode,
                    self.intra_satd(0, block, mode) + self.mode_bits(mode, mpms),
                );
            }
        }
    }

    #[inline]
    fn mode_bits(&self, mode: IntraMode, mpms: [IntraMode; 3]) -> f32 {
        self.costs.count(|bins| {
            bins.bin(ctx::PREV_INTRA_LUMA, mpms.contains(&mode));
            write_luma_mode(bins, mode, mpms);
        })
    }

    /// The SATD, in bits, of the block whose neighbours are loaded.
    fn intra_satd(&mut self, plane: usize, block: Square, mode: IntraMode) -> f32 {
        self.intra
            .predict(self.dsp, mode, self.scratch.view_mut(0, 0, 0));
        let source = self.inputs.source.planes[plane].view(block.x, block.y);
        self.dsp
            .satd(source, self.scratch.view(0, 0, 0), block.size()) as f32
            * self.rd.per_satd
    }

    /// Codes the block whose neighbours are loaded.
    fn code_intra_block(
        &mut self,
        plane: usize,
        block: Square,
        mode: IntraMode,
        flag: usize,
    ) -> BlockCost {
        self.intra
            .predict(self.dsp, mode, self.scratch.view_mut(0, 0, 0));
        let kind = BlockKind {
            plane,
            log2: block.log2,
            scan: mode.scan(plane, block.log2),
        };
        let source = self.inputs.source.planes[plane].view(block.x, block.y);
        self.blocks.code(
            &self.costs,
            (kind, block),
            true,
            flag,
            source,
            self.scratch.view(0, 0, 0),
        )
    }

    /// Adds chroma to a unit whose luma costs `luma_cost`, and keeps the unit if it is the node's
    /// best. Returns the chroma mode.
    fn finish_with_chroma(
        &mut self,
        mut modes: IntraModes,
        mut residual: Residual,
        luma_cost: f32,
        best: &mut Node,
    ) -> u8 {
        let (node, block) = (best.square, best.square.of_plane(1));
        if self.switches.chroma_mode != ChromaMode::AsLuma {
            let mut costs = [0, 1, 2, 3, 4]
                .map(|chroma| self.costs.count(|bins| write_chroma_mode(bins, chroma)));
            for plane in [1, 2] {
                self.intra.load(self.dsp, self.frame, plane, block);
                for (chroma, cost) in (0..).zip(&mut costs) {
                    let mode = IntraModes { chroma, ..modes }.of(plane, 0);
                    *cost += if self.switches.chroma_mode == ChromaMode::ByRdo {
                        let coded = self.code_intra_block(plane, block, mode, ctx::CBF_CHROMA);
                        coded.cost() + self.costs.of(ctx::CBF_CHROMA, coded.levels.is_coded())
                    } else {
                        self.intra_satd(plane, block, mode)
                    };
                }
            }
            modes.chroma = (0..)
                .zip(costs)
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(modes.chroma, |(chroma, _)| chroma);
        }
        let mut cost = luma_cost;
        for plane in [1, 2] {
            self.intra.load(self.dsp, self.frame, plane, block);
            let coded = self.code_intra_block(plane, block, modes.of(plane, 0), ctx::CBF_CHROMA);
            residual.set(plane, TransformNode::root(node), coded.levels);
            cost += coded.cost();
        }
        let unit = CodingUnit {
            node,
            prediction: Prediction::Intra(modes),
            residual,
        };
        self.keep_if_cheaper(best, cost + self.header_bits(&unit), &unit);
        modes.chroma
    }
}
