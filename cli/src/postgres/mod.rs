//! The embedded database: the system's own Postgres, run as a child on a private Unix socket.

mod child;
mod programs;
mod template;

use std::{
    fs::{self, File},
    io,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use coordinator::DatabaseOptions;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use tokio::process::{Child, Command};

pub use self::child::{Args as ChildArgs, main as child_main};
use self::template::Template;

const USER: &str = "reelmill";
/// Only names the socket. Fixed, so that `PGPORT` cannot move it.
const PORT: u16 = 5432;
const READY_POLL: Duration = Duration::from_millis(5);

/// Trust is safe here: the only way in is a socket in a folder that no one else may enter.
const INITDB: &[&str] = &[
    "--auth=trust",
    "--encoding=UTF8",
    "--locale=C",
    "--username",
    USER,
];
/// A small log makes a small template.
const THROWAWAY_INITDB: &[&str] = &["--no-sync", "--wal-segsize=1"];

/// Only this machine connects, and the tables are small.
const SETTINGS: &[&str] = &[
    "listen_addresses=",
    "shared_buffers=8MB",
    // Nothing in /dev/shm, where a crash would leave it.
    "dynamic_shared_memory_type=mmap",
    "jit=off",
    "log_checkpoints=off",
];
/// Further coordinators, with 10 connections each, and tools such as `pg_dump` may join `serve`.
const DURABLE_SETTINGS: &[&str] = &["max_connections=100"];
/// One coordinator is the only client, and nothing has to survive a crash.
const THROWAWAY_SETTINGS: &[&str] = &[
    "max_connections=24",
    "fsync=off",
    "full_page_writes=off",
    "synchronous_commit=off",
    "autovacuum=off",
];

/// Whether data has to outlive the process.
#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    Durable,
    Throwaway,
}

/// A running server. It stops when this process ends, however that happens.
pub struct Postgres {
    server: Child,
    /// Held open because the socket is reached through it.
    folder: File,
    data: PathBuf,
    log: PathBuf,
    durability: Durability,
}

impl Postgres {
    /// Starts a server on `parent/postgres`, making the database first if there is none.
    ///
    /// Call this on the main thread: the server is tied to the life of the thread that starts it.
    pub async fn start(parent: &Path, durability: Durability) -> Result<Self> {
        let (data, log) = (parent.join("postgres"), parent.join("postgres.log"));
        let version = fs::read_to_string(data.join("PG_VERSION")).ok();
        let programs = programs::find(version.as_deref().map(str::trim))?;
        if version.is_none() {
            initialise(&programs, &data, &log, durability).await?;
        }

        let mut command = command(&programs.join("postgres"), &data, &log)?;
        command.args(["-p", &PORT.to_string(), "-k", child::DATA_ARGUMENT]);
        let settings = SETTINGS.iter().chain(match durability {
            Durability::Durable => DURABLE_SETTINGS,
            Durability::Throwaway => THROWAWAY_SETTINGS,
        });
        command.args(settings.flat_map(|setting| ["-c", setting]));
        let folder =
            File::open(&data).with_context(|| format!("cannot open {}", data.display()))?;
        let server = command.spawn().context("cannot start Postgres")?;

        let mut postgres = Self {
            server,
            folder,
            data,
            log,
            durability,
        };
        while !postgres.is_ready() {
            if let Ok(error) = tokio::time::timeout(READY_POLL, postgres.failure()).await {
                return Err(error);
            }
        }
        Ok(postgres)
    }

    /// The server keeps its process id in the first line of this file, and its status in the eighth.
    fn is_ready(&self) -> bool {
        let text = fs::read_to_string(self.data.join("postmaster.pid")).unwrap_or_default();
        let mut lines = text.lines().map(str::trim);
        lines.next().and_then(|pid| pid.parse().ok()) == self.server.id()
            && lines.nth(6) == Some("ready")
    }

    /// How to connect. Nothing that matters is left to the `PG*` variables.
    pub fn options(&self) -> DatabaseOptions {
        DatabaseOptions::new_without_pgpass()
            .socket(child::short_path(&self.folder, &self.data))
            .port(PORT)
            .username(USER)
            .database("postgres")
            .ssl_mode(coordinator::DatabaseSslMode::Disable)
    }

    /// Waits for the server to stop unasked.
    pub async fn failure(&mut self) -> anyhow::Error {
        match self.server.wait().await {
            Ok(status) => anyhow!(
                "the embedded Postgres stopped ({status}): {}",
                log_tail(&self.log)
            ),
            Err(error) => anyhow!("cannot wait for the embedded Postgres: {error}"),
        }
    }

    /// Stops the server, and waits until all its processes have gone.
    pub async fn stop(mut self) {
        // These are Postgres's "fast" and "immediate" shutdowns. Only the first writes a checkpoint.
        let signal = match self.durability {
            Durability::Durable => Signal::SIGINT,
            Durability::Throwaway => Signal::SIGQUIT,
        };
        if let Some(pid) = self.server.id()
            && kill(Pid::from_raw(pid.cast_signed()), signal).is_ok()
        {
            let _ = self.server.wait().await;
        }
    }
}

/// Makes the database under another name first, so that a half-made one is never taken for whole.
async fn initialise(
    programs: &Path,
    data: &Path,
    log: &Path,
    durability: Durability,
) -> Result<()> {
    let staging = data.with_extension("new");
    let cannot_make = || format!("cannot make {}", data.display());
    empty_folder(&staging).with_context(cannot_make)?;
    let (arguments, template) = match durability {
        Durability::Durable => (INITDB.to_vec(), None),
        Durability::Throwaway => {
            let arguments = [INITDB, THROWAWAY_INITDB].concat();
            let owner = child::owner_to_be(&File::open(&staging).with_context(cannot_make)?)?;
            let template = Template::new(programs, &arguments, owner.as_raw());
            (arguments, template)
        }
    };
    if (template.as_ref()).is_none_or(|template| template.unpack(&staging).is_err()) {
        empty_folder(&staging).with_context(cannot_make)?;
        let status = command(&programs.join("initdb"), &staging, log)?
            .args(arguments)
            .stdout(Stdio::null())
            .status()
            .await
            .context("cannot start initdb")?;
        if !status.success() {
            bail!("cannot set up the embedded Postgres: {}", log_tail(log));
        }
        if let Some(Err(error)) = template.map(|template| template.save(&staging)) {
            tracing::debug!("cannot keep the empty database for the next run: {error}");
        }
    }
    fs::rename(&staging, data).with_context(cannot_make)
}

fn empty_folder(path: &Path) -> io::Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => fs::DirBuilder::new().mode(0o700).create(path),
    }
}

fn command(program: &Path, data: &Path, log: &Path) -> Result<Command> {
    let log = File::create(log).with_context(|| format!("cannot write {}", log.display()))?;
    let mut command =
        Command::new(std::env::current_exe().context("cannot find this program's own file")?);
    command
        .args(["postgres-child", &std::process::id().to_string(), "--"])
        .args([data, program]);
    // A process group of its own keeps Ctrl-C from stopping the database before its clients.
    command
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(log.try_clone()?)
        .stderr(log);
    Ok(command)
}

/// The end of the log, which is where Postgres says why it stopped.
fn log_tail(log: &Path) -> String {
    let text = String::from_utf8_lossy(&fs::read(log).unwrap_or_default()).into_owned();
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .collect();
    lines[lines.len().saturating_sub(4)..].join("\n")
}
