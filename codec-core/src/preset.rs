//! The presets, and the named switches that each one stands for.

use std::{fmt, str::FromStr};

use crate::Error;

/// A trade between speed and size. Written and parsed in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// The least search.
    Fastest,
    /// Between `Fastest` and `Medium`.
    Fast,
    /// The default.
    #[default]
    Medium,
    /// Between `Medium` and `Slower`.
    Slow,
    /// The smallest streams, for what is encoded once and watched often.
    Slower,
}

impl Preset {
    const NAMES: [(Self, &str); 5] = [
        (Self::Fastest, "fastest"),
        (Self::Fast, "fast"),
        (Self::Medium, "medium"),
        (Self::Slow, "slow"),
        (Self::Slower, "slower"),
    ];

    /// The preset of a first pass: the quickest whose streams are about as large at the same CRF.
    pub(crate) fn for_first_pass(self) -> Self {
        match self {
            Self::Fastest => Self::Fastest,
            Self::Fast | Self::Medium | Self::Slow | Self::Slower => Self::Fast,
        }
    }

    pub(crate) fn switches(self) -> Switches {
        match self {
            Self::Fastest => FASTEST,
            Self::Fast => FAST,
            Self::Medium => MEDIUM,
            Self::Slow => SLOW,
            Self::Slower => SLOWER,
        }
    }
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].1)
    }
}

impl FromStr for Preset {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::NAMES
            .iter()
            .find(|(_, known)| *known == name)
            .map(|&(preset, _)| preset);
        found.ok_or_else(|| {
            Error::invalid_setting(
                "preset",
                &name,
                "it must be fastest, fast, medium, slow or slower",
            )
        })
    }
}

/// What the encoder reads in place of a preset's name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Switches {
    /// How many pictures after a mini-GOP the lookahead analyses before its QPs are set.
    pub lookahead: usize,
    /// Whether a mini-GOP is also halved if the lookahead finds its halves cheaper.
    pub mini_gop_trials: bool,
    /// How many pictures on each side MCTF averages into an anchor. At most 4. Each higher temporal
    /// layer takes one fewer.
    pub mctf_radius: usize,
    /// How many temporal layers MCTF filters.
    pub mctf_layers: usize,
    /// Whether MCTF follows the motion of each 8x8 cell, and not only that of each 16x16 block.
    pub mctf_cell_motion: bool,
    /// The most pictures in each reference list.
    pub references: usize,
    /// The length of merge lists.
    pub merge_candidates: usize,
    /// A step of the search is taken if its gate expects it to save more than 2 to this power bits
    /// for each microsecond. Higher is faster. This is the main trade of speed against size.
    pub gate_threshold: f32,
    /// The weight of SAD and SATD against bits, over the square root of lambda. A thorough search
    /// needs less, or it spends bits on vectors that only fit the noise.
    pub satd_weight: f32,
    /// Whether a motion search also starts from the median of three neighbours.
    pub median_start: bool,
    /// Whether it also starts from the extra candidates of the split list.
    pub extra_starts: bool,
    /// The most quarter-sample steps of a motion search.
    pub subsample_steps: usize,
    /// Whether the diagonal neighbours of its result are tried too.
    pub diagonal_steps: bool,
    /// How far, in whole samples, a sparse search looks around the result of the diamond search.
    pub search_range: usize,
    /// Whether each vector of a bi-prediction also gets a diamond search against the other.
    pub bi_search: bool,
    /// How often each vector of a bi-prediction is refined against the other.
    pub bi_rounds: usize,
    /// How often the vectors of a node's best unit are refined by full RDO. Above 0, the runners-up
    /// of the motion search get full RDO first.
    pub motion_rdo_rounds: usize,
    /// Whether a unit may have two prediction blocks.
    pub partitions: bool,
    /// Whether those blocks get a motion search of their own.
    pub partition_search: bool,
    /// Whether they may be of unequal size (AMP).
    pub amp: bool,
    /// How often the transform of an inter unit may be split. At most 2.
    pub inter_transform_depth: usize,
    /// The same for an intra unit with one mode. At most 1.
    pub intra_transform_depth: usize,
    /// How many intra modes get full RDO. At most 8.
    pub intra_rdo_modes: usize,
    /// A mode gets it only if its SATD cost is within this factor of the best.
    pub intra_rdo_limit: f32,
    /// Intra is given up if the SATD cost of its best mode is this many times that of inter.
    pub intra_limit: f32,
    /// How the mode of intra chroma is chosen.
    pub chroma_mode: ChromaMode,
    /// Whether every trial of a transform block is reconstructed, and has its bits counted as they
    /// will be written.
    pub exact_trials: bool,
    /// What is dropped before RDOQ.
    pub dead_zones: DeadZones,
    /// Whether signs are hidden in the parity of levels.
    pub sign_hiding: bool,
    /// Whether 4x4 blocks may skip the transform, which suits text and line art.
    pub transform_skip: bool,
    /// Whether SAO tries band offsets as well as edge offsets.
    pub band_offsets: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ChromaMode {
    AsLuma,
    BySatd,
    ByRdo,
}

