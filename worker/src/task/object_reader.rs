//! Reads stored objects like files, downloading only the ranges that are read.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
    sync::Arc,
};

use protocol::task::ObjectRef;

use super::host::{Host, name_of};

/// How much is fetched when a read reaches bytes that are not local yet. A larger block saves round
/// trips, and fetches more bytes that are never read.
const FETCH_BLOCK: u64 = 4 << 20;

/// Reads an object through a sparse local copy, which is filled in on demand and removed on drop.
pub(super) struct ObjectReader {
    host: Arc<dyn Host>,
    object: ObjectRef,
    file: File,
    path: tempfile::TempPath,
    fetched: Vec<Range<u64>>,
    position: u64,
}

impl ObjectReader {
    /// Creates the local copy, still empty, in the directory `scratch`.
    pub(super) fn new(host: Arc<dyn Host>, object: ObjectRef, scratch: &Path) -> io::Result<Self> {
        let file = tempfile::Builder::new()
            .prefix("object-")
            .tempfile_in(scratch)?;
        let (file, path) = file.into_parts();
        Ok(Self {
            host,
            object,
            file,
            path,
            fetched: Vec::new(),
            position: 0,
        })
    }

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

impl Read for ObjectReader {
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

impl Seek for ObjectReader {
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
pub(super) struct RangesReader {
    reader: ObjectReader,
    ranges: Vec<Range<u64>>,
    position: u64,
}

impl RangesReader {
    /// Without any `ranges` it is the whole object.
    pub(super) fn new(reader: ObjectReader, ranges: &[Range<u64>]) -> Self {
        let whole = ranges.is_empty().then_some(0..reader.object.size);
        Self {
            ranges: ranges.iter().cloned().chain(whole).collect(),
            reader,
            position: 0,
        }
    }
}

impl Read for RangesReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut skipped = self.position;
        for range in &self.ranges {
            let Some(left @ 1..) = (range.end - range.start).checked_sub(skipped) else {
                skipped -= range.end - range.start;
                continue;
            };
            self.reader.position = range.start + skipped;
            let length = (&mut self.reader).take(left).read(buffer)?;
            self.position += length as u64;
            return Ok(length);
        }
        Ok(0)
    }
}

impl Seek for RangesReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let size = self
            .ranges
            .iter()
            .map(|range| range.end - range.start)
            .sum();
        move_to(&mut self.position, to, size)
    }
}
