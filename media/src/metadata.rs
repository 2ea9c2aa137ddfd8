//! Global tags, chapters and attached files, and which of them each container can hold.

use std::io::Read;

use serde::{Deserialize, Serialize};

use crate::{Ratio, Result, Warning, attachment::Attachment, container::Container, packets::Tags};

/// The tags of a file that FFmpeg has a place for in MP4.
const IN_MP4: &str = "album album_artist artist comment compilation composer copyright creation_time \
    date description disc episode_id episode_sort gapless_playback genre grouping hd_video keywords \
    location lyrics media_type network season_number show synopsis timecode title track";
const APPLE_LOCATION: &str = "com.apple.quicktime.location.iso6709";

/// A file's global tags and its chapters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Metadata {
    pub(crate) tags: Tags,
    pub(crate) chapters: Vec<Chapter>,
    /// They can be large, so they are stored by themselves: see [`Metadata::attach`].
    #[serde(skip)]
    pub(crate) attachments: Vec<Attachment>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Chapter {
    pub(crate) time_base: Ratio,
    pub(crate) start: i64,
    pub(crate) end: i64,
    pub(crate) title: Option<String>,
}

impl Metadata {
    /// Reads the file of [`Split::attachments`](crate::Split::attachments).
    pub fn attach(&mut self, file: &mut dyn Read) -> Result<()> {
        self.attachments = Attachment::load(file)?;
        Ok(())
    }

    /// Adapts the tags to the container, and warns of what it cannot hold.
    pub(crate) fn fit_to(&mut self, container: Container) -> Option<Warning> {
        match container {
            Container::Mp4 => fit_to_mp4(&mut self.tags),
            Container::Cmaf if !self.chapters.is_empty() => Some(Warning::new(
                "chapters_dropped",
                "a package has no place for chapters",
            )),
            Container::Cmaf | Container::Matroska => None,
        }
    }
}

/// Renames the tags that MP4 knows by another name, and warns of those that it cannot hold.
fn fit_to_mp4(tags: &mut Tags) -> Option<Warning> {
    if let Some(place) = tags.remove(APPLE_LOCATION) {
        tags.entry("location".into()).or_insert(place);
    }
    // FFmpeg repeats a tag with its language behind it, as in `location-eng`.
    let is_kept = |key: &str| {
        IN_MP4
            .split(' ')
            .any(|known| key.split('-').next() == Some(known))
    };
    let mut lost = tags.keys().filter(|key| !is_kept(key));
    let named: Vec<_> = lost.by_ref().take(8).map(String::as_str).collect();
    let more = lost.next().map_or("", |_| " and more");
    let message = format!(
        "MP4 has no place for these tags: {}{more}",
        named.join(", ")
    );
    (!named.is_empty()).then(|| Warning::new("tags_dropped", message))
}
