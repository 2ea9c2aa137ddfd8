//! How audio and subtitle tracks appear in a player's menu: their names, what each is for, and
//! which is the default.

use ffmpeg_next::format::stream::Disposition;
use unicode_normalization::UnicodeNormalization;

use super::{
    language,
    representation::{Representation, of_kind},
};
use crate::packets::Kind;

/// What sets a track apart from the ordinary one of its language.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Subtitles that are shown even to those who chose none.
    Forced,
    /// Subtitles for the deaf and hard of hearing.
    Captions,
    /// It describes the picture, for the blind.
    Description,
    /// Audio in which speech stands out.
    ClearSpeech,
    Commentary,
}

impl Purpose {
    fn words(self, kind: Kind) -> &'static str {
        match self {
            Self::Forced => "forced",
            Self::Captions => "SDH",
            Self::Description if kind == Kind::Audio => "audio description",
            Self::Description => "description",
            Self::ClearSpeech => "clear speech",
            Self::Commentary => "commentary",
        }
    }
}

impl Representation {
    pub(super) fn purposes(&self) -> Vec<Purpose> {
        let is_text = self.kind() == Kind::Subtitle;
        let helps_hearing = self.has(Disposition::HEARING_IMPAIRED | Disposition::CAPTIONS);
        let describes = self.has(Disposition::VISUAL_IMPAIRED | Disposition::DESCRIPTIONS);
        let all = [
            (is_text && self.has(Disposition::FORCED), Purpose::Forced),
            (is_text && helps_hearing, Purpose::Captions),
            (describes, Purpose::Description),
            (!is_text && helps_hearing, Purpose::ClearSpeech),
            (self.has(Disposition::COMMENT), Purpose::Commentary),
        ];
        (all.into_iter())
            .filter_map(|(applies, purpose)| applies.then_some(purpose))
            .collect()
    }

    /// Whether a player starts with this track: the first of its kind that the source marks so. If
    /// no audio is marked, it is the first ordinary track.
    pub(super) fn is_default(&self, all: &[Self]) -> bool {
        let rank = |track: &&Self| {
            let is_special = !track.purposes().is_empty();
            (!track.has(Disposition::DEFAULT), is_special)
        };
        let candidates = of_kind(all, self.kind())
            .filter(|track| track.kind() == Kind::Audio || track.has(Disposition::DEFAULT));
        (candidates.min_by_key(rank)).is_some_and(|track| track.number == self.number)
    }

    /// Its title, or else its language and purposes, as in "English (SDH)".
    fn name(&self) -> String {
        let language = (self.language.as_deref()).map(|tag| language::name_of(tag).unwrap_or(tag));
        let title = self.track.tags.get("title").map(|title| quotable(title));
        let name = match (title.filter(|title| !title.is_empty()), language) {
            (Some(title), _) if Some(title.as_str()) != language => return title,
            (_, Some(language)) => language.to_owned(),
            _ if self.kind() == Kind::Audio => format!("Audio {}", self.number),
            _ => format!("Subtitles {}", self.number),
        };
        let purposes = self.purposes().into_iter();
        let words: Vec<_> = purposes.map(|purpose| purpose.words(self.kind())).collect();
        match words[..] {
            [] => name,
            _ => format!("{name} ({})", words.join(", ")),
        }
    }
}

/// A title as both HLS and DASH allow it: one line in normalization form C, without double quotes
/// or anything that HLS takes for a variable.
fn quotable(title: &str) -> String {
    let is_barred = |c: char| c.is_control() || "\u{2028}\u{2029}\u{fffe}\u{ffff}".contains(c);
    let title: String = title.nfc().collect();
    let line = title.replace(is_barred, " ");
    line.trim().replace('"', "'").replace("{$", "{ $")
}

/// Labels the audio and subtitle tracks. Labels differ within a kind, as HLS requires, except that a
/// fallback has that of its original.
pub(super) fn label(representations: &mut [Representation]) {
    for index in 0..representations.len() {
        let (earlier, [track, ..]) = representations.split_at_mut(index) else {
            return;
        };
        let others = of_kind(earlier, track.kind());
        if let Some(original) = others.clone().find(|other| other.number == track.number) {
            track.label = original.label.clone();
            continue;
        }
        let name = track.name();
        let numbered = (2..).map(|count| format!("{name} {count}"));
        track.label = (std::iter::once(name.clone()).chain(numbered))
            .find(|label| others.clone().all(|other| other.label != *label))
            .unwrap_or_default();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn title_cannot_break_out_of_its_attribute() {
        assert_eq!(
            super::quotable(" Cafe\u{301} \"x\"\n#EXT\u{2028}{$y} "),
            "Caf\u{e9} 'x' #EXT { $y}"
        );
    }
}
