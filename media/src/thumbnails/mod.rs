//! A poster, and sprite sheets with their WebVTT for a player's seek bar.
//!
//! Nothing is decoded for them. A [`Collector`] watches the pictures of one chunk on their way to
//! the encoder, and writes what it takes from them as a piece. [`assemble`] makes the files from
//! the pieces of all chunks.

mod assemble;
mod collect;
mod piece;
mod schedule;
#[cfg(test)]
mod tests;

pub use self::{assemble::assemble, collect::Collector};
