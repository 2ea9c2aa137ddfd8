//! Opens an untrusted file, reads its packets, and [`split()`]s it into packet files.
//!
//! This is where a file is accepted or refused: for its format, for exceeding a limit, or for being
//! truncated. It is also where every picture gets its time, and where the video is indexed.

mod attachments;
mod crop;
mod demuxer;
mod input;
mod inventory;
mod limits;
mod losses;
mod programs;
mod read;
mod splice;
mod split;
mod tags;
mod truncation;

pub(crate) use self::demuxer::{open_input, track_of};
pub use self::{
    input::{Source, SourceOptions},
    inventory::TrackSummary,
    split::{Split, holds::Holds, index::Run, split, tracks::AudioFile},
};
