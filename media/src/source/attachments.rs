//! Stores the files that are attached to a source, if its output can have them.

use std::path::{Path, PathBuf};

use super::{input::Source, tags::tags_of};
use crate::{
    Result,
    attachment::Attachment,
    container::Container,
    ffi::{self, MediaType},
    packets::Kind,
};

impl Source {
    /// Returns the numbers of the streams that are kept and, if there are any, their file in
    /// `directory`.
    pub(super) fn store_attachments(
        &self,
        container: Container,
        directory: &Path,
    ) -> Result<(Vec<usize>, Option<PathBuf>)> {
        let streams = self.input.streams().filter(|stream| {
            container == Container::Matroska && MediaType::of(stream) == MediaType::Attachment
        });
        let complete = streams.filter_map(|stream| {
            let tags = tags_of(&stream.metadata(), |key| {
                matches!(key, "filename" | "mimetype" | "title")
            });
            let data = ffi::codec_of(&stream.parameters(), Kind::Subtitle).extradata;
            (tags.contains_key("filename") && tags.contains_key("mimetype") && !data.is_empty())
                .then(|| (stream.index(), Attachment { tags, data }))
        });
        let (numbers, attachments): (Vec<_>, Vec<_>) = complete.unzip();
        if numbers.is_empty() {
            return Ok((numbers, None));
        }
        let path = directory.join("attachments");
        Attachment::store(attachments, &path)?;
        Ok((numbers, Some(path)))
    }
}
