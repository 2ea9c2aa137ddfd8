//! Sorts a package's audio into groups, so that a player needs only the codecs of one.
//!
//! All groups must offer the same tracks (RFC 8216, 4.3.4.1.1). So the first group has every track
//! in mono or stereo AAC. Each further one has the tracks of one other codec and channel count, and
//! the rest as the first has them.

use super::representation::{Representation, of_kind};
use crate::packets::Kind;

pub(super) struct AudioGroup<'a> {
    pub id: String,
    /// One version of each track, in the order of their numbers.
    pub members: Vec<&'a Representation>,
}

impl AudioGroup<'_> {
    /// The codec strings of its members, each once.
    pub(super) fn codecs(&self) -> Vec<String> {
        let mut codecs: Vec<_> = self.members.iter().map(|member| member.codec()).collect();
        codecs.sort();
        codecs.dedup();
        codecs
    }
}

/// The stereo AAC version of a track, if it is not that itself.
pub(super) fn fallback_of<'a>(
    representations: &'a [Representation],
    track: &Representation,
) -> Option<&'a Representation> {
    of_kind(representations, Kind::Audio)
        .find(|other| other.is_fallback() && !track.is_fallback() && other.number == track.number)
}

/// A name for a track's codec and channel count, such as `ac3-6ch`.
pub(super) fn format_of(track: &Representation) -> String {
    let codec = &track.track.codec;
    format!("{}-{}ch", codec.name, codec.channels)
}

/// There are none in a package without audio.
pub(super) fn audio_groups(representations: &[Representation]) -> Vec<AudioGroup<'_>> {
    let originals = || of_kind(representations, Kind::Audio).filter(|track| !track.is_fallback());
    let group = |id: String, format: Option<&str>| {
        let version = |track| match fallback_of(representations, track) {
            Some(fallback) if format != Some(&format_of(track)) => fallback,
            _ => track,
        };
        let members = originals().map(version).collect();
        AudioGroup { id, members }
    };
    let mut groups = Vec::from_iter(originals().next().map(|_| group("audio".into(), None)));
    for track in originals().filter(|track| fallback_of(representations, track).is_some()) {
        let format = format_of(track);
        let id = format!("audio-{format}");
        if groups.iter().all(|group| group.id != id) {
            groups.push(group(id, Some(&format)));
        }
    }
    groups
}
