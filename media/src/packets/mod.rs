//! The stored form in which tasks hand their work on: tracks, packets and packet files.
//!
//! All of it is plain data, so workers with different versions of FFmpeg can read each other's files.

mod file;
mod packet;
mod table;
mod track;

pub use media_dsp::Color;

pub(crate) use self::file::set_pts;
pub use self::{
    file::{Reader, Writer},
    packet::{Packet, SideData},
    table::{TableEntry, read_table},
    track::{Codec, Kind, Tags, Track},
};
