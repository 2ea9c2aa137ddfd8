//! The steps of the search that have a gate. `scripts/dev/fit-gates` reads their names from this
//! file.

/// The optional steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// Motion search in the nearest references.
    Motion,
    /// Motion search in the other references.
    FarReferences,
    /// Refining each vector of a bi-prediction against the other.
    BiRefinement,
    /// Full RDO of the best inter candidate by SATD, and of a further one.
    FirstRdo,
    LaterRdo,
    TransformSplit,
    Intra,
    /// Four intra blocks of 4x4.
    IntraQuarters,
    Split,
    Rectangles,
    /// In a keyframe: trying a node as one unit, and as four.
    KeyframeWhole,
    KeyframeSplit,
}

impl Gate {
    pub const COUNT: usize = Self::KeyframeSplit as usize + 1;

    /// Added to the gate's score, for a step's effects outside its own node, which the fit does not
    /// see. A split leaves better motion for later blocks to start from, and an error left uncoded
    /// shows for many pictures. The lead of a far reference by SATD seldom survives full RDO.
    pub const fn score_offset(self) -> f32 {
        match self {
            Self::Split | Self::KeyframeSplit => 2.5,
            Self::FirstRdo => 1.5,
            Self::FarReferences => -1.0,
            _ => 0.0,
        }
    }
}
