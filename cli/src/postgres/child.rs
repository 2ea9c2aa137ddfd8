//! The step between us and a Postgres program, which does what `fork` would leave no safe room
//! for: it gives up root, ties the process to our life, and then becomes that program.

use std::{
    ffi::OsString,
    fs::File,
    os::{
        fd::AsRawFd,
        unix::{fs::MetadataExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use nix::{
    fcntl::{FcntlArg, FdFlag, fcntl},
    unistd::{self, Uid, User},
};

/// An argument that is replaced with the data folder's path, as the program can reach it.
pub const DATA_ARGUMENT: &str = "{data}";

#[derive(clap::Args)]
pub struct Args {
    parent: i32,
    data: PathBuf,
    program: PathBuf,
    arguments: Vec<OsString>,
}

/// Returns only if the program cannot be run.
pub fn main(args: Args) -> Result<()> {
    let folder =
        File::open(&args.data).with_context(|| format!("cannot open {}", args.data.display()))?;
    fcntl(&folder, FcntlArg::F_SETFD(FdFlag::empty()))?;
    let data = short_path(&folder, &std::path::absolute(&args.data)?);

    if unistd::geteuid().is_root() {
        let user = unprivileged_user(&folder)?;
        let cannot_switch = || {
            format!(
                "Postgres refuses to run as root, and cannot be run as {}",
                user.name
            )
        };
        unistd::fchown(&folder, Some(user.uid), Some(user.gid)).with_context(cannot_switch)?;
        #[cfg(target_os = "linux")]
        unistd::setgroups(&[]).with_context(cannot_switch)?;
        unistd::setgid(user.gid)
            .and_then(|()| unistd::setuid(user.uid))
            .with_context(cannot_switch)?;
    }
    // After the change of user, which would clear it. SIGQUIT is Postgres's immediate shutdown.
    #[cfg(target_os = "linux")]
    nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGQUIT)?;
    ensure!(
        unistd::getppid().as_raw() == args.parent,
        "the process that wanted Postgres has gone"
    );

    // Every process of the server inherits this lock, so it waits out one that is still stopping.
    // Where folders cannot be locked, Postgres's own lock file refuses a second server instead.
    let _ = folder.lock();

    let arguments = args.arguments.iter().map(|argument| {
        if argument == DATA_ARGUMENT {
            data.as_os_str()
        } else {
            argument
        }
    });
    // Tokens and keys are none of its business, and `PG*` variables are meant for another server.
    let kept = std::env::vars_os().filter(|(name, _)| name == "PATH" || name == "LD_LIBRARY_PATH");
    let error = Command::new(&args.program)
        .args(arguments)
        .env_clear()
        .envs(kept)
        .env("TZ", "UTC")
        .env("PGDATA", &data)
        .current_dir("/")
        .exec();
    Err(error).with_context(|| format!("cannot run {}", args.program.display()))
}

/// A path to an open folder that is short enough for a socket's 107 bytes, and that works even for
/// a user who may not enter the folders above it, such as root's home.
pub fn short_path(folder: &File, path: &Path) -> PathBuf {
    let by_descriptor = PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd()));
    if by_descriptor.is_dir() {
        by_descriptor
    } else {
        path.to_owned()
    }
}

/// The user as whom Postgres's programs will run on this folder.
pub fn owner_to_be(folder: &File) -> Result<Uid> {
    match unistd::geteuid() {
        own if own.is_root() => Ok(unprivileged_user(folder)?.uid),
        own => Ok(own),
    }
}

/// The folder's owner, or for a new folder an account that the system already has.
fn unprivileged_user(folder: &File) -> Result<User> {
    let owner =
        User::from_uid(folder.metadata()?.uid().into())?.filter(|owner| !owner.uid.is_root());
    owner
        .or_else(|| ["postgres", "nobody"].into_iter().find_map(|name| User::from_name(name).ok().flatten()))
        .context("Postgres refuses to run as root, and there is no user `postgres` or `nobody` to run it as")
}
