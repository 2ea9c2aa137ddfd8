//! The layout of the store.
//!
//! ```text
//! sources/{source}
//! jobs/{job}/{task}-{attempt}-{name}
//! ```

use protocol::{JobId, SourceId, TaskId, lease::Lease};

pub const SOURCES: &str = "sources";
pub const JOBS: &str = "jobs";

/// What an object belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Source(SourceId),
    Task(JobId, TaskId),
}

pub fn source_key(source: SourceId) -> String {
    format!("{SOURCES}/{source}")
}

pub fn job_prefix(job: JobId) -> String {
    format!("{JOBS}/{job}")
}

/// Each attempt has keys of its own, so a stale attempt cannot overwrite what a later one wrote.
pub fn attempt_key(job: JobId, lease: Lease, name: &str) -> String {
    format!(
        "{}/{}-{}-{name}",
        job_prefix(job),
        lease.task,
        lease.attempt
    )
}

/// The source or task that a key belongs to, or `None` if the key does not follow the layout.
pub fn owner(key: &str) -> Option<Owner> {
    match key.split('/').collect::<Vec<_>>()[..] {
        [SOURCES, source] => source.parse().ok().map(Owner::Source),
        [JOBS, job, name] if is_plain_name(name) => Some(Owner::Task(
            job.parse().ok()?,
            name.split_once('-')?.0.parse().ok()?,
        )),
        _ => None,
    }
}

pub fn is_job_key(job: JobId, key: &str) -> bool {
    matches!(owner(key), Some(Owner::Task(owner, _)) if owner == job)
}

fn is_plain_name(name: &str) -> bool {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    name.len() <= 128 && name.chars().all(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_leave_the_jobs_folder_are_not_the_jobs() {
        let (job, other) = (JobId::generate(), JobId::generate());
        assert_eq!(
            owner(&format!("jobs/{job}/7-1-chunk")),
            Some(Owner::Task(job, TaskId(7)))
        );
        for key in [
            format!("jobs/{other}/7-1-chunk"),
            format!("jobs/{job}/../{other}/7-1-chunk"),
            format!("jobs/{job}/.."),
            format!("jobs/{job}/"),
        ] {
            assert!(!is_job_key(job, &key), "{key}");
        }
    }
}
