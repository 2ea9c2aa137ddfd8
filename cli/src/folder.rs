//! Writes the folder of an HLS or DASH package, or of a single file's thumbnails. Its files appear
//! only once all have been downloaded.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use protocol::{Client, JobId, Settings, object::Member};
use tempfile::TempDir;

use crate::output::{folder_of, hidden_name};

/// A path that has been checked for writing a job's files.
pub struct Folder {
    path: PathBuf,
    overwrite: bool,
    has_package: bool,
    has_thumbnails: bool,
}

/// Whether Reelmill gives this name to files of a package. `--overwrite` removes no other files.
fn is_of_a_package(name: &str) -> bool {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let (track, rest) = name.split_at(name.find(['-', '.']).unwrap_or(0));
    let numbers = [
        track.strip_suffix('p'),
        track.strip_prefix("audio"),
        track.strip_prefix("subtitles"),
    ];
    let codecs = ["-h264", "-av1", "-aac"].map(|codec| rest.strip_prefix(codec));
    let rest = codecs.into_iter().flatten().next().unwrap_or(rest);
    let is_segment = (rest.strip_prefix('-'))
        .and_then(|rest| rest.strip_suffix(".m4s").or(rest.strip_suffix(".vtt")))
        .is_some_and(is_number);
    matches!(name, "master.m3u8" | "manifest.mpd")
        || numbers.into_iter().flatten().any(is_number)
            && (is_segment || matches!(rest, "-init.mp4" | "-iframes.m3u8" | ".m3u8" | ".vtt"))
}

/// Whether Reelmill gives this name to thumbnails. A job that makes none leaves such files alone:
/// a `poster.jpg` may well be the user's own.
fn is_a_thumbnail(name: &str) -> bool {
    let sheet = (name.strip_prefix("thumbnails-")).and_then(|rest| rest.strip_suffix(".jpg"));
    matches!(name, "poster.jpg" | "thumbnails.vtt")
        || sheet.is_some_and(|number| number.parse::<u32>().is_ok())
}

impl Folder {
    /// Checks, before any work is done, that the files of such a job can be written.
    pub fn check(path: &Path, settings: &Settings, overwrite: bool) -> Result<Self> {
        let folder = Self {
            path: path.to_owned(),
            overwrite,
            has_package: settings.container.is_package(),
            has_thumbnails: settings.thumbnails,
        };
        if fs::symlink_metadata(path).is_ok() && !path.is_dir() {
            bail!(
                "cannot write {} to {}: it is not a folder",
                if folder.has_package {
                    "a package"
                } else {
                    "thumbnails"
                },
                path.display()
            );
        }
        folder.earlier_files()?;
        folder.stage()?;
        Ok(folder)
    }

    /// The files that are to be replaced, with the manifest first.
    fn earlier_files(&self) -> Result<Vec<PathBuf>> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let mut names: Vec<_> = (entries.filter_map(|entry| entry.file_name().into_string().ok()))
            .filter(|name| {
                self.has_package && is_of_a_package(name)
                    || self.has_thumbnails && is_a_thumbnail(name)
            })
            .collect();
        names.sort_by_key(|name| (!name.starts_with('m'), is_a_thumbnail(name)));
        if let Some(name) = names.first().filter(|_| !self.overwrite) {
            bail!(
                "{} already exists in {}; pass --overwrite to replace it",
                if is_a_thumbnail(name) {
                    name
                } else {
                    "a package"
                },
                self.path.display()
            );
        }
        Ok(names.iter().map(|name| self.path.join(name)).collect())
    }

    /// Creates a hidden staging folder on the same file system: inside the target if that exists,
    /// else beside it.
    fn stage(&self) -> Result<TempDir> {
        let parent = if self.path.is_dir() {
            &self.path
        } else {
            folder_of(&self.path)
        };
        hidden_name(parent, 0o777)
            .and_then(|name| name.tempdir_in(parent))
            .with_context(|| self.cannot_write())
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", self.path.display())
    }

    /// Downloads the files of a job. A package's manifest must be the last of `names`.
    pub async fn receive(&self, client: &Client, job: JobId, names: &[String]) -> Result<()> {
        let staged = self.stage()?;
        for name in names {
            ensure!(Member::is_name(name), "the server names a file {name:?}");
            let mut download = client.output_file(job, name).await?;
            let mut file =
                File::create(staged.path().join(name)).with_context(|| self.cannot_write())?;
            while let Some(bytes) = download.chunk().await? {
                file.write_all(&bytes)
                    .with_context(|| self.cannot_write())?;
            }
            file.sync_all().with_context(|| self.cannot_write())?;
        }
        let earlier = self.earlier_files()?;
        let moved = match self.path.is_dir() {
            false => fs::rename(staged.path(), &self.path),
            true => (earlier.iter().try_for_each(fs::remove_file)).and_then(|()| {
                names
                    .iter()
                    .try_for_each(|name| fs::rename(staged.path().join(name), self.path.join(name)))
            }),
        };
        moved.with_context(|| self.cannot_write())
    }
}

#[cfg(test)]
mod tests {
    use super::is_of_a_package;

    #[test]
    fn only_our_own_names_are_taken_for_a_package() {
        for name in [
            "master.m3u8",
            "720p-init.mp4",
            "720p-12.m4s",
            "audio1.m3u8",
            "subtitles2.vtt",
            "subtitles2-7.vtt",
            "720p-h264-3.m4s",
            "720p-av1-iframes.m3u8",
            "audio2-aac-init.mp4",
        ] {
            assert!(is_of_a_package(name), "{name}");
        }
        for name in [
            "720p.mp4",
            "720p-h264.mp4",
            "index.html",
            "audio.m3u8",
            "film-1.m4s",
            "subtitles.vtt",
            "p-1.m4s",
            "",
        ] {
            assert!(!is_of_a_package(name), "{name}");
        }
    }
}
