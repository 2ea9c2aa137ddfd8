//! The `reelmill` command. This crate is internal: it offers no Rust API.

mod cluster;
mod decode;
mod encode;
mod jobs;
mod logging;
mod options;
mod output;
mod policy;
mod postgres;
mod progress;
mod scratch;
mod servers;
mod signals;
mod transcode;
mod y4m;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use tokio::runtime::Builder;
use tracing::level_filters::LevelFilter;

use crate::signals::{Interrupted, Signals};

/// A distributed video transcoder with its own H.265 encoder.
#[derive(Parser)]
#[command(name = "reelmill", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Transcode a video to H.265 in MP4 or Matroska, on this machine or on a server
    Transcode(transcode::Args),
    /// Run the encoder alone, from any video or Y4M to a raw H.265 stream
    Encode(encode::Args),
    /// Decode a raw H.265 stream or a research stream to Y4M, with our own decoder
    Decode(decode::Args),
    /// Run a coordinator and workers on an embedded Postgres
    Serve(servers::ServeArgs),
    /// Run the REST API and the task queue on your own Postgres
    Coordinator(servers::CoordinatorArgs),
    /// Do tasks for a coordinator
    Worker(servers::WorkerArgs),
    /// Submit and manage jobs on a server
    Jobs(jobs::Args),
    #[command(hide = true, name = worker::CHILD_SUBCOMMAND)]
    MediaChild,
    #[command(hide = true)]
    PostgresChild(postgres::ChildArgs),
}

fn main() -> ExitCode {
    // In a command run by hand, the log would repeat the error and tear the progress bar.
    let (quiet, server) = (LevelFilter::OFF, LevelFilter::INFO);
    // Only a coordinator has work for more than one thread, and each thread hoards freed memory.
    let (pool, single) = (Builder::new_multi_thread, Builder::new_current_thread);
    let result = match Cli::parse().command {
        Command::Transcode(args) => run_async(pool(), quiet, args, transcode::run),
        Command::Encode(args) => encode::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Serve(args) => run_async(pool(), server, args, servers::serve),
        Command::Coordinator(args) => run_async(pool(), server, args, servers::coordinator),
        Command::Worker(args) => run_async(single(), server, args, servers::worker),
        Command::Jobs(args) => run_async(single(), quiet, args, jobs::run),
        Command::MediaChild => return worker::child_main(),
        Command::PostgresChild(args) => postgres::child_main(args),
    };
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    let _ = writeln!(io::stderr(), "error: {error:#}");
    error
        .downcast_ref()
        .map_or(ExitCode::FAILURE, Interrupted::exit_code)
}

/// Runs a command on the main thread, with logging set up and signals caught.
fn run_async<A>(
    mut runtime: Builder,
    log: LevelFilter,
    args: A,
    command: impl AsyncFnOnce(A, Signals) -> Result<()>,
) -> Result<()> {
    logging::init(log)?;
    let runtime = runtime
        .enable_all()
        .build()
        .context("cannot start threads")?;
    let result = runtime.block_on(async { command(args, Signals::catch()?).await });
    // A read from a pipe that was given as input may never return.
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    result
}
