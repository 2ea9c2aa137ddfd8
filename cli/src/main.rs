//! The `reelmill` command. This crate is internal: it offers no Rust API.

use clap::Parser;

/// A distributed video transcoder with its own H.265 encoder.
#[derive(Parser)]
#[command(name = "reelmill", version, arg_required_else_help = true)]
struct Cli {}

fn main() {
    Cli::parse();
}
