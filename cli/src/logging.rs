//! The log: lines on standard error, filtered by `RUST_LOG`.

use std::io::{self, IsTerminal};

use anyhow::{Result, anyhow};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

/// Logs at `default` level, unless `RUST_LOG` says otherwise.
pub fn init(default: LevelFilter) -> Result<()> {
    let filter = match std::env::var("RUST_LOG") {
        Ok(filter) if !filter.is_empty() => filter
            .parse()
            .map_err(|error| anyhow!("RUST_LOG: {error}"))?,
        // sqlx passes on every notice of the server as information.
        _ => Targets::new()
            .with_default(default)
            .with_target("sqlx", default.min(LevelFilter::WARN)),
    };
    let colour = io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(colour)
        .with_target(false)
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .init();
    Ok(())
}
