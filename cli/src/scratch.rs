//! A private folder for one run's temporary files.

use std::{
    fs::{self, File, Permissions},
    io,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use anyhow::{Context, Result};
use tempfile::TempDir;

const PREFIX: &str = "reelmill-scratch-";
/// A file that is created once the folder is locked. Without it, a folder that is not yet locked
/// would look abandoned.
const MARKER: &str = "locked";

/// Removed when dropped. If the process is killed instead, the next run removes it.
pub struct Scratch {
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    /// Makes a folder in `TMPDIR`.
    pub fn create() -> Result<Self> {
        let parent = std::env::temp_dir();
        Self::create_in(&parent).with_context(|| {
            format!(
                "cannot make a scratch folder in {} (set TMPDIR to use another place)",
                parent.display()
            )
        })
    }

    fn create_in(parent: &Path) -> io::Result<Self> {
        for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
            if is_abandoned(&entry).unwrap_or(false) {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        let folder = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(parent)?;
        let lock = File::open(folder.path())?;
        // Where folders cannot be locked, as on NFS, there is no marker, so the folder never counts
        // as abandoned.
        if lock.lock().is_ok() {
            File::create(folder.path().join(MARKER))?;
        }
        Ok(Self {
            folder,
            _lock: lock,
        })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

fn is_abandoned(entry: &fs::DirEntry) -> io::Result<bool> {
    if !entry
        .file_name()
        .as_encoded_bytes()
        .starts_with(PREFIX.as_bytes())
    {
        return Ok(false);
    }
    let metadata = entry.metadata()?;
    let ours = metadata.is_dir() && metadata.uid() == nix::unistd::geteuid().as_raw();
    Ok(ours && entry.path().join(MARKER).exists() && File::open(entry.path())?.try_lock().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn abandoned_folder_is_swept_and_one_in_use_is_not() {
        let parent = tempfile::tempdir().unwrap();
        let live = Scratch::create_in(parent.path()).unwrap();
        let (abandoned, foreign) = (
            parent.path().join(format!("{PREFIX}dead")),
            parent.path().join("other"),
        );
        for folder in [&abandoned, &foreign] {
            fs::create_dir(folder).unwrap();
            File::create(folder.join(MARKER)).unwrap();
        }

        Scratch::create_in(parent.path()).unwrap();
        assert!(!abandoned.exists());
        assert!(live.path().exists() && foreign.exists());
    }
}
