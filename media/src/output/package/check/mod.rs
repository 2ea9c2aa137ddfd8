//! Checks a finished package as a player meets it: what its manifests say against what its segments
//! are.
//!
//! It knows nothing of how the package was written. Of a media segment it reads only the boxes that
//! describe the samples.

/// Fails the check with a message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(Fault::Wrong(format!($($message)+)));
        }
    };
}

mod dash;
mod hls;
mod playlist;
mod track;

use std::{collections::BTreeMap, io, ops::Range};

use super::Member;
use crate::syntax::cmaf::ReadRange;

/// Why a package does not pass.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// Something in it is malformed or untrue.
    #[error("{0}")]
    Wrong(String),
    /// It could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
}

type Result<T, E = Fault> = std::result::Result<T, E>;

/// Checks the package whose files are the `members` of the archive that `read` reads. Audio
/// must span the video only if it `is_audio_padded`.
pub fn check(members: &[Member], is_audio_padded: bool, read: &mut ReadRange<'_>) -> Result<()> {
    let mut files = Files {
        members: (members.iter().map(|one| (one.name.as_str(), one))).collect(),
        read,
    };
    ensure!(
        files.members.len() == members.len(),
        "two of its files have the same name"
    );
    match files.members.contains_key(dash::MANIFEST) {
        true => dash::check(&mut files, is_audio_padded),
        false => hls::check(&mut files, is_audio_padded),
    }
}

/// The files of a package, by name.
struct Files<'a, 'r> {
    members: BTreeMap<&'a str, &'a Member>,
    read: &'a mut ReadRange<'r>,
}

impl<'a> Files<'a, '_> {
    fn member(&self, name: &str) -> Result<&'a Member> {
        let member = self.members.get(name).copied();
        member.ok_or_else(|| Fault::Wrong(format!("it lacks the file {name}")))
    }

    fn range(&mut self, member: &Member, range: Range<u64>) -> io::Result<Vec<u8>> {
        (self.read)(member.offset + range.start..member.offset + range.end)
    }

    fn whole(&mut self, name: &str) -> Result<Vec<u8>> {
        let member = self.member(name)?;
        Ok(self.range(member, 0..member.size)?)
    }

    fn text(&mut self, name: &str) -> Result<String> {
        String::from_utf8(self.whole(name)?).map_err(|_| malformed(name))
    }
}

fn malformed(name: &str) -> Fault {
    Fault::Wrong(format!("{name} is malformed"))
}

/// The attributes of a tag or an element.
#[derive(Clone, Default, PartialEq)]
struct Attributes(BTreeMap<String, String>);

impl Attributes {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn text(&self, name: &str) -> Result<&str> {
        let lacking = || Fault::Wrong(format!("its manifest lacks a {name}"));
        self.get(name).ok_or_else(lacking)
    }

    fn number(&self, name: &str) -> Result<f64> {
        number(self.text(name)?)
    }

    /// The two numbers on either side of `separator`.
    fn pair(&self, name: &str, separator: char) -> Result<(f64, f64)> {
        let halves = self.text(name)?.split_once(separator);
        let (first, second) = halves.ok_or_else(|| malformed(name))?;
        Ok((number(first)?, number(second)?))
    }
}

fn number(text: &str) -> Result<f64> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| Fault::Wrong(format!("its manifest has {text:?} for a number")))
}
