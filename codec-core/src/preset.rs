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
    /// The smallest streams.
    Slow,
}

impl Preset {
    const NAMES: [(Self, &str); 4] = [
        (Self::Fastest, "fastest"),
        (Self::Fast, "fast"),
        (Self::Medium, "medium"),
        (Self::Slow, "slow"),
    ];

    pub(crate) fn switches(self) -> Switches {
        match self {
            Self::Fastest => FASTEST,
            Self::Fast => FAST,
            Self::Medium => MEDIUM,
            Self::Slow => SLOW,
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
            Error::invalid_setting("preset", &name, "it must be fastest, fast, medium or slow")
        })
    }
}

/// What the encoder reads in place of a preset's name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Switches {
    /// Pictures analysed beyond a mini-GOP before its QPs are set.
    pub lookahead: usize,
    /// The most pictures in each reference list.
    pub references: usize,
    /// The length of merge lists.
    pub merge_candidates: usize,
    /// How many merge candidates get a trial by rate and distortion.
    pub merge_trials: usize,
    /// The most quarter-sample steps of a motion search.
    pub subsample_steps: usize,
    /// Whether each vector of a bi-prediction is refined against the other.
    pub bi_refinement: bool,
    /// Whether units are tried as two rectangles.
    pub rectangles: bool,
    /// Whether inter units are tried with four transforms as well as one.
    pub inter_transform_split: bool,
    /// How many intra modes get a trial by rate and distortion.
    pub intra_trials: usize,
    /// Whether intra chroma may have a mode of its own.
    pub chroma_modes: bool,
    /// Whether signs are hidden in the parity of levels.
    pub sign_hiding: bool,
    /// Whether SAO tries band offsets as well as edge offsets.
    pub band_offsets: bool,
}

const SLOW: Switches = Switches {
    lookahead: 32,
    references: 3,
    merge_candidates: 5,
    merge_trials: 2,
    subsample_steps: 4,
    bi_refinement: true,
    rectangles: true,
    inter_transform_split: true,
    intra_trials: 3,
    chroma_modes: true,
    sign_hiding: true,
    band_offsets: true,
};

const MEDIUM: Switches = Switches {
    lookahead: 16,
    references: 2,
    subsample_steps: 2,
    bi_refinement: false,
    inter_transform_split: false,
    intra_trials: 2,
    ..SLOW
};

const FAST: Switches = Switches {
    merge_trials: 1,
    intra_trials: 1,
    chroma_modes: false,
    band_offsets: false,
    ..MEDIUM
};

const FASTEST: Switches = Switches {
    references: 1,
    merge_candidates: 3,
    subsample_steps: 1,
    rectangles: false,
    ..FAST
};
