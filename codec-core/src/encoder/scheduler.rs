//! Runs picture jobs on threads, each once its references are done, and hands out packets in order.
//!
//! A job's bytes depend only on the job and its references, so neither the order in which jobs
//! run nor the thread that runs them can show in the stream. The caller's thread counts as one
//! of the threads: it encodes whenever it would otherwise wait. A thread with no job to run helps
//! with the rows of a picture that is under way.

use std::{
    any::Any,
    collections::VecDeque,
    panic::{self, AssertUnwindSafe},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
};

use super::{
    Packet,
    picture::{Job, OpenPicture, Stream},
};
use crate::Sample;

/// Jobs left waiting for each extra thread while the caller fetches and analyses more pictures.
/// More keeps the threads busier, and costs a source picture each.
const BACKLOG_PER_THREAD: usize = 10;
/// Beyond this, waiting jobs depend on each other too much to keep another thread busy.
const MAX_BACKLOG: usize = 64;
/// Further jobs allowed while none can run, as behind a keyframe: looking ahead beats waiting.
const STALLED_BACKLOG: usize = 24;

/// Work that the caller's thread will soon need, and does itself unless another has.
pub type Chore = Box<dyn FnOnce() + Send>;

struct State<S: Sample> {
    chores: VecDeque<Chore>,
    /// With their places in decoding order.
    waiting: Vec<(u64, Job<S>)>,
    /// Pictures under way that other threads can help with, and their places.
    open: Vec<(u64, Arc<OpenPicture<S>>)>,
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
            chores: VecDeque::new(),
            waiting: Vec::new(),
            open: Vec::new(),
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

    pub fn offer(&self, chores: Vec<Chore>) {
        if self.workers.is_empty() {
            // Left for later, they would only hold on to memory.
            chores.into_iter().for_each(|chore| chore());
        } else if !chores.is_empty() {
            self.shared.lock().chores.extend(chores);
            self.shared.changed.notify_all();
        }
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
            let Some(work) = state.take_work(self.stream.config.threads > 1) else {
                state = self
                    .changed
                    .wait(state)
                    .unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            drop(state);
            match work {
                Work::Chore(chore) => chore(),
                Work::Job(place, job) => self.advance(place, *job),
                Work::Help(picture) => picture.help(&self.stream),
            }
            state = self.lock();
        }
        state
    }

    /// Takes a job's next step.
    fn advance(&self, place: u64, mut job: Job<S>) {
        if job.needs_prefilter() {
            job.prefilter(&self.stream);
            let mut state = self.lock();
            let index = state.waiting.partition_point(|other| other.0 < place);
            state.waiting.insert(index, (place, job));
        } else {
            let packet = job.encode(&self.stream, |picture| {
                self.lock().open.push((place, picture));
                self.changed.notify_all();
            });
            let mut state = self.lock();
            state.open.retain(|open| open.0 != place);
            let index = (place - state.first_packet) as usize;
            state.packets[index] = Some(packet);
        }
        self.changed.notify_all();
    }
}

enum Work<S> {
    Chore(Chore),
    Job(u64, Box<Job<S>>),
    Help(Arc<OpenPicture<S>>),
}

impl<S: Sample> State<S> {
    /// Help comes last, as threads in one picture must keep in step.
    fn take_work(&mut self, anchors_first: bool) -> Option<Work<S>> {
        if let Some(chore) = self.chores.pop_front() {
            return Some(Work::Chore(chore));
        }
        if let Some((place, job)) = self.take_ready_job(anchors_first) {
            return Some(Work::Job(place, Box::new(job)));
        }
        let (_, picture) = self.open.iter().find(|open| open.1.wants_help())?;
        Some(Work::Help(Arc::clone(picture)))
    }

    /// Decoding order keeps the fewest pictures in memory. With several threads, anchors go first:
    /// each waits for the one before, and all else waits for them.
    fn take_ready_job(&mut self, anchors_first: bool) -> Option<(u64, Job<S>)> {
        let ready = self
            .waiting
            .iter()
            .enumerate()
            .filter(|(_, (_, job))| job.is_ready());
        let (index, _) =
            ready.min_by_key(|(_, (_, job))| anchors_first && !job.plan.is_in_chain())?;
        Some(self.waiting.remove(index))
    }
}
