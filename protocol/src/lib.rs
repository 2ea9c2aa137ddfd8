//! What Reelmill's processes say to each other, and the HTTP client that says it.
//!
//! This crate is internal: its Rust API may change in any release. The JSON of [`job`],
//! [`report`], [`timeline`], [`settings`] and [`problem`] is public, and may only gain fields. That of
//! [`lease`], [`task`] and [`rate_control`] passes between coordinators and workers of one release.

mod choices;
pub mod client;
mod delivery;
pub mod id;
pub mod job;
pub mod lease;
mod marks;
pub mod object;
pub mod problem;
pub mod rate_control;
pub mod report;
mod request;
pub mod settings;
pub mod task;
pub mod timeline;
pub mod trace;

pub use choices::{Audio, Container, Preset, Stereo, media_type};
pub use client::{Client, ClientError};
pub use delivery::{Bits, Ladder};
pub use id::{Attempt, JobId, SourceId, TaskId, WorkerId};
pub use problem::{Notice, Problem};
pub use settings::Settings;
