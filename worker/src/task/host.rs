//! The interface from a task, in the child process, to the worker that runs it.

use std::{io, ops::Range, path::Path};

use protocol::task::ObjectRef;

/// What a task can ask of the worker process. Names are those of files in the scratch directory.
pub(crate) trait Host: Send + Sync {
    /// Copies a non-empty range of the object to the same offset in an existing file.
    fn fetch(&self, object: &ObjectRef, range: Range<u64>, name: &str) -> io::Result<()>;
    /// Stores a file as an object.
    fn store(&self, name: &str) -> io::Result<ObjectRef>;
    /// Reports the pictures done so far. A task that stops calling this is taken to have hung.
    fn progress(&self, frames: u64);
}

/// The name by which the [`Host`] knows a file of the scratch directory.
pub(super) fn name_of(path: &Path) -> io::Result<&str> {
    path.file_name()
        .and_then(|name| name.to_str())
        .ok_or(io::ErrorKind::InvalidFilename.into())
}
