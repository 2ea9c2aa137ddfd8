//! Keeps a copy of an empty database in the user's cache. Unpacking it takes a fifth of the time of
//! `initdb`, which is otherwise most of a short job.
//!
//! The file is a checksum and then a tar archive. The checksum covers the recipe too, so a copy that
//! is damaged, or was made by another Postgres or for another account, is never used.

use std::{
    env,
    fs::{self, File},
    io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write},
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt},
    path::{Path, PathBuf},
};

use nix::unistd::geteuid;
use xxhash_rust::xxh3::Xxh3Default;

const NAME: &str = "postgres-template";
/// The archive starts after the checksum.
const ARCHIVE: SeekFrom = SeekFrom::Start(size_of::<u64>() as u64);
const BLOCK: usize = 256 << 10;

pub struct Template {
    folder: PathBuf,
    /// All that the database's files depend on.
    recipe: String,
}

impl Template {
    /// The template of what `initdb` in `programs` makes with `arguments`, when it runs as the user
    /// `owner`. `None` if this user has no cache.
    pub fn new(programs: &Path, arguments: &[&str], owner: u32) -> Option<Self> {
        let absolute = |name| Some(PathBuf::from(env::var_os(name)?)).filter(|at| at.is_absolute());
        let cache =
            absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")))?;
        let server = fs::metadata(programs.join("postgres")).ok()?;
        let (size, changed) = (server.len(), server.ctime());
        Some(Self {
            folder: cache.join("reelmill"),
            recipe: format!("{programs:?} {size} {changed} {arguments:?} {owner}"),
        })
    }

    /// Fills the empty folder `data`. After an error it may be partly filled.
    pub fn unpack(&self, data: &Path) -> io::Result<()> {
        let mut file = File::open(self.folder.join(NAME))?;
        let mut checksum = [0; size_of::<u64>()];
        file.read_exact(&mut checksum)?;
        // A database can run programs, so another user's must not be trusted.
        if file.metadata()?.uid() != geteuid().as_raw() || checksum != self.checksum(&file)? {
            return Err(io::ErrorKind::InvalidData.into());
        }
        file.seek(ARCHIVE)?;
        let mut archive = tar::Archive::new(BufReader::with_capacity(BLOCK, file));
        archive.set_preserve_ownerships(geteuid().is_root());
        archive.set_preserve_mtime(false);
        archive.unpack(data)
    }

    /// Makes the template from `data`, on which no server has run.
    pub fn save(&self, data: &Path) -> io::Result<()> {
        (fs::DirBuilder::new().recursive(true).mode(0o700)).create(&self.folder)?;
        let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
        file.seek(ARCHIVE)?;
        let mut archive = tar::Builder::new(BufWriter::with_capacity(BLOCK, file.as_file()));
        archive.follow_symlinks(false);
        archive.append_dir_all("", data)?;
        archive.into_inner()?.flush()?;
        let checksum = self.checksum(file.as_file())?;
        file.as_file().write_all_at(&checksum, 0)?;
        file.persist(self.folder.join(NAME))?;
        Ok(())
    }

    fn checksum(&self, mut file: &File) -> io::Result<[u8; size_of::<u64>()]> {
        let (mut hasher, mut block) = (Xxh3Default::new(), vec![0; BLOCK]);
        hasher.update(self.recipe.as_bytes());
        file.seek(ARCHIVE)?;
        while let count @ 1.. = file.read(&mut block)? {
            hasher.update(&block[..count]);
        }
        Ok(hasher.digest().to_le_bytes())
    }
}
