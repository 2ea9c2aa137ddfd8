//! The data of a coding unit (CU): everything needed to reconstruct it and to write it.

use super::{
    residual::BlockKind,
    transform_tree::{Residual, TransformNode},
};
use crate::{
    dsp::Scan,
    motion::{Motion, Mv},
    picture::{Rect, Square},
};

#[derive(Clone, Copy, Debug)]
pub struct CodingUnit {
    pub node: Square,
    pub prediction: Prediction,
    pub residual: Residual,
}

impl CodingUnit {
    /// Whether the CU is skipped. H.265 has no other way to code a 2Nx2N merge CU without residual.
    pub fn is_skipped(&self) -> bool {
        let merged = matches!(
            self.prediction,
            Prediction::Inter(
                Partition::Whole,
                [
                    PredictionUnit {
                        coding: MotionCoding::Merge(_),
                        ..
                    },
                    _
                ]
            )
        );
        merged && self.residual.is_empty()
    }

    /// The size and the scan of a plane's transform block at `leaf`.
    #[inline(always)]
    pub fn block_kind(&self, plane: usize, leaf: TransformNode) -> BlockKind {
        let log2 = leaf.square.of_plane(plane).log2;
        let scan = match self.prediction {
            Prediction::Intra(modes) => modes.of(plane, leaf.cu_quarter()).scan(plane, log2),
            Prediction::Inter(..) => Scan::Diagonal,
        };
        BlockKind { plane, log2, scan }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Prediction {
    Intra(IntraModes),
    /// The second PU is unused if the partition is 2Nx2N.
    Inter(Partition, [PredictionUnit; 2]),
}

impl Prediction {
    pub fn whole(unit: PredictionUnit) -> Self {
        Self::Inter(Partition::Whole, [unit; 2])
    }
}

/// An intra prediction mode, from 0 to 34 (table 8-1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IntraMode(pub u8);

impl IntraMode {
    pub const PLANAR: Self = Self(0);
    pub const DC: Self = Self(1);
    pub const HORIZONTAL: Self = Self(10);
    pub const VERTICAL: Self = Self(26);

    /// scanIdx (7.4.9.11).
    pub fn scan(self, plane: usize, log2: usize) -> Scan {
        match self.0 {
            _ if log2 + plane.min(1) > 3 => Scan::Diagonal,
            6..=14 => Scan::Vertical,
            22..=30 => Scan::Horizontal,
            _ => Scan::Diagonal,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct IntraModes {
    /// Whether the CU has four luma prediction blocks (PART_NxN). If not, the four modes are equal.
    pub is_nxn: bool,
    pub luma: [IntraMode; 4],
    /// intra_chroma_pred_mode.
    pub chroma: u8,
}

impl IntraModes {
    /// The value of `chroma` for the derived mode (DM): chroma uses the luma mode.
    pub const CHROMA_AS_LUMA: u8 = 4;

    /// The mode of the block `index` of a plane (8.4.3).
    pub fn of(self, plane: usize, index: usize) -> IntraMode {
        const CHROMA: [IntraMode; 4] = [
            IntraMode::PLANAR,
            IntraMode::VERTICAL,
            IntraMode::HORIZONTAL,
            IntraMode::DC,
        ];
        match CHROMA.get(usize::from(self.chroma)) {
            _ if plane == 0 => self.luma[index],
            None => self.luma[0],
            Some(&mode) if mode == self.luma[0] => IntraMode(34),
            Some(&mode) => mode,
        }
    }
}

/// PartMode: how an inter CU is split into PUs. The encoder makes no PU with a side below 8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    /// PART_2Nx2N.
    Whole,
    /// PART_2NxnU, PART_2NxN or PART_2NxnD.
    Horizontal(SplitPoint),
    /// PART_nLx2N, PART_Nx2N or PART_nRx2N.
    Vertical(SplitPoint),
}

/// Where a CU is split: the value is the first PU's share, in quarters. `Early` and `Late` are the
/// asymmetric partitions (AMP).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SplitPoint {
    Early = 1,
    Half = 2,
    Late = 3,
}

impl SplitPoint {
    /// The offset and length of PU `index`, along the CU's side that is split.
    #[inline(always)]
    pub fn extent(self, side: usize, index: usize) -> (usize, usize) {
        let first = side / 4 * self as usize;
        if index == 0 {
            (0, first)
        } else {
            (first, side - first)
        }
    }
}

impl Partition {
    pub fn count(self) -> usize {
        if self == Self::Whole { 1 } else { 2 }
    }

    #[inline(always)]
    pub fn rect(self, node: Square, index: usize) -> Rect {
        let (Square { x, y, .. }, side) = (node, node.side());
        match self {
            Self::Whole => node.rect(),
            Self::Horizontal(cut) => {
                let (top, height) = cut.extent(side, index);
                Rect::new(x, y + top, side, height)
            }
            Self::Vertical(cut) => {
                let (left, width) = cut.extent(side, index);
                Rect::new(x + left, y, width, side)
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct PredictionUnit {
    pub motion: Motion,
    pub coding: MotionCoding,
}

#[derive(Clone, Copy, Debug)]
pub enum MotionCoding {
    Merge(CandidateIndex),
    /// AMVP. For each list: the chosen predictor, and the motion vector difference (MVD).
    Amvp {
        predictors: [CandidateIndex; 2],
        differences: [Mv; 2],
    },
}

/// The choice of a merge or AMVP candidate: its index, the highest index that could have been
/// coded, and whether the candidate is *tainted*, that is, depends on another picture's motion. CUs
/// are copied often, so this is packed into one byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CandidateIndex(u8);

impl CandidateIndex {
    /// The choice from a list of one candidate.
    pub const ONLY: Self = Self(0);

    #[inline(always)]
    pub fn new(index: usize, highest: usize, tainted: bool) -> Self {
        Self(index as u8 | (highest as u8) << 3 | u8::from(tainted) << 6)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        usize::from(self.0 & 7)
    }

    #[inline(always)]
    pub fn highest(self) -> usize {
        usize::from(self.0 >> 3 & 7)
    }

    pub fn is_tainted(self) -> bool {
        self.0 >> 6 != 0
    }
}

/// The quantised levels of one transform block, as a range of [`CoeffGroup`]s in a separate store. The
/// groups are in reverse scan order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Levels(u32);

impl Levels {
    const UNTRANSFORMED: u32 = 1 << 7;

    pub fn new(start: usize, count: usize) -> Self {
        Self(if count == 0 {
            0
        } else {
            (start << 8 | count) as u32
        })
    }

    /// The same levels, as those of a 4x4 block with transform_skip_flag set.
    pub fn transform_skipped(self) -> Self {
        Self(self.0 | Self::UNTRANSFORMED)
    }

    pub fn is_untransformed(self) -> bool {
        self.0 & Self::UNTRANSFORMED != 0
    }

    pub fn is_coded(self) -> bool {
        self.0 != 0
    }

    pub fn group_count(self) -> usize {
        (self.0 & 127) as usize
    }

    pub fn groups(self, store: &[CoeffGroup]) -> &[CoeffGroup] {
        &store[(self.0 >> 8) as usize..][..self.group_count()]
    }
}

/// A 4x4 coefficient group with at least one non-zero level.
#[derive(Clone, Copy, Debug)]
pub struct CoeffGroup {
    /// In scan order.
    pub levels: [i16; 16],
    /// Bit `i` is set where `levels[i]` is not zero.
    pub significant: u16,
    /// The group's index in the scan order of its block.
    pub step: u8,
}

impl CoeffGroup {
    pub fn first(&self) -> usize {
        self.significant.trailing_zeros() as usize
    }

    pub fn last(&self) -> usize {
        self.significant.ilog2() as usize
    }

    /// Whether sign data hiding, if enabled, applies to this group: the sign of its first non-zero
    /// level is then inferred from the parity of the sum of magnitudes.
    pub fn hides_sign(&self) -> bool {
        self.last() - self.first() > 3
    }
}
