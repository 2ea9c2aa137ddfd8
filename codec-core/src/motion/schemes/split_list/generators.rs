//! The five generators of extra merge candidates, which work from the candidates already in the
//! list.

use super::scaled;
use crate::{
    motion::{
        Motion, Mv,
        merge::{combined, zero},
        schemes::options::{Named, Value, alternatives},
    },
    syntax::slice::{Slice, SliceType},
};

/// In the order in which they are used.
const NAMES: [&str; 5] = ["combined", "mirrored", "split", "zero", "offset"];

/// Which of the generators in [`NAMES`] are in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Generators([bool; NAMES.len()]);

impl Default for Generators {
    fn default() -> Self {
        Self([true; NAMES.len()])
    }
}

impl Value for Generators {
    fn text(&self) -> String {
        let used = NAMES.into_iter().zip(self.0).filter(|&(_, used)| used);
        used.map(|(name, _)| name).collect::<Vec<_>>().join("+")
    }

    fn set(&mut self, text: &str) -> Result<(), String> {
        if !text.split('+').all(|name| NAMES.contains(&name)) {
            return Err(format!("any of {}, joined by +", alternatives(NAMES)));
        }
        self.0 = NAMES.map(|known| text.split('+').any(|name| name == known));
        Ok(())
    }
}

impl Generators {
    /// Generates the extras, unpruned: they may duplicate each other and the `originals`.
    pub fn extras(
        self,
        originals: &[Motion],
        slice: &Slice,
        offset: Offset,
    ) -> impl Iterator<Item = Motion> {
        let [combines, mirrors, splits, zeroes, offsets] = self.0;
        let bi = slice.kind() == SliceType::B;
        let from = |used: bool| if used { originals } else { &[] };
        let references = if zeroes { slice.common_references() } else { 0 };
        combined(from(combines), slice)
            .chain(
                from(mirrors && bi)
                    .iter()
                    .filter_map(|&motion| mirrored(motion, slice)),
            )
            .chain(
                from(splits)
                    .iter()
                    .filter_map(|&motion| halves(motion))
                    .flatten(),
            )
            .chain((0..references).map(|reference| zero(slice, reference)))
            .chain(offset.copies(from(offsets).first().copied()))
    }
}

/// Makes a uni-predictive candidate bi-predictive, by adding its vector scaled to the first
/// reference of the other list.
fn mirrored(motion: Motion, slice: &Slice) -> Option<Motion> {
    let list = usize::from(motion.get(0).is_none());
    let (reference, mv) = motion.get(list).filter(|_| !motion.is_bi())?;
    let (from, to) = (
        slice.poc_distance(list, reference),
        slice.poc_distance(1 - list, 0),
    );
    (from != to).then(|| motion.with(1 - list, 0, scaled(mv, from, to)))
}

/// Splits a bi-predictive candidate into two uni-predictive ones.
fn halves(motion: Motion) -> Option<[Motion; 2]> {
    let (first, second) = (motion.get(0)?, motion.get(1)?);
    Some([
        Motion::uni(0, first.0, first.1),
        Motion::uni(1, second.0, second.1),
    ])
}

/// How far an offset copy is moved, in quarter samples. The patent leaves this open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offset(i16);

impl Default for Offset {
    fn default() -> Self {
        Self(1)
    }
}

impl Named for Offset {
    #[rustfmt::skip]
    const NAMES: &[(Self, &str)] = &[(Self(1), "1"), (Self(2), "2"), (Self(4), "4"), (Self(8), "8")];
}

impl Offset {
    /// Two samples, which is further than the first step that motion search takes anyway.
    pub const FOR_SEARCH: Self = Self(8);

    /// `motion` with its first vector moved right, left, down and up.
    pub fn copies(self, motion: Option<Motion>) -> impl Iterator<Item = Motion> {
        let Self(d) = self;
        let steps = [(d, 0), (-d, 0), (0, d), (0, -d)];
        steps.into_iter().filter_map(move |(x, y)| {
            let list = usize::from(motion?.get(0).is_none());
            let (reference, mv) = motion?.get(list)?;
            Some(motion?.with(list, reference, mv + Mv::new(x, y)))
        })
    }
}
