//! Frame-level threading: the worker threads, and the order in which they take work. The wavefront
//! within one picture is in `picture/`.

mod scheduler;

pub use scheduler::Scheduler;
