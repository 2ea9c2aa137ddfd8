//! What a task may use: a scratch directory, and the job's stored objects.

use std::{
    cell::{Cell, RefCell},
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    rc::Rc,
    sync::Arc,
    time::{Duration, Instant},
};

use protocol::task::ObjectRef;

use super::playback::PausedDecoders;

/// How much is fetched when a read finds nothing there. It trades round trips for bytes that are
/// never read.
const FETCH_BLOCK: u64 = 4 << 20;

/// The way out of a child process. Names are those of files in the scratch directory.
pub(crate) trait Host: Send + Sync {
    /// Copies a range of the object, which is not empty, to the same place in an existing file.
    fn fetch(&self, object: &ObjectRef, range: Range<u64>, name: &str) -> io::Result<()>;
    /// Stores a file as an object.
    fn store(&self, name: &str) -> io::Result<ObjectRef>;
    /// Reports the pictures done so far. A task that stops calling this is taken to have hung.
    fn progress(&self, frames: u64);
}

pub(crate) struct Context {
    pub(crate) host: Arc<dyn Host>,
    pub(crate) scratch: PathBuf,
    pub(crate) threads: usize,
    /// What the child keeps from one task to the next.
    pub(crate) paused: Rc<RefCell<PausedDecoders>>,
    /// The time that the task has spent in the encoder.
    pub(crate) encoding: Cell<Duration>,
}

impl Context {
    /// A reader of the object, which fetches what it reads into a scratch file.
    pub(super) fn open(&self, object: &ObjectRef) -> io::Result<Mirror> {
        let file = tempfile::Builder::new()
            .prefix("object-")
            .tempfile_in(&self.scratch)?;
        let (file, path) = file.into_parts();
        let (host, object) = (self.host.clone(), object.clone());
        Ok(Mirror {
            host,
            object,
            file,
            path,
            fetched: Vec::new(),
            position: 0,
        })
    }

    /// A reader of the object, with all of it fetched in one request.
    pub(super) fn open_whole(&self, object: &ObjectRef) -> io::Result<Mirror> {
        let mut mirror = self.open(object)?;
        mirror.fetch(0..object.size)?;
        Ok(mirror)
    }

    /// Stores a file of the scratch directory, and frees its space.
    pub(super) fn store(&self, path: &Path) -> io::Result<ObjectRef> {
        let object = self.host.store(name_of(path)?)?;
        fs::remove_file(path)?;
        Ok(object)
    }

    /// Does work of the encoder's, and counts its time as that.
    pub(super) fn in_encoder<T>(&self, work: impl FnOnce() -> T) -> T {
        let (started, outcome) = (Instant::now(), work());
        self.encoding.update(|time| time + started.elapsed());
        outcome
    }

    /// A sign of life that counts no further pictures.
    pub(super) fn tick(&self) {
        self.host.progress(0);
    }
}

fn name_of(path: &Path) -> io::Result<&str> {
    path.file_name()
        .and_then(|name| name.to_str())
        .ok_or(io::ErrorKind::InvalidFilename.into())
}

/// A sparse local copy of an object, filled in as it is read and removed when dropped.
pub(super) struct Mirror {
    host: Arc<dyn Host>,
    object: ObjectRef,
    file: File,
    path: tempfile::TempPath,
    fetched: Vec<Range<u64>>,
    position: u64,
}

impl Mirror {
    /// The local copy. Only what has been fetched is there.
    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Fetches a range ahead of reading it.
    pub(super) fn fetch(&mut self, range: Range<u64>) -> io::Result<()> {
        let range = range.start..range.end.min(self.object.size);
        if !range.is_empty() {
            self.host
                .fetch(&self.object, range.clone(), name_of(&self.path)?)?;
            self.fetched.push(range);
        }
        Ok(())
    }
}

impl Read for Mirror {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let at = self.position;
        while at < self.object.size {
            let Some(range) = self.fetched.iter().rfind(|range| range.contains(&at)) else {
                self.fetch(at..at.saturating_add(FETCH_BLOCK))?;
                continue;
            };
            let length = (range.end - at).min(buffer.len() as u64);
            self.file
                .read_exact_at(&mut buffer[..length as usize], at)?;
            self.position += length;
            return Ok(length as usize);
        }
        Ok(0)
    }
}

impl Seek for Mirror {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        move_to(&mut self.position, to, self.object.size)
    }
}

fn move_to(position: &mut u64, to: SeekFrom, size: u64) -> io::Result<u64> {
    let moved = match to {
        SeekFrom::Start(position) => Some(position),
        SeekFrom::End(offset) => size.checked_add_signed(offset),
        SeekFrom::Current(offset) => position.checked_add_signed(offset),
    };
    *position = moved.ok_or(io::ErrorKind::InvalidInput)?;
    Ok(*position)
}

/// Ranges of an object, read one after the other as if they were a file.
pub(super) struct Parts {
    mirror: Mirror,
    ranges: Vec<Range<u64>>,
    position: u64,
}

impl Parts {
    /// Without any `ranges` it is the whole object.
    pub(super) fn new(mirror: Mirror, ranges: &[Range<u64>]) -> Self {
        let whole = ranges.is_empty().then_some(0..mirror.object.size);
        Self {
            ranges: ranges.iter().cloned().chain(whole).collect(),
            mirror,
            position: 0,
        }
    }
}

impl Read for Parts {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut skipped = self.position;
        for range in &self.ranges {
            let Some(left @ 1..) = (range.end - range.start).checked_sub(skipped) else {
                skipped -= range.end - range.start;
                continue;
            };
            self.mirror.position = range.start + skipped;
            let length = (&mut self.mirror).take(left).read(buffer)?;
            self.position += length as u64;
            return Ok(length);
        }
        Ok(0)
    }
}

impl Seek for Parts {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let size = self
            .ranges
            .iter()
            .map(|range| range.end - range.start)
            .sum();
        move_to(&mut self.position, to, size)
    }
}
