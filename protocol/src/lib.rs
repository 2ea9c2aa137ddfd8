//! The messages that pass between clients, coordinators and workers, and the HTTP client that sends
//! them.
//!
//! This crate is internal: its Rust API may change in any release. The JSON of [`job`], [`report`],
//! [`timeline`], [`settings`] and [`problem`] is public, and may only gain fields. The JSON of
//! [`lease`], [`task`] and [`rate_control`] passes between coordinators and workers of the same
//! release. Tasks and their results are also stored in Postgres, so their field names must stay.

mod bits;
mod choices;
pub mod client;
mod codec;
pub mod id;
pub mod job;
mod ladder;
pub mod lease;
mod marks;
pub mod object;
pub mod problem;
pub mod rate_control;
pub mod report;
mod request;
pub mod settings;
mod source_track;
pub mod task;
pub mod timeline;
pub mod trace;

pub use bits::Bits;
pub use choices::{Audio, Container, Preset, Stereo, Tune, media_type};
pub use client::{Client, ClientError};
pub use codec::{Codec, Codecs};
pub use id::{Attempt, JobId, SourceId, TaskId, WorkerId};
pub use ladder::Ladder;
pub use problem::{Notice, Problem};
pub use settings::Settings;
