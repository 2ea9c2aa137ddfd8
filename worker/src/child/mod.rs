//! A slot's child process, and the messages between it and the worker. Each message is one line of
//! JSON on the child's standard input or output.

mod handle;
mod main_loop;

use std::{
    ops::Range,
    path::{Path, PathBuf},
    time::Duration,
};

use protocol::{
    lease::Failure,
    task::{ObjectRef, TaskResult, TaskSpec},
};
use serde::{Deserialize, Serialize};

pub(crate) use handle::Child;
pub use main_loop::child_main;

/// The one argument with which a worker starts its own program as a child.
pub const CHILD_SUBCOMMAND: &str = "media-child";

/// From the worker to the child.
#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
    Start {
        spec: Box<TaskSpec>,
        scratch: PathBuf,
        threads: u32,
    },
    /// Answers [`Event::Fetch`]. If a transfer fails, the child is killed instead.
    Fetched,
    /// Answers [`Event::Store`].
    Stored(ObjectRef),
}

/// From the child to the worker.
#[derive(Serialize, Deserialize)]
pub(crate) enum Event {
    Progress {
        frames: u64,
    },
    /// Asks the worker to copy a range of the object to the same offset in the named file, which
    /// exists.
    Fetch {
        object: ObjectRef,
        range: Range<u64>,
        name: FileName,
    },
    /// Asks the worker to upload the named file.
    Store {
        name: FileName,
    },
    /// The task's outcome, and the time that it spent in the encoder.
    Done(Box<Result<TaskResult, Failure>>, Duration),
}

/// The name of a file in the attempt's scratch directory. It cannot refer to any other path.
#[derive(Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct FileName(String);

impl FileName {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn within(&self, scratch: &Path) -> PathBuf {
        scratch.join(&self.0)
    }
}

impl TryFrom<String> for FileName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        if name.is_empty()
            || !name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        {
            return Err(format!("{name:?} is not the name of a scratch file"));
        }
        Ok(Self(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_can_name_only_files_in_its_scratch_directory() {
        let parses = |name| {
            serde_json::from_str::<Event>(&format!(r#"{{"Store":{{"name":"{name}"}}}}"#)).is_ok()
        };
        assert!(parses("stream-2"));
        assert!(!["", "..", "../up", "/root", "a/b"].into_iter().any(parses));
    }
}
