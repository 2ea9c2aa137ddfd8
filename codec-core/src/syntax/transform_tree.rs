//! The data of a CU's transform tree (7.3.8.8): where it is split, and the levels of its blocks.

use super::{CELL_LOG2, unit::Levels};
use crate::picture::Square;

/// The most splits from a CU to one of its transform blocks.
pub const MAX_TRANSFORM_DEPTH: usize = 2;
/// The most blocks that a plane of a CU can have.
const MAX_BLOCKS: usize = 1 << (2 * MAX_TRANSFORM_DEPTH);

/// A node of a transform tree.
#[derive(Clone, Copy, Debug)]
pub struct TransformNode {
    /// In luma samples.
    pub square: Square,
    pub depth: usize,
    /// The place of its corner, in z-order, among the nodes of the greatest depth.
    first: usize,
}

impl TransformNode {
    #[inline(always)]
    pub fn root(square: Square) -> Self {
        Self {
            square,
            depth: 0,
            first: 0,
        }
    }

    #[inline(always)]
    pub fn quarter(self, index: usize) -> Self {
        Self {
            square: self.square.quarter(index),
            depth: self.depth + 1,
            first: self.first + index * self.span() / 4,
        }
    }

    /// The quarter of the CU in which it starts.
    #[inline(always)]
    pub fn cu_quarter(self) -> usize {
        self.first / (MAX_BLOCKS / 4) % 4
    }

    /// Whether a split of it also splits chroma, which has no blocks below 4x4.
    #[inline(always)]
    pub fn splits_chroma(self) -> bool {
        self.square.log2 > CELL_LOG2
    }

    #[inline(always)]
    fn span(self) -> usize {
        MAX_BLOCKS >> (2 * self.depth)
    }

    /// Its bit in [`Residual::splits`].
    #[inline(always)]
    fn split_bit(self) -> u8 {
        match self.depth {
            0 => 1 << 4,
            1 => 1 << self.cu_quarter(),
            _ => 0,
        }
    }
}

/// A CU's transform tree. The default is one block for each plane, without levels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residual {
    splits: u8,
    /// By plane, a bit for each entry of `blocks` that is coded.
    coded: [u16; 3],
    /// By plane and [`TransformNode::first`].
    blocks: [[Levels; MAX_BLOCKS]; 3],
}

impl Residual {
    #[inline(always)]
    pub fn split(&mut self, node: TransformNode) {
        self.splits |= node.split_bit();
    }

    #[inline(always)]
    pub fn is_split(&self, node: TransformNode) -> bool {
        self.splits & node.split_bit() != 0
    }

    /// Gives a block that has none yet its levels.
    #[inline(always)]
    pub fn set(&mut self, plane: usize, leaf: TransformNode, levels: Levels) {
        self.blocks[plane][leaf.first % MAX_BLOCKS] = levels;
        self.coded[plane] |= u16::from(levels.is_coded()) << leaf.first;
    }

    #[inline(always)]
    pub fn levels(&self, plane: usize, leaf: TransformNode) -> Levels {
        self.blocks[plane][leaf.first % MAX_BLOCKS]
    }

    /// Whether any block of a plane within `node` has levels.
    #[inline(always)]
    pub fn is_coded(&self, plane: usize, node: TransformNode) -> bool {
        u32::from(self.coded[plane]) >> node.first & ((1 << node.span()) - 1) != 0
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.coded[0] | self.coded[1] | self.coded[2] == 0
    }

    /// How many groups of levels it has.
    #[inline]
    pub fn group_count(&self) -> usize {
        match self.is_empty() {
            true => 0,
            false => (self.blocks.as_flattened().iter())
                .map(|levels| levels.group_count())
                .sum(),
        }
    }

    /// Visits the node of each of a plane's blocks in the CU `square`, in coding order.
    #[inline(always)]
    pub fn each_block(&self, square: Square, plane: usize, mut visit: impl FnMut(TransformNode)) {
        let is_leaf =
            |node: TransformNode| !self.is_split(node) || plane > 0 && !node.splits_chroma();
        let root = TransformNode::root(square);
        let mut first = 0;
        while first < MAX_BLOCKS {
            let mut node = root;
            while !is_leaf(node) {
                node = node.quarter((first - node.first) * 4 / node.span());
            }
            visit(node);
            first += node.span();
        }
    }
}
