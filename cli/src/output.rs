//! Atomic output files: each is written under a temporary name, and renamed when it is complete.

use std::{
    fs::{self, Permissions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};
use protocol::{Client, Settings, client::Download, object::THUMBNAILS_SUFFIX, report::Report};
use tempfile::NamedTempFile;

use crate::folder::Folder;

/// Where a job's output goes.
pub enum Target {
    /// A file, and the folder of its thumbnails if it has any.
    File(Destination, Option<Folder>),
    Folder(Folder),
}

impl Target {
    /// Checks, before any work is done, that the output can be written.
    pub fn check(path: &Path, settings: &Settings, overwrite: bool) -> Result<Self> {
        if settings.container.is_package() {
            return Folder::check(path, settings, overwrite).map(Self::Folder);
        }
        let file = Destination::check(path, overwrite)?;
        let thumbnails = (settings.thumbnails)
            .then(|| Folder::check(&thumbnails_folder(path), settings, overwrite));
        Ok(Self::File(file, thumbnails.transpose()?))
    }

    /// Downloads the output of the job that has this report.
    pub async fn receive(&self, client: &Client, report: &Report) -> Result<()> {
        match self {
            Self::Folder(folder) => folder.receive(client, report.job, &report.files).await,
            Self::File(destination, thumbnails) => {
                let mut file = destination.stage()?;
                file.receive(client.output(report.job).await?).await?;
                if let Some(folder) = thumbnails {
                    folder.receive(client, report.job, &report.files).await?;
                }
                file.commit()
            }
        }
    }
}

/// The folder of the thumbnails of the output file `path`.
pub fn thumbnails_folder(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(THUMBNAILS_SUFFIX);
    name.into()
}

/// A path that has been checked for writing a file.
pub struct Destination {
    path: PathBuf,
    overwrite: bool,
}

impl Destination {
    /// Checks, before any work is done, that the file can be written.
    pub fn check(path: &Path, overwrite: bool) -> Result<Self> {
        let mut destination = Self {
            path: path.to_owned(),
            overwrite,
        };
        if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
            bail!("cannot write {}: it is not a regular file", path.display());
        }
        if fs::symlink_metadata(path).is_ok() {
            if !overwrite {
                return Err(destination.exists());
            }
            // If the path is a symbolic link, replace its target and not the link.
            destination.path = fs::canonicalize(path).unwrap_or(destination.path);
        }
        destination.stage()?;
        Ok(destination)
    }

    /// Creates the file under a hidden temporary name, in the same folder.
    pub fn stage(&self) -> Result<Staged<'_>> {
        let folder = folder_of(&self.path);
        let file = hidden_name(folder, 0o666).and_then(|name| name.tempfile_in(folder));
        Ok(Staged {
            file: file.with_context(|| self.cannot_write())?,
            destination: self,
        })
    }

    fn exists(&self) -> anyhow::Error {
        anyhow!(
            "{} already exists; pass --overwrite to replace it",
            self.path.display()
        )
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", self.path.display())
    }
}

/// A file that is being written. Dropping it removes it.
pub struct Staged<'a> {
    file: NamedTempFile,
    destination: &'a Destination,
}

impl Staged<'_> {
    /// The file's temporary path.
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file
            .as_file()
            .write_all(bytes)
            .with_context(|| self.destination.cannot_write())
    }

    /// Replaces bytes that have been written.
    pub fn overwrite(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        std::os::unix::fs::FileExt::write_all_at(self.file.as_file(), bytes, position)
            .with_context(|| self.destination.cannot_write())
    }

    /// Writes a whole download. The writes block, which is harmless on a command's main thread.
    pub async fn receive(&mut self, mut download: Download) -> Result<()> {
        while let Some(bytes) = download.chunk().await? {
            self.write(&bytes)?;
        }
        Ok(())
    }

    /// Syncs the file to disk, and renames it to its final name.
    pub fn commit(self) -> Result<()> {
        let Self { file, destination } = self;
        file.as_file()
            .sync_all()
            .with_context(|| destination.cannot_write())?;
        let path = &destination.path;
        match if destination.overwrite {
            file.persist(path)
        } else {
            file.persist_noclobber(path)
        } {
            Ok(_) => Ok(()),
            Err(failed) if failed.error.kind() == io::ErrorKind::AlreadyExists => {
                Err(destination.exists())
            }
            Err(failed) => Err(failed.error).with_context(|| destination.cannot_write()),
        }
    }
}

/// Whether two paths name one file, which need not exist yet.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    match (identity(a), identity(b)) {
        (None, None) => {
            a.file_name() == b.file_name() && identity(folder_of(a)) == identity(folder_of(b))
        }
        (a, b) => a == b,
    }
}

/// A builder for the hidden temporary name of a file or folder in `folder`.
pub fn hidden_name(folder: &Path, mode: u32) -> io::Result<tempfile::Builder<'static, 'static>> {
    // Check first, because tempfile's errors would show the user the temporary name.
    nix::unistd::access(folder, nix::unistd::AccessFlags::W_OK)?;
    let mut name = tempfile::Builder::new();
    name.prefix(".reelmill-")
        .suffix(".part")
        .permissions(Permissions::from_mode(mode));
    Ok(name)
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Prints a line to standard output. A closed pipe, as with `head`, is not an error.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_that_appears_during_the_job_is_not_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.mp4");
        let destination = Destination::check(&path, false).unwrap();
        let mut staged = destination.stage().unwrap();
        staged.write(b"ours").unwrap();
        fs::write(&path, "theirs").unwrap();

        assert!(
            staged
                .commit()
                .unwrap_err()
                .to_string()
                .contains("already exists")
        );
        assert_eq!(fs::read(&path).unwrap(), b"theirs");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
