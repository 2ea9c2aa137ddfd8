//! Turns Ctrl-C, SIGTERM and a closed terminal into an orderly stop.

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
    /// What a shell reports for a program that the signal has killed.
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

/// Remembers that a signal to stop has come.
#[derive(Clone)]
pub struct Signals(watch::Receiver<Option<Interrupted>>);

impl Signals {
    /// From now on these signals no longer end the process by themselves.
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

    /// Runs `work`, or drops it at a signal.
    pub async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            interrupted = self.wait() => Err(interrupted.into()),
            result = work => result,
        }
    }
}

/// The signals to stop, kept pending, for a command that runs on plain threads.
pub struct HeldSignals(SigSet);

impl HeldSignals {
    /// Holds them in this thread and in all that it starts, so call it before any other is started.
    pub fn hold() -> Result<Self> {
        let mut signals = Signal::SIGINT | Signal::SIGTERM;
        if !is_ignored(SignalKind::hangup()) {
            signals.add(Signal::SIGHUP);
        }
        signals.thread_block().context("cannot catch signals")?;
        Ok(Self(signals))
    }

    /// Has a signal remove the files and end the process. A thread of its own does that, as the
    /// main one may be waiting on a pipe for ever.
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
