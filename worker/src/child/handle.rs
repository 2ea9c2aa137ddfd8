//! The worker's handle on a child process.

use std::{env, fs, io, path::Path, process::Stdio, time::Duration};

use protocol::{Notice, lease::Failure, task::TaskSpec};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{self, ChildStdin, ChildStdout, Command},
    time::timeout,
};

use super::{CHILD_SUBCOMMAND, Event, Request};
use crate::task::local_failure;

/// A silent child that is using CPU time gets this many times the stall limit. It reports progress
/// after every picture or packet, but may be busy encoding dozens of huge pictures or moving an
/// MP4's index.
const BUSY_STALL_FACTOR: u32 = 15;

/// Variables that start with these may hold secrets, and a child needs none of them.
const PRIVATE_VARIABLES: [&str; 5] = ["REELMILL_", "DATABASE_URL", "PG", "AWS_", "OTEL_"];

/// A slot's child process, started when first needed and again after it has died.
#[derive(Default)]
pub(crate) struct Child {
    process: Option<Process>,
    busy: bool,
}

struct Process {
    handle: process::Child,
    requests: ChildStdin,
    events: Lines<BufReader<ChildStdout>>,
}

impl Process {
    fn spawn() -> io::Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        command
            .arg(CHILD_SUBCOMMAND)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        // SVT-AV1 would print its settings for every chunk. At this level it prints only errors.
        command.env("SVT_LOG", "1");
        // Ctrl-C goes to the whole foreground group, and must not look like a crash.
        command.process_group(0).kill_on_drop(true);
        for (name, _) in env::vars_os() {
            if PRIVATE_VARIABLES
                .iter()
                .any(|prefix| name.to_string_lossy().starts_with(prefix))
            {
                command.env_remove(name);
            }
        }
        let mut handle = command.spawn()?;
        let pipes = handle.stdin.take().zip(handle.stdout.take());
        let (requests, events) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(Self {
            handle,
            requests,
            events: BufReader::new(events).lines(),
        })
    }

    /// The CPU time that it has used, in clock ticks. `None` without Linux's `/proc`.
    fn processor_time(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/stat", self.handle.id()?)).ok()?;
        let user_and_system = status
            .rsplit_once(')')?
            .1
            .split_whitespace()
            .skip(11)
            .take(2);
        user_and_system.map(|ticks| ticks.parse::<u64>().ok()).sum()
    }
}

impl Child {
    /// Whether it was given a task that it has not finished.
    pub(crate) fn is_busy(&self) -> bool {
        self.busy
    }

    pub(crate) async fn start(
        &mut self,
        spec: TaskSpec,
        scratch: &Path,
        threads: u32,
    ) -> Result<(), Failure> {
        // A child that died while idle is replaced, and does not fail this task.
        if !self
            .process
            .as_mut()
            .is_some_and(|process| matches!(process.handle.try_wait(), Ok(None)))
        {
            let spawned = Process::spawn();
            self.process = Some(spawned.map_err(|error| {
                local_failure(&format!("cannot start a media process: {error}"))
            })?);
        }
        self.busy = true;
        self.send(&Request::Start {
            spec: Box::new(spec),
            scratch: scratch.to_owned(),
            threads,
        })
        .await
    }

    pub(crate) async fn send(&mut self, request: &Request) -> Result<(), Failure> {
        let mut line = serde_json::to_vec(request).map_err(|error| local_failure(&error))?;
        line.push(b'\n');
        if let Some(process) = &mut self.process
            && process.requests.write_all(&line).await.is_ok()
        {
            return Ok(());
        }
        Err(self.crashed().await)
    }

    /// Waits for the child's next event. `stall` is how long it may be silent without using CPU
    /// time.
    pub(crate) async fn next_event(&mut self, stall: Duration) -> Result<Event, Failure> {
        let Some(process) = &mut self.process else {
            return Err(self.crashed().await);
        };
        let (mut silence, mut used_before) = (Duration::ZERO, None);
        let line = loop {
            if let Ok(line) = timeout(stall / 2, process.events.next_line()).await {
                break line;
            }
            silence += stall / 2;
            let used = process.processor_time();
            if used.is_some() && used == used_before || silence >= BUSY_STALL_FACTOR * stall {
                let message = format!(
                    "the media process made no progress for {} s",
                    silence.as_secs()
                );
                return Err(Failure::new(
                    Notice::new("media_process_hung", message),
                    true,
                ));
            }
            used_before = used;
        };
        match line
            .ok()
            .flatten()
            .and_then(|line| serde_json::from_str(&line).ok())
        {
            Some(event) => {
                self.busy = !matches!(event, Event::Done(..));
                Ok(event)
            }
            None => Err(self.crashed().await),
        }
    }

    /// Ends the process and waits until it is gone. Returns how it ended.
    pub(crate) async fn kill(&mut self) -> Option<std::process::ExitStatus> {
        self.busy = false;
        let mut process = self.process.take()?;
        // This fails only for a process that has ended already.
        let _ = process.handle.start_kill();
        process.handle.wait().await.ok()
    }

    async fn crashed(&mut self) -> Failure {
        let status = self
            .kill()
            .await
            .map_or_else(|| "no status".into(), |status| status.to_string());
        let message = format!("the media process ended unexpectedly ({status})");
        Failure::new(Notice::new("media_process_crashed", message), true)
    }
}
