//! The `reelmill` command. This crate is internal: it offers no Rust API.

mod cluster;
mod decode;
mod encode;
mod folder;
mod health;
mod jobs;
mod logging;
mod machine;
mod manual;
mod options;
mod output;
mod policy;
mod postgres;
mod progress;
mod scratch;
mod servers;
mod signals;
mod summary;
mod traces;
mod transcode;
mod y4m;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::Builder;
use tracing::level_filters::LevelFilter;

use crate::signals::{Interrupted, Signals};

/// A distributed video transcoder with its own H.265 encoder.
#[derive(Parser)]
#[command(name = "reelmill", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How the log is written
    #[arg(
        long,
        global = true,
        env = "REELMILL_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text"
    )]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    /// Transcode a video to H.265, H.264 or AV1 in MP4, Matroska, HLS or DASH, on this machine or on a server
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
    /// Fail unless the server with this --health-file is healthy
    Health(health::Args),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: std::path::PathBuf },
    #[command(hide = true, name = worker::CHILD_SUBCOMMAND)]
    MediaChild,
    #[command(hide = true)]
    PostgresChild(postgres::ChildArgs),
}

fn main() -> ExitCode {
    // In a command run by hand, the log would repeat the error and tear the progress bar.
    let cli = Cli::parse();
    let quiet = (LevelFilter::OFF, cli.log_format, "reelmill");
    let server = |service| (LevelFilter::INFO, cli.log_format, service);
    // Only a coordinator has work for more than one thread, and each thread hoards freed memory.
    let (pool, single) = (Builder::new_multi_thread, Builder::new_current_thread);
    let result = match cli.command {
        Command::Transcode(args) => run_async(pool(), quiet, args, transcode::run),
        Command::Encode(args) => encode::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Serve(args) => run_async(pool(), server("reelmill"), args, servers::serve),
        Command::Coordinator(args) => run_async(
            pool(),
            server("reelmill-coordinator"),
            args,
            servers::coordinator,
        ),
        Command::Worker(args) => {
            run_async(single(), server("reelmill-worker"), args, servers::worker)
        }
        Command::Jobs(args) => run_async(single(), quiet, args, jobs::run),
        Command::Health(args) => health::run(args),
        Command::Completions { shell } => manual::completions(Cli::command(), shell),
        Command::Manual { folder } => manual::pages(Cli::command(), &folder),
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

/// Runs a command on the main thread, with its log and traces set up and signals caught.
fn run_async<A>(
    mut runtime: Builder,
    (level, format, service): (LevelFilter, logging::Format, &'static str),
    args: A,
    command: impl AsyncFnOnce(A, Signals) -> Result<()>,
) -> Result<()> {
    logging::init(level, format)?;
    let _traces = traces::init(service)?;
    let runtime = runtime
        .enable_all()
        .build()
        .context("cannot start threads")?;
    let result = runtime.block_on(async { command(args, Signals::catch()?).await });
    // A read from a pipe that was given as input may never return.
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    result
}
