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

use crate::{
    Sample,
    encoder::{
        lookahead::LookaheadTask,
        picture::{self, ActivePicture, PictureJob},
        shared::{Packet, Stream},
    },
};

/// Jobs left waiting for each extra thread while the caller fetches and analyses more pictures.
/// More keeps the threads busier, and costs a source picture each.
const BACKLOG_PER_THREAD: usize = 10;
/// Beyond this, waiting jobs depend on each other too much to keep another thread busy.
const MAX_BACKLOG: usize = 64;
/// Further jobs allowed while none can run, as behind a keyframe. The caller's thread then runs the
/// lookahead on more pictures instead of waiting.
const STALLED_BACKLOG: usize = 24;

struct State<S: Sample> {
    tasks: VecDeque<LookaheadTask>,
    /// Jobs that have not started, with their positions in decoding order.
    waiting: Vec<(u64, PictureJob<S>)>,
    /// Pictures under way whose rows other threads can decide, with their positions.
    active: Vec<(u64, Arc<ActivePicture<S>>)>,
    /// A slot for each job whose packet has not been taken, from position `first_packet` on.
    packets: VecDeque<Option<Packet<S>>>,
    first_packet: u64,
    /// A worker's panic, which the caller's thread resumes.
    panic: Option<Box<dyn Any + Send>>,
    closed: bool,
}

struct WorkQueue<S: Sample> {
    stream: Arc<Stream<S>>,
    state: Mutex<State<S>>,
    changed: Condvar,
}

pub struct Scheduler<S: Sample> {
    queue: Arc<WorkQueue<S>>,
    workers: Vec<JoinHandle<()>>,
}

impl<S: Sample> Scheduler<S> {
    pub fn new(stream: &Arc<Stream<S>>) -> Self {
        let state = State {
            tasks: VecDeque::new(),
            waiting: Vec::new(),
            active: Vec::new(),
            packets: VecDeque::new(),
            first_packet: 0,
            panic: None,
            closed: false,
        };
        let queue = Arc::new(WorkQueue {
            stream: Arc::clone(stream),
            state: Mutex::new(state),
            changed: Condvar::new(),
        });
        // If the system refuses a thread, the encode is only slower.
        let spawn = |_| {
            let queue = Arc::clone(&queue);
            thread::Builder::new()
                .name("hevc-encode".into())
                .spawn(move || queue.run_worker())
                .ok()
        };
        let workers = (1..stream.config.threads).map_while(spawn).collect();
        Self { queue, workers }
    }

    pub fn submit(&self, jobs: impl Iterator<Item = PictureJob<S>>) {
        let mut state = self.queue.lock();
        for job in jobs {
            let position = state.first_packet + state.packets.len() as u64;
            state.packets.push_back(None);
            state.waiting.push((position, job));
        }
        self.queue.changed.notify_all();
    }

    pub fn submit_tasks(&self, tasks: Vec<LookaheadTask>) {
        if self.workers.is_empty() {
            // No other thread would run them, and while queued they would hold on to memory.
            tasks.into_iter().for_each(|task| task());
        } else if !tasks.is_empty() {
            self.queue.lock().tasks.extend(tasks);
            self.queue.changed.notify_all();
        }
    }

    /// Encodes until few enough jobs wait, which bounds the pictures in memory.
    pub fn drain_backlog(&self) {
        let allowed = (self.workers.len() * BACKLOG_PER_THREAD).min(MAX_BACKLOG);
        drop(self.work_on_caller_until(|state| {
            let stalled = || !state.waiting.iter().any(|(_, job)| job.is_ready());
            let waiting = state.waiting.len();
            waiting <= allowed || waiting <= allowed + STALLED_BACKLOG && stalled()
        }));
    }

    /// The next packet in decoding order, if it is ready or the caller will `wait` for it.
    pub fn next_packet(&self, wait: bool) -> Option<Packet<S>> {
        let mut state = self.work_on_caller_until(|state| {
            !wait || state.packets.front().is_none_or(Option::is_some)
        });
        let packet = state.packets.pop_front_if(|packet| packet.is_some())?;
        state.first_packet += 1;
        packet
    }

    fn work_on_caller_until(&self, done: impl Fn(&State<S>) -> bool) -> MutexGuard<'_, State<S>> {
        let mut state = self
            .queue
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
        self.queue.lock().closed = true;
        self.queue.changed.notify_all();
        for worker in self.workers.drain(..) {
            // `run_worker` catches every panic, so there is no error to report.
            let _ = worker.join();
        }
    }
}

impl<S: Sample> WorkQueue<S> {
    fn lock(&self) -> MutexGuard<'_, State<S>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run_worker(&self) {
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
                Work::Lookahead(task) => task(),
                Work::Job(position, job) => self.advance(position, *job),
                Work::Rows(picture) => picture.decide_rows(&self.stream),
            }
            state = self.lock();
        }
        state
    }

    /// Takes a job's next step: MCTF if it needs that, and otherwise the encode.
    fn advance(&self, position: u64, mut job: PictureJob<S>) {
        if job.needs_mctf() {
            job.run_mctf(&self.stream);
            let mut state = self.lock();
            let index = state.waiting.partition_point(|other| other.0 < position);
            state.waiting.insert(index, (position, job));
        } else {
            let packet = picture::encode(job, &self.stream, |picture| {
                self.lock().active.push((position, picture));
                self.changed.notify_all();
            });
            let mut state = self.lock();
            state.active.retain(|active| active.0 != position);
            let index = (position - state.first_packet) as usize;
            state.packets[index] = Some(packet);
        }
        self.changed.notify_all();
    }
}

enum Work<S> {
    Lookahead(LookaheadTask),
    Job(u64, Box<PictureJob<S>>),
    Rows(Arc<ActivePicture<S>>),
}

impl<S: Sample> State<S> {
    /// Rows of another thread's picture come last, because threads in a wavefront wait for each
    /// other.
    fn take_work(&mut self, critical_path_first: bool) -> Option<Work<S>> {
        if let Some(task) = self.tasks.pop_front() {
            return Some(Work::Lookahead(task));
        }
        if let Some((position, job)) = self.take_ready_job(critical_path_first) {
            return Some(Work::Job(position, Box::new(job)));
        }
        let (_, picture) = self
            .active
            .iter()
            .find(|active| active.1.has_unclaimed_rows())?;
        Some(Work::Rows(Arc::clone(picture)))
    }

    /// Takes jobs in decoding order, which keeps the fewest pictures in memory. With
    /// `critical_path_first`, those of the low temporal layers go before all others.
    fn take_ready_job(&mut self, critical_path_first: bool) -> Option<(u64, PictureJob<S>)> {
        let ready = self
            .waiting
            .iter()
            .enumerate()
            .filter(|(_, (_, job))| job.is_ready());
        let (index, _) = ready
            .min_by_key(|(_, (_, job))| critical_path_first && !job.plan.is_low_temporal_layer())?;
        Some(self.waiting.remove(index))
    }
}
