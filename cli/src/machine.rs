//! Chooses the numbers of tasks and threads from the cores and memory available, including cgroup
//! limits.

use std::{fs, num::NonZero, path::Path, thread};

/// The most threads that the encoder takes, and a sane bound for workers in one process.
pub const MAX_PARALLEL: u32 = 256;
/// By default a large machine runs several tasks with at most this many threads each. Separate
/// chunks scale better than threads do, but each needs its own memory.
const THREADS_PER_TASK: u32 = 8;
/// The memory budget of a task with one thread: enough for a ladder from 1080p.
const TASK_MEMORY: u64 = 640 << 20;
/// The memory budget of each further thread.
const THREAD_MEMORY: u64 = 192 << 20;

/// How many tasks run at once, and with how many threads each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parallelism {
    pub tasks: u32,
    pub threads: u32,
}

impl Parallelism {
    /// Chooses whichever of `tasks` and `threads` was not given, so as to use the whole machine.
    pub fn new(tasks: Option<u32>, threads: Option<u32>) -> Self {
        let (cores, memory) = limits();
        Self::within(cores, memory, tasks, threads)
    }

    /// The default for a job with a rate control target or a VBV cap. Its encoder threads often
    /// wait for the result of an earlier frame, so up to twice as many chunks run at once.
    pub fn for_target_or_cap() -> Self {
        let (cores, memory) = limits();
        Self::within(cores, memory, None, None).doubled(memory)
    }

    /// The default for a job whose encoder uses one thread, as x264 does: a chunk on every core.
    pub fn one_thread_each() -> Self {
        let (cores, memory) = limits();
        let room_for = memory.map_or(u64::MAX, |memory| memory / TASK_MEMORY);
        Self {
            tasks: room_for.clamp(1, cores.min(MAX_PARALLEL).into()) as u32,
            threads: 1,
        }
    }

    fn doubled(self, memory: Option<u64>) -> Self {
        let each = TASK_MEMORY + u64::from(self.threads - 1) * THREAD_MEMORY;
        let room_for = memory.map_or(u64::MAX, |memory| memory / each);
        let tasks = room_for.clamp(self.tasks.into(), 2 * u64::from(self.tasks)) as u32;
        match self.threads {
            1 => self,
            threads => Self { tasks, threads },
        }
    }

    fn within(cores: u32, memory: Option<u64>, tasks: Option<u32>, threads: Option<u32>) -> Self {
        let memory = memory.unwrap_or(u64::MAX);
        let fitting = |room: u64, each: u64| (room / each).min(MAX_PARALLEL.into()) as u32;
        let busy = threads.unwrap_or(cores.min(THREADS_PER_TASK));
        let room_for = fitting(memory, TASK_MEMORY + u64::from(busy - 1) * THREAD_MEMORY);
        let tasks = tasks.unwrap_or(
            cores
                .div_ceil(busy.max(THREADS_PER_TASK))
                .min(room_for.max(1)),
        );
        let spare = (memory / u64::from(tasks.max(1))).saturating_sub(TASK_MEMORY);
        let most = (1 + fitting(spare, THREAD_MEMORY)).min(MAX_PARALLEL);
        Self {
            tasks,
            threads: threads.unwrap_or(cores.div_ceil(tasks.max(1)).min(most)),
        }
    }
}

/// The cores, and the memory if it is limited.
fn limits() -> (u32, Option<u64>) {
    // This respects a cgroup's CPU quota.
    let cores = thread::available_parallelism().map_or(1, NonZero::get) as u32;
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    (cores, memory_limit(Path::new("/sys/fs/cgroup"), &groups))
}

/// The lowest memory limit among the cgroups (v1 or v2) that `groups` lists and their ancestors. In
/// a container, the process's own cgroup is usually mounted as the root.
fn memory_limit(mount: &Path, groups: &str) -> Option<u64> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (folder, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (mount.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let limit = |group: &Path| {
            fs::read_to_string(folder.join(group).join(file))
                .ok()?
                .trim()
                .parse()
                .ok()
        };
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .filter_map(limit)
            .min()
    });
    limits.min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_fill_the_machine_and_given_values_stand() {
        for (cores, given, (tasks, threads)) in [
            (2, (None, None), (1, 2)),
            (2, (Some(2), None), (2, 1)),
            (2, (Some(5), None), (5, 1)),
            (2, (None, Some(1)), (1, 1)),
            (2, (Some(0), None), (0, 2)),
            (12, (None, None), (2, 6)),
            (64, (None, Some(32)), (2, 32)),
        ] {
            assert_eq!(
                Parallelism::within(cores, None, given.0, given.1),
                Parallelism { tasks, threads }
            );
        }
    }

    #[test]
    fn little_memory_means_fewer_tasks_and_threads() {
        for (megabytes, (tasks, threads)) in [
            (256, (1, 1)),
            (1024, (1, 3)),
            (4096, (2, 8)),
            (65_536, (8, 8)),
        ] {
            assert_eq!(
                Parallelism::within(64, Some(megabytes << 20), None, None),
                Parallelism { tasks, threads }
            );
        }
    }

    #[test]
    fn tasks_with_a_target_are_doubled_where_threads_wait_and_memory_allows() {
        for (threads, memory, tasks) in [
            (2, None, 4),
            (1, None, 2),
            (2, Some(2600 << 20), 3),
            (2, Some(1), 2),
        ] {
            assert_eq!(
                Parallelism { tasks: 2, threads }.doubled(memory),
                Parallelism { tasks, threads }
            );
        }
    }

    #[test]
    fn memory_limit_is_the_least_on_the_way_up_in_either_version() {
        let mount = tempfile::tempdir().unwrap();
        for (path, text) in [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "500\n"),
            ("memory/memory.limit_in_bytes", "700\n"),
        ] {
            let path = mount.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        assert_eq!(memory_limit(mount.path(), "0::/a/b\n"), Some(500));
        assert_eq!(
            memory_limit(mount.path(), "5:cpu:/a\n4:memory:/docker/1f\n"),
            Some(700)
        );
        assert_eq!(memory_limit(mount.path(), "0::/\n"), None);
    }
}