/// The sizes below which coefficients so seldom repay their bits that RDOQ is spared them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeadZones {
    /// A coefficient below this many quantiser steps becomes zero.
    pub coefficient: f32,
    /// A 4x4 group becomes zero unless some coefficient in it reaches this many steps.
    pub group: f32,
    /// A block is not transformed if its error costs fewer bits than the first number, plus the
    /// second for each sample.
    pub block: (f32, f32),
}

impl Switches {
    /// The switches of a second view. It must search the base view too, and should take no longer
    /// than that did, so it searches less otherwise. A vector borrowed from the base view replaces
    /// the optional starts.
    pub fn for_second_view(self) -> Self {
        Self {
            references: (self.references - 1).max(1),
            gate_threshold: (self.gate_threshold + 1.0).min(FASTEST.gate_threshold),
            median_start: false,
            extra_starts: false,
            ..self
        }
    }
}

const SLOWER: Switches = Switches {
    mini_gop_trials: true,
    mctf_radius: 4,
    mctf_layers: 4,
    mctf_cell_motion: true,
    gate_threshold: -5.5,
    satd_weight: 0.8,
    diagonal_steps: true,
    search_range: 64,
    bi_search: true,
    bi_rounds: 2,
    motion_rdo_rounds: 2,
    partition_search: true,
    amp: true,
    inter_transform_depth: 2,
    intra_transform_depth: 1,
    intra_rdo_modes: 8,
    intra_rdo_limit: 1.8,
    intra_limit: 1.6,
    chroma_mode: ChromaMode::ByRdo,
    exact_trials: true,
    dead_zones: DeadZones {
        coefficient: 0.5,
        group: 0.6,
        block: (7.0, 0.0),
    },
    ..SLOW
};

const SLOW: Switches = Switches {
    lookahead: 48,
    mini_gop_trials: false,
    mctf_radius: 3,
    mctf_layers: 2,
    mctf_cell_motion: false,
    references: 3,
    merge_candidates: 5,
    gate_threshold: -5.0,
    satd_weight: 1.2,
    median_start: true,
    extra_starts: true,
    subsample_steps: 3,
    diagonal_steps: false,
    search_range: 0,
    bi_search: false,
    bi_rounds: 1,
    motion_rdo_rounds: 0,
    partitions: true,
    partition_search: false,
    amp: false,
    inter_transform_depth: 1,
    intra_transform_depth: 0,
    intra_rdo_modes: 4,
    intra_rdo_limit: 1.15,
    intra_limit: 1.3,
    chroma_mode: ChromaMode::BySatd,
    exact_trials: false,
    dead_zones: DeadZones {
        coefficient: 0.56,
        group: 0.7,
        block: (7.0, 0.01),
    },
    sign_hiding: true,
    transform_skip: true,
    band_offsets: true,
};

const MEDIUM: Switches = Switches {
    lookahead: 32,
    mctf_radius: 2,
    mctf_layers: 1,
    references: 2,
    gate_threshold: -1.3,
    extra_starts: false,
    subsample_steps: 2,
    intra_rdo_modes: 2,
    ..SLOW
};

const FAST: Switches = Switches {
    merge_candidates: 4,
    gate_threshold: 0.0,
    median_start: false,
    subsample_steps: 1,
    intra_rdo_modes: 1,
    chroma_mode: ChromaMode::AsLuma,
    sign_hiding: false,
    band_offsets: false,
    ..MEDIUM
};

const FASTEST: Switches = Switches {
    lookahead: 16,
    mctf_radius: 0,
    references: 1,
    merge_candidates: 3,
    gate_threshold: 1.6,
    partitions: false,
    transform_skip: false,
    ..FAST
};
