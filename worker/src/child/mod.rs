//! The child process of a slot, and what the two say to each other: one line of JSON a message,
//! on the child's standard input and output.

mod inside;
mod outside;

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

pub use inside::child_main;
pub(crate) use outside::Child;

/// The one argument with which a worker starts its own program as a child.
pub const CHILD_SUBCOMMAND: &str = "media-child";

/// From the worker to the child.
#[derive(Serialize, Deserialize)]
pub(crate) enum Order {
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
    /// Copy a range of the object to the same place in the named file, which exists.
    Fetch {
        object: ObjectRef,
        range: Range<u64>,
        name: FileName,
    },
    /// Upload the named file.
    Store {
        name: FileName,
    },
    /// With the time that was spent in the encoder.
    Done(Box<Result<TaskResult, Failure>>, Duration),
}

/// The name of a file in the attempt's scratch directory. It cannot lead anywhere else.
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
