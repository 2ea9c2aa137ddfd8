//! What a task may use: a scratch directory, and the job's stored objects.

use std::{
    cell::{Cell, RefCell},
    fs, io,
    path::{Path, PathBuf},
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant},
};

use protocol::task::ObjectRef;

use super::{
    chunk_decoder::PausedDecoders,
    host::{Host, name_of},
    object_reader::ObjectReader,
};

pub(crate) struct Context {
    pub(crate) host: Arc<dyn Host>,
    pub(crate) scratch: PathBuf,
    pub(crate) threads: usize,
    /// The decoders that the child keeps from one task to the next.
    pub(crate) paused: Rc<RefCell<PausedDecoders>>,
    /// The time that the task has spent in the encoder.
    pub(crate) encoding: Cell<Duration>,
}

impl Context {
    /// A reader of the object, which fetches what it reads into a scratch file.
    pub(super) fn open(&self, object: &ObjectRef) -> io::Result<ObjectReader> {
        ObjectReader::new(self.host.clone(), object.clone(), &self.scratch)
    }

    /// A reader of the object, with all of it fetched in one request.
    pub(super) fn open_whole(&self, object: &ObjectRef) -> io::Result<ObjectReader> {
        let mut reader = self.open(object)?;
        reader.fetch(0..object.size)?;
        Ok(reader)
    }

    /// Stores a file of the scratch directory, and frees its space.
    pub(super) fn store(&self, path: &Path) -> io::Result<ObjectRef> {
        let object = self.host.store(name_of(path)?)?;
        fs::remove_file(path)?;
        Ok(object)
    }

    /// Runs `work`, and counts its time as encoding.
    pub(super) fn in_encoder<T>(&self, work: impl FnOnce() -> T) -> T {
        let (started, outcome) = (Instant::now(), work());
        self.encoding.update(|time| time + started.elapsed());
        outcome
    }

    /// Shows that the task has not hung, without counting a picture.
    pub(super) fn keep_alive(&self) {
        self.host.progress(0);
    }
}
