//! The tar archive of a package, and where each file lies in it.

use std::{
    fs::File,
    io::{self, BufWriter, Seek, Write},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
};

use xxhash_rust::xxh3::xxh3_64;

/// The size of a tar header. Names are short, so each file has exactly one.
const HEADER: u64 = 512;

/// A file in the archive.
#[derive(Clone, Debug)]
pub struct Member {
    /// The file's name, without a folder.
    pub name: String,
    /// Where its bytes start.
    pub offset: u64,
    /// Its length in bytes.
    pub size: u64,
    /// The XXH3 of its bytes.
    pub checksum: u64,
}

pub(super) struct Archive {
    builder: tar::Builder<BufWriter<File>>,
    members: Vec<Member>,
    reader: File,
}

impl Archive {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        Ok(Self {
            builder: tar::Builder::new(BufWriter::new(File::create(path)?)),
            members: Vec::new(),
            reader: File::open(path)?,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    pub(super) fn add(&mut self, name: String, bytes: &[u8]) -> io::Result<()> {
        let (offset, size) = (
            self.builder.get_mut().stream_position()? + HEADER,
            bytes.len() as u64,
        );
        let mut header = tar::Header::new_ustar();
        header.set_size(size);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        self.builder.append_data(&mut header, &name, bytes)?;
        self.members.push(Member {
            name,
            offset,
            size,
            checksum: xxh3_64(bytes),
        });
        Ok(())
    }

    /// The size of the file that was added as number `index`, from 0.
    pub(super) fn size_of(&self, index: usize) -> u64 {
        self.members[index].size
    }

    /// Reads a range of that file back.
    pub(super) fn read(&mut self, index: usize, range: Range<u64>) -> io::Result<Vec<u8>> {
        self.builder.get_mut().flush()?;
        let mut bytes = vec![0; (range.end - range.start) as usize];
        (self.reader).read_exact_at(&mut bytes, self.members[index].offset + range.start)?;
        Ok(bytes)
    }

    pub(super) fn finish(self) -> io::Result<Vec<Member>> {
        self.builder.into_inner()?.flush()?;
        Ok(self.members)
    }
}

/// Writes an archive of just these files, each a name and its bytes.
pub fn write_archive(files: Vec<(String, Vec<u8>)>, path: &Path) -> io::Result<Vec<Member>> {
    let mut archive = Archive::create(path)?;
    for (name, bytes) in files {
        archive.add(name, &bytes)?;
    }
    archive.finish()
}
