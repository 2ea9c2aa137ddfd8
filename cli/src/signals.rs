//! Turns Ctrl-C, SIGTERM and a closed terminal into an orderly stop.

use std::{fmt, process::ExitCode};

use anyhow::{Context, Result};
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

/// Whether the process was started with the signal ignored, as `nohup` does. Catching it would undo that.
pub fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| (mask >> (kind.as_raw_value() - 1)) & 1 == 1)
}
