//! What every part of a coordinator stands on: the database, the store, the flow of a job, the HTTP
//! server, and the routes that workers call.
//!
//! This crate is internal: its Rust API may change in any release.
//!
//! It runs for every task, so it is optimised. The `coordinator` crate, which is not, adds the public
//! API and the background loops.

mod app;
mod config;
pub mod db;
pub mod egress;
pub mod error;
mod flow;
pub mod http;
pub mod metrics;
mod plan;
pub mod store;

pub use sqlx::postgres::{PgConnectOptions as DatabaseOptions, PgSslMode as DatabaseSslMode};

pub use crate::{
    app::App,
    config::{Config, Policy, Tokens},
};
