//! The tar archive of a package, and where each file lies in it.

use std::{
    fs::File,
    io::{self, BufWriter, Seek, Write},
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
}

impl Archive {
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        Ok(Self {
            builder: tar::Builder::new(BufWriter::new(File::create(path)?)),
            members: Vec::new(),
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

    pub(super) fn finish(self) -> io::Result<Vec<Member>> {
        self.builder.into_inner()?.flush()?;
        Ok(self.members)
    }
}
