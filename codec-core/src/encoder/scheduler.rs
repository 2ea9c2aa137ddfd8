//! Runs picture jobs on threads, each once its references are done, and hands out packets in order.
//!
//! A job's bytes depend only on the job and its references, so neither the order in which jobs
//! run nor the thread that runs them can show in the stream. The caller's thread counts as one
//! of the threads: it encodes whenever it would otherwise wait.

use std::{
    any::Any,
    collections::VecDeque,
    panic::{self, AssertUnwindSafe},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
};

use super::{
    Packet,
    picture::{Job, Stream},
};
use crate::Sample;

/// Jobs left waiting for each extra thread while the caller fetches and analyses more pictures.
/// More keeps the threads busier, and costs a source picture each.
const BACKLOG_PER_THREAD: usize = 10;
/// Beyond this, waiting jobs depend on each other too much to keep another thread busy.
const MAX_BACKLOG: usize = 64;
/// Further jobs allowed while none can run, as behind a keyframe: looking ahead beats waiting.
const STALLED_BACKLOG: usize = 24;

struct State<S: Sample> {
    /// With their places in decoding order.
    waiting: Vec<(u64, Job<S>)>,
    /// One place for each job whose packet has not been taken, from `first_packet` on.
    packets: VecDeque<Option<Packet<S>>>,
    first_packet: u64,
    /// A worker's panic, for the caller's thread to continue.
    panic: Option<Box<dyn Any + Send>>,
    closed: bool,
}

struct Shared<S: Sample> {
    stream: Arc<Stream<S>>,
    state: Mutex<State<S>>,
    changed: Condvar,
}

pub struct Scheduler<S: Sample> {
    shared: Arc<Shared<S>>,
    workers: Vec<JoinHandle<()>>,
}

impl<S: Sample> Scheduler<S> {
    pub fn new(stream: &Arc<Stream<S>>) -> Self {
        let state = State {
            waiting: Vec::new(),
            packets: VecDeque::new(),
            first_packet: 0,
            panic: None,
            closed: false,
        };
        let shared = Arc::new(Shared {
            stream: Arc::clone(stream),
            state: Mutex::new(state),
            changed: Condvar::new(),
        });
        // Threads that the system refuses cost speed only.
        let spawn = |_| {
            let shared = Arc::clone(&shared);
            thread::Builder::new()
                .name("hevc-encode".into())
                .spawn(move || shared.serve())
                .ok()
        };
        let workers = (1..stream.config.threads).map_while(spawn).collect();
        Self { shared, workers }
    }

    pub fn submit(&self, jobs: impl Iterator<Item = Job<S>>) {
        let mut state = self.shared.lock();
        for job in jobs {
            let place = state.first_packet + state.packets.len() as u64;
            state.packets.push_back(None);
            state.waiting.push((place, job));
        }
        self.shared.changed.notify_all();
    }

    /// Encodes until few enough jobs wait, which bounds the pictures in memory.
    pub fn work_off_backlog(&self) {
        let allowed = (self.workers.len() * BACKLOG_PER_THREAD).min(MAX_BACKLOG);
        drop(self.help_until(|state| {
            let stalled = || !state.waiting.iter().any(|(_, job)| job.is_ready());
            let waiting = state.waiting.len();
            waiting <= allowed || waiting <= allowed + STALLED_BACKLOG && stalled()
        }));
    }

    /// The next packet in decoding order, if it is ready or the caller will `wait` for it.
    pub fn next_packet(&self, wait: bool) -> Option<Packet<S>> {
        let mut state =
            self.help_until(|state| !wait || state.packets.front().is_none_or(Option::is_some));
        let packet = state.packets.pop_front_if(|packet| packet.is_some())?;
        state.first_packet += 1;
        packet
    }

    fn help_until(&self, done: impl Fn(&State<S>) -> bool) -> MutexGuard<'_, State<S>> {
        let mut state = self
            .shared
            .work_until(|state| state.panic.is_some() || done(state));
        if let Some(payload) = state.panic.take() {
            drop(state);
            panic::resume_unwind(payload);
        }
        state
    }
}

impl<S: Sample> Drop for Scheduler<S> {
    fn drop(&mut self) {
        self.shared.lock().closed = true;
        self.shared.changed.notify_all();
        for worker in self.workers.drain(..) {
            // `serve` catches every panic, so there is no error to report.
            let _ = worker.join();
        }
    }
}

impl<S: Sample> Shared<S> {
    fn lock(&self) -> MutexGuard<'_, State<S>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self) {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| {
            drop(self.work_until(|state| state.closed))
        })) {
            self.lock().panic = Some(payload);
            self.changed.notify_all();
        }
    }

    fn work_until(&self, done: impl Fn(&State<S>) -> bool) -> MutexGuard<'_, State<S>> {
        let mut state = self.lock();
        while !done(&state) {
            let Some((place, mut job)) = state.take_ready_job(self.stream.config.threads > 1)
            else {
                state = self
                    .changed
                    .wait(state)
                    .unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            drop(state);
            if job.needs_prefilter() {
                job.prefilter(&self.stream);
                state = self.lock();
                let index = state.waiting.partition_point(|other| other.0 < place);
                state.waiting.insert(index, (place, job));
            } else {
                let packet = job.encode(&self.stream);
                state = self.lock();
                let index = (place - state.first_packet) as usize;
                state.packets[index] = Some(packet);
            }
            self.changed.notify_all();
        }
        state
    }
}

impl<S: Sample> State<S> {
    /// Decoding order keeps the fewest pictures in memory. With several threads, anchors go first:
    /// each waits for the one before, and all else waits for them.
    fn take_ready_job(&mut self, anchors_first: bool) -> Option<(u64, Job<S>)> {
        let ready = self
            .waiting
            .iter()
            .enumerate()
            .filter(|(_, (_, job))| job.is_ready());
        let (index, _) = ready.min_by_key(|(_, (_, job))| anchors_first && job.plan.layer > 1)?;
        Some(self.waiting.remove(index))
    }
}
