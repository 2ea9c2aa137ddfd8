//! Shares out the cores and the memory that this process may use, in a container or outside one.

use std::{fs, num::NonZero, path::Path, thread};

/// The most threads that the encoder takes, and a sane bound for workers in one process.
pub const MAX_PARALLEL: u32 = 256;
/// By default a large machine is shared among tasks with at most this many threads each: separate
/// chunks scale better than threads do, but each takes its own memory.
const THREADS_PER_TASK: u32 = 8;
/// What a task is expected to need: enough for a ladder from 1080p, and for each further thread.
const TASK_MEMORY: u64 = 640 << 20;
const THREAD_MEMORY: u64 = 192 << 20;

/// How many tasks run at once, and with how many threads each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parallelism {
    pub tasks: u32,
    pub threads: u32,
}

impl Parallelism {
    /// Chooses whatever was not given so as to fill this machine.
    pub fn new(tasks: Option<u32>, threads: Option<u32>) -> Self {
        let (cores, memory) = limits();
        Self::within(cores, memory, tasks, threads)
    }

    /// Fills this machine with chunks that are steered to a target or a cap. Their threads often
    /// wait to see how a picture comes out, so twice as many run at once.
    pub fn for_steering() -> Self {
        let (cores, memory) = limits();
        Self::within(cores, memory, None, None).doubled(memory)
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
    // This heeds a control group's share of the processors.
    let cores = thread::available_parallelism().map_or(1, NonZero::get) as u32;
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    (cores, memory_limit(Path::new("/sys/fs/cgroup"), &groups))
}

/// The least limit of the control groups that `groups` lists and of those above them, in either
/// version. In a container, the group of the process is usually mounted as the root.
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
    fn steered_tasks_are_doubled_where_threads_wait_and_memory_allows() {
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
