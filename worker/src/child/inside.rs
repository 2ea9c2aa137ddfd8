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

use super::{Event, Order};
use crate::task::{self, Context, Host};

/// The least time between two reports of progress.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Does the tasks that arrive on standard input, and exits as soon as that is closed.
pub fn child_main() -> ExitCode {
    let (sender, orders) = mpsc::channel();
    thread::spawn(move || listen(&sender));
    let parent = Arc::new(Parent {
        orders: Mutex::new(orders),
        last_progress: Mutex::new(Instant::now()),
        frames: AtomicU64::new(0),
    });
    let paused = Rc::default();
    while let Some(Order::Start {
        spec,
        scratch,
        threads,
    }) = parent.next_order()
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
        tell(&Event::Done(outcome, context.encoding.get()));
    }
    ExitCode::FAILURE
}

/// Passes orders on until the worker is gone, however it died, and then ends the process in the
/// middle of whatever it is doing.
fn listen(orders: &Sender<Order>) -> ! {
    let mut current: Option<PathBuf> = None;
    for line in io::stdin().lines() {
        let Some(order) = line.ok().and_then(|line| serde_json::from_str(&line).ok()) else {
            break;
        };
        if let Order::Start { scratch, .. } = &order {
            current = Some(scratch.clone());
        }
        if orders.send(order).is_err() {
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

/// A failure means that the worker is gone, which [`listen`] deals with.
fn tell(event: &Event) {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = serde_json::to_writer(&mut out, event).map_err(io::Error::from);
    let _ = written
        .and_then(|()| out.write_all(b"\n"))
        .and_then(|()| out.flush());
}

struct Parent {
    orders: Mutex<Receiver<Order>>,
    last_progress: Mutex<Instant>,
    /// The most pictures that the task has counted.
    frames: AtomicU64,
}

impl Parent {
    fn next_order(&self) -> Option<Order> {
        self.orders.lock().ok()?.recv().ok()
    }
}

impl Host for Parent {
    fn fetch(&self, object: &ObjectRef, range: Range<u64>, name: &str) -> io::Result<()> {
        let name = name.to_owned().try_into().map_err(io::Error::other)?;
        tell(&Event::Fetch {
            object: object.clone(),
            range,
            name,
        });
        match self.next_order() {
            Some(Order::Fetched) => Ok(()),
            _ => Err(io::Error::other("the worker did not answer a fetch")),
        }
    }

    fn store(&self, name: &str) -> io::Result<ObjectRef> {
        let name = name.to_owned().try_into().map_err(io::Error::other)?;
        tell(&Event::Store { name });
        match self.next_order() {
            Some(Order::Stored(object)) => Ok(object),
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
            tell(&Event::Progress { frames });
        }
    }
}
