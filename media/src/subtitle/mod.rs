//! Converts text subtitles for a container that cannot take them as they are.

mod overlaps;
mod text;

pub(crate) use self::{overlaps::OverlapSplitter, text::TextTranscoder};
