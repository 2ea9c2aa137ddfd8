//! The main loop of a child process.

use std::{
    cell::Cell,
    fs,
    io::{self, BufWriter, Write},
    ops::Range,
    path::PathBuf,
    process::{self, ExitCode},
    rc::Rc,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use protocol::task::ObjectRef;

use super::{Event, Request};
use crate::task::{self, Context, Host};

/// The least time between two reports of progress. The worker passes it on only once a second.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(400);

/// Run as root, SVT-AV1 gives its threads real-time priority. They would starve everything else on
/// the machine, heartbeats included. Threads that start later inherit the lack of the capability.
fn forgo_real_time() {
    #[cfg(target_os = "linux")]
    if let Ok(mut sets) = rustix::thread::capabilities(None) {
        sets.effective
            .remove(rustix::thread::CapabilitySet::SYS_NICE);
        // Without the right to change its capabilities, a process is not privileged anyway.
        let _ = rustix::thread::set_capabilities(None, sets);
    }
}

/// Does the tasks that arrive on standard input, and exits as soon as that is closed.
pub fn child_main() -> ExitCode {
    forgo_real_time();
    let (sender, requests) = mpsc::channel();
    thread::spawn(move || listen(&sender));
    let parent = Arc::new(Parent {
        requests: Mutex::new(requests),
        last_progress: Mutex::new(Instant::now()),
        frames: AtomicU64::new(0),
    });
    let paused = Rc::default();
    while let Some(Request::Start {
        spec,
        scratch,
        threads,
    }) = parent.next_request()
    {
        parent.frames.store(0, Relaxed);
        let context = Context {
            host: parent.clone(),
            scratch,
            threads: threads as usize,
            paused: Rc::clone(&paused),
            encoding: Cell::default(),
        };
        let outcome = Box::new(task::run(*spec, &context));
        send_event(&Event::Done(outcome, context.encoding.get()));
    }
    ExitCode::FAILURE
}

/// Forwards requests from standard input. When that closes, the worker is gone: this then removes
/// the scratch directory and ends the process, even in the middle of a task.
fn listen(requests: &Sender<Request>) -> ! {
    let mut current: Option<PathBuf> = None;
    for line in io::stdin().lines() {
        let Some(request) = line.ok().and_then(|line| serde_json::from_str(&line).ok()) else {
            break;
        };
        if let Request::Start { scratch, .. } = &request {
            current = Some(scratch.clone());
        }
        if requests.send(request).is_err() {
            break;
        }
    }
    if let Some(scratch) = current {
        // The task is still running, and may add a file while the directory is being emptied.
        while fs::remove_dir_all(&scratch)
            .is_err_and(|error| error.kind() == io::ErrorKind::DirectoryNotEmpty)
        {}
    }
    process::exit(0)
}

/// Writes an event to the worker. A write fails only if the worker is gone, which [`listen`]
/// handles.
fn send_event(event: &Event) {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = serde_json::to_writer(&mut out, event).map_err(io::Error::from);
    let _ = written
        .and_then(|()| out.write_all(b"\n"))
        .and_then(|()| out.flush());
}

/// The worker process, as its child reaches it.
struct Parent {
    requests: Mutex<Receiver<Request>>,
    last_progress: Mutex<Instant>,
    /// The highest picture count that the current task has reported.
    frames: AtomicU64,
}

impl Parent {
    fn next_request(&self) -> Option<Request> {
        self.requests.lock().ok()?.recv().ok()
    }
}

impl Host for Parent {
    fn fetch(&self, object: &ObjectRef, range: Range<u64>, name: &str) -> io::Result<()> {
        let name = name.to_owned().try_into().map_err(io::Error::other)?;
        send_event(&Event::Fetch {
            object: object.clone(),
            range,
            name,
        });
        match self.next_request() {
            Some(Request::Fetched) => Ok(()),
            _ => Err(io::Error::other("the worker did not answer a fetch")),
        }
    }

    fn store(&self, name: &str) -> io::Result<ObjectRef> {
        let name = name.to_owned().try_into().map_err(io::Error::other)?;
        send_event(&Event::Store { name });
        match self.next_request() {
            Some(Request::Stored(object)) => Ok(object),
            _ => Err(io::Error::other("the worker did not answer an upload")),
        }
    }

    fn progress(&self, frames: u64) {
        let frames = self.frames.fetch_max(frames, Relaxed).max(frames);
        let mut last = self
            .last_progress
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if last.elapsed() >= PROGRESS_INTERVAL {
            *last = Instant::now();
            send_event(&Event::Progress { frames });
        }
    }
}
