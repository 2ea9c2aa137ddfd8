//! What Reelmill's processes say to each other, and the HTTP client that says it.
//!
//! This crate is internal: its Rust API may change in any release. The JSON of [`job`],
//! [`report`], [`settings`] and [`problem`] is public, and may only gain fields. That of [`lease`]
//! and [`task`] passes between coordinators and workers of one release.

pub mod client;
pub mod id;
pub mod job;
pub mod lease;
mod marks;
pub mod object;
pub mod problem;
pub mod report;
pub mod settings;
pub mod task;

pub use client::{Client, ClientError};
pub use id::{Attempt, JobId, SourceId, TaskId, WorkerId};
pub use problem::{Notice, Problem};
pub use settings::{Audio, Container, Preset, Settings, Stereo};
