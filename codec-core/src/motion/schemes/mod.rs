//! The research schemes: published methods of motion prediction, each built as its patent claims
//! it. `docs/motion-prediction.md` maps each claim to its code.
//!
//! Stored `.rmx` streams depend on every detail here: a change of behaviour needs a new option or a
//! new version of the format.

mod ctb_temporal;
mod inter_view;
mod median;
mod options;
mod resilient;
mod split_list;

use std::{fmt, str::FromStr};

use self::{
    ctb_temporal::CtbTemporal, inter_view::InterView, median::Median, options::Options,
    resilient::Resilient, split_list::SplitList,
};
pub use self::{inter_view::borrowed_start, median::median_start, split_list::extra_starts};
use super::{
    AmvpList, MergeList, MotionField, Mv, PredictionBlock, Predictor, StoredMotion,
    temporal::StoredBlock,
};
use crate::{
    Error,
    picture::{Rect, Square},
    syntax::slice::Slice,
};

/// A research scheme's overrides of H.265's derivations, used by both the encoder and the decoder.
/// Each default is H.265's own.
pub trait Method {
    /// The merge list. It must not be empty, nor depend on any motion in the block's merge region.
    fn merge_list(&self, predictor: &Predictor<'_>, block: &PredictionBlock) -> MergeList {
        predictor.standard_merge_list(block)
    }

    /// The AMVP list. It must not be empty.
    fn amvp_list(
        &self,
        predictor: &Predictor<'_>,
        block: &PredictionBlock,
        list: usize,
        reference: usize,
    ) -> AmvpList {
        predictor.amvp_candidates(block, list, reference)
    }

    /// The stored motion that a block's temporal candidate is made from.
    fn collocated_block(&self, predictor: &Predictor<'_>, block: Rect) -> Option<StoredBlock> {
        predictor.standard_collocated_block(block)
    }

    /// Compresses a reference picture's motion for TMVP.
    fn store(&self, field: &MotionField, slice: &Slice) -> StoredMotion {
        StoredMotion::standard(field, slice)
    }

    /// The disparity that the PUs of a CU share, and that later CUs may inherit.
    fn shared_disparity(&self, _around: &Predictor<'_>, _node: Square) -> Option<Mv> {
        None
    }
}

/// A motion prediction scheme, written `NAME` or `NAME:OPTION=VALUE,...`.
///
/// The default, `hevc`, is the standard's. The others are `ctb-temporal`, `split-list`, `median`,
/// `resilient` and, for stereo, `inter-view`. `docs/motion-prediction.md` lists their options.
///
/// ```
/// let scheme: codec_core::MvScheme = "resilient:pruning=replace".parse()?;
/// assert!(!scheme.is_standard());
/// # Ok::<(), codec_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MvScheme(Kind);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Kind {
    #[default]
    Hevc,
    CtbTemporal(CtbTemporal),
    SplitList(SplitList),
    Median(Median),
    Resilient(Resilient),
    InterView(InterView),
}

impl MvScheme {
    /// Whether this is `hevc`.
    pub fn is_standard(&self) -> bool {
        self.0 == Kind::Hevc
    }

    /// Checks that the scheme can code a stream of two views, or of one.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] for `inter-view` without stereo, and for stereo with any scheme
    /// other than `hevc` and `inter-view`.
    pub fn check_views(&self, is_stereo: bool) -> Result<(), Error> {
        let rule = match (self.0, is_stereo) {
            (Kind::Hevc, _) | (Kind::InterView(_), true) => return Ok(()),
            (Kind::InterView(_), false) => "it needs a stereo source and its layout",
            (_, true) => "for stereo it must be hevc or inter-view",
            (_, false) => return Ok(()),
        };
        Err(Error::invalid_setting(
            "motion scheme",
            &self.0.name(),
            rule,
        ))
    }

    pub(crate) fn method(&self) -> Option<&dyn Method> {
        match &self.0 {
            Kind::Hevc => None,
            Kind::CtbTemporal(method) => Some(method),
            Kind::SplitList(method) => Some(method),
            Kind::Median(method) => Some(method),
            Kind::Resilient(method) => Some(method),
            Kind::InterView(method) => Some(method),
        }
    }
}

impl Kind {
    fn all() -> [Self; 6] {
        [
            Self::Hevc,
            Self::CtbTemporal(CtbTemporal::default()),
            Self::SplitList(SplitList::default()),
            Self::Median(Median::default()),
            Self::Resilient(Resilient::default()),
            Self::InterView(InterView::default()),
        ]
    }

    fn name(self) -> &'static str {
        match self {
            Self::Hevc => "hevc",
            Self::CtbTemporal(_) => "ctb-temporal",
            Self::SplitList(_) => "split-list",
            Self::Median(_) => "median",
            Self::Resilient(_) => "resilient",
            Self::InterView(_) => "inter-view",
        }
    }

    fn options(&mut self) -> Options<'_> {
        match self {
            Self::Hevc => Options::new(),
            Self::CtbTemporal(method) => method.options(),
            Self::SplitList(method) => method.options(),
            Self::Median(method) => method.options(),
            Self::Resilient(method) => method.options(),
            Self::InterView(method) => method.options(),
        }
    }
}

impl fmt::Display for MvScheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut kind = self.0;
        f.write_str(kind.name())?;
        for (index, (key, value)) in kind.options().iter().enumerate() {
            let separator = if index == 0 { ':' } else { ',' };
            write!(f, "{separator}{key}={}", value.text())?;
        }
        Ok(())
    }
}

impl FromStr for MvScheme {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let refused = |rule: String| Error::invalid_setting("motion scheme", &text, &rule);
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let found = Kind::all().into_iter().find(|kind| kind.name() == name);
        let mut kind = found.ok_or_else(|| {
            let names = options::alternatives(Kind::all().map(Kind::name));
            refused(format!("it must be {names}"))
        })?;
        options::apply(kind.options(), settings).map_err(refused)?;
        Ok(Self(kind))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scheme_is_written_with_all_its_options_and_reads_back() {
        for (short, full) in [
            ("hevc", "hevc"),
            (
                "ctb-temporal:cell=32",
                "ctb-temporal:test=ctb,cell=32,storage=top-left",
            ),
            (
                "split-list:generators=zero+combined,figure=8+9",
                "split-list:figure=8+9,generators=combined+zero,offset=1",
            ),
            ("median", "median:skip=direct,others=zero,inherited=used"),
            ("resilient:pruning=replace", "resilient:pruning=replace"),
            ("inter-view", "inter-view:fallback=region"),
        ] {
            let scheme: MvScheme = short.parse().unwrap();
            assert_eq!(scheme.to_string(), full);
            assert_eq!(full.parse(), Ok(scheme));
        }
    }

    #[test]
    fn refusal_names_what_is_allowed() {
        for (text, rule) in [
            (
                "mean",
                "ctb-temporal, split-list, median, resilient or inter-view",
            ),
            ("hevc:cell=8", "it has no options"),
            (
                "ctb-temporal:size=8",
                "an option must be test, cell or storage",
            ),
            ("ctb-temporal:cell=12", "cell must be 4, 8, 16, 32 or 64"),
            ("resilient:pruning", "pruning must be exempt, replace"),
            ("split-list:generators=zero+all", "joined by +"),
        ] {
            let message = text.parse::<MvScheme>().unwrap_err().to_string();
            assert!(message.contains(rule), "{message}");
        }
    }
}
