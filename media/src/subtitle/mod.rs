//! Converts text subtitles for a container that cannot take them as they are.
//!
//! Each format is read into a [`cue::Cue`] and written from one. FFmpeg converts by way of ASS
//! instead, where text can turn into markup and markup into text.

mod ass;
mod cue;
mod overlaps;
mod subrip;
mod text;
mod timed_text;
mod webvtt;

pub(crate) use self::{overlaps::OverlapSplitter, text::TextTranscoder, webvtt::valid_webvtt};
