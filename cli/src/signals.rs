//! Turns SIGINT (Ctrl-C), SIGTERM and SIGHUP into a clean shutdown.

use std::{
    fmt, fs,
    path::Path,
    process::{self, ExitCode},
    thread,
};

use anyhow::{Context, Result};
use nix::sys::signal::{SigSet, Signal};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
};

/// The error of a command that a signal stopped.
#[derive(Clone, Copy, Debug)]
pub struct Interrupted(SignalKind);

impl Interrupted {
    /// 128 plus the signal's number, as a shell reports for a program that the signal killed.
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(128 + self.0.as_raw_value() as u8)
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

/// Records the arrival of a shutdown signal.
#[derive(Clone)]
pub struct Signals(watch::Receiver<Option<Interrupted>>);

impl Signals {
    /// Installs the handlers, after which these signals do not kill the process.
    pub fn catch() -> Result<Self> {
        let (sender, receiver) = watch::channel(None);
        let hangup = (!is_ignored(SignalKind::hangup())).then_some(SignalKind::hangup());
        for kind in [SignalKind::interrupt(), SignalKind::terminate()]
            .into_iter()
            .chain(hangup)
        {
            let mut signal = signal(kind).context("cannot catch signals")?;
            let sender = sender.clone();
            tokio::spawn(async move {
                signal.recv().await;
                sender.send_replace(Some(Interrupted(kind)));
            });
        }
        Ok(Self(receiver))
    }

    /// Waits for a signal, or returns at once if one has come before.
    pub async fn wait(&self) -> Interrupted {
        let received = self
            .0
            .clone()
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|received| *received);
        match received {
            Some(interrupted) => interrupted,
            None => std::future::pending().await,
        }
    }

    /// Runs `work`, and cancels it if a signal arrives.
    pub async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            interrupted = self.wait() => Err(interrupted.into()),
            result = work => result,
        }
    }
}

/// The shutdown signals, blocked so that one thread can wait for them. For commands without an
/// async runtime.
pub struct BlockedSignals(SigSet);

impl BlockedSignals {
    /// Blocks the signals in this thread. New threads inherit the mask, so call it before starting any.
    pub fn block() -> Result<Self> {
        let mut signals = Signal::SIGINT | Signal::SIGTERM;
        if !is_ignored(SignalKind::hangup()) {
            signals.add(Signal::SIGHUP);
        }
        signals.thread_block().context("cannot catch signals")?;
        Ok(Self(signals))
    }

    /// Starts a thread that waits for a signal, removes the files and exits. The main thread cannot
    /// do that, since it may be blocked on a pipe for ever.
    pub fn remove_when_raised<'a>(self, files: impl IntoIterator<Item = &'a Path>) -> Result<()> {
        let files: Vec<_> = files.into_iter().map(Path::to_owned).collect();
        let watch = move || {
            if let Ok(signal) = self.0.wait() {
                files.iter().for_each(|file| drop(fs::remove_file(file)));
                process::exit(128 + signal as i32);
            }
        };
        let spawned = thread::Builder::new().spawn(watch);
        spawned.map(drop).context("cannot start a thread")
    }
}

/// Whether the process was started with the signal ignored, as `nohup` does. Catching it would undo that.
fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| (mask >> (kind.as_raw_value() - 1)) & 1 == 1)
}
