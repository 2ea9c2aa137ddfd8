//! Generates shell completions and manual pages.

use std::{fs, path::Path};

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

use crate::output::print;

/// The command line without its hidden subcommands.
fn public(command: &Command) -> Command {
    let shown = command
        .get_subcommands()
        .filter(|command| !command.is_hide_set());
    Command::new("reelmill")
        .version(env!("CARGO_PKG_VERSION"))
        .about(command.get_about().cloned().unwrap_or_default())
        .args(command.get_arguments().cloned())
        .subcommands(shown.cloned())
}

pub fn completions(command: Command, shell: Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut public(&command), "reelmill", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())
}

pub fn pages(command: Command, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(public(&command), folder))
        .with_context(|| format!("cannot write manual pages to {}", folder.display()))
}
