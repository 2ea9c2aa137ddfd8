//! The object store, and the layout of its keys.
//!
//! ```text
//! sources/{source}
//! jobs/{job}/{task}-{attempt}-{name}
//! ```

use std::{io, ops::Range, path::PathBuf, pin::pin, sync::Arc};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, future::ready, stream::BoxStream};
use object_store::{
    GetOptions, GetResultPayload, ObjectStore, ObjectStoreExt, WriteMultipart,
    local::LocalFileSystem, path::Path,
};
use protocol::{JobId, SourceId, lease::Lease, task::ObjectRef};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use crate::error::{Error, Result, StartError};

/// Objects move in blocks of this size: the memory that a transfer takes, against system calls.
const BLOCK: usize = 64 << 10;
const BLOCKS_IN_FLIGHT: usize = 2;

/// Where objects are kept.
#[derive(Clone, Debug)]
pub enum StoreConfig {
    /// A folder whose writes reach the disk before they are acknowledged.
    Folder(PathBuf),
    /// A folder that is thrown away when the coordinator stops.
    Scratch(PathBuf),
}

impl std::str::FromStr for StoreConfig {
    type Err = &'static str;

    fn from_str(location: &str) -> Result<Self, Self::Err> {
        if !location.contains("://") {
            return Ok(Self::Folder(location.into()));
        }
        let url = url::Url::parse(location)
            .ok()
            .filter(|url| url.scheme() == "file");
        url.and_then(|url| url.to_file_path().ok())
            .map(Self::Folder)
            .ok_or("it must be a folder, as a path or as file:///path")
    }
}

pub fn source_key(source: SourceId) -> String {
    format!("sources/{source}")
}

/// Each attempt has keys of its own, so a stale one cannot overwrite what its successor wrote.
pub fn attempt_key(job: JobId, lease: Lease, name: &str) -> String {
    format!(
        "{}/{}-{}-{name}",
        job_prefix(job),
        lease.task,
        lease.attempt
    )
}

pub fn is_job_key(job: JobId, key: &str) -> bool {
    key.rsplit_once('/')
        .is_some_and(|(prefix, name)| prefix == job_prefix(job) && is_plain_name(name))
}

fn is_plain_name(name: &str) -> bool {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    (1..=128).contains(&name.len()) && !name.starts_with('.') && name.chars().all(plain)
}

fn job_prefix(job: JobId) -> String {
    format!("jobs/{job}")
}

pub struct Store(Arc<dyn ObjectStore>);

impl Store {
    pub fn open(config: &StoreConfig) -> Result<Self, StartError> {
        let (StoreConfig::Folder(path) | StoreConfig::Scratch(path)) = config;
        let unusable = |reason: &dyn ToString| StartError::Store {
            location: path.display().to_string(),
            reason: reason.to_string(),
        };
        std::fs::create_dir_all(path).map_err(|error| unusable(&error))?;
        let folder = LocalFileSystem::new_with_prefix(path)
            .map_err(|error| unusable(&error))?
            .with_automatic_cleanup(true)
            .with_fsync(matches!(config, StoreConfig::Folder(_)));
        Ok(Self(Arc::new(folder)))
    }

    /// Stores all of `body` or, if it fails or this future is dropped, nothing.
    pub async fn put(
        &self,
        key: String,
        body: impl Stream<Item = Result<Bytes>>,
    ) -> Result<ObjectRef> {
        let upload = self.0.put_multipart(&Path::from(key.as_str())).await?;
        let mut writer = WriteMultipart::new_with_chunk_size(upload, BLOCK);
        let mut body = pin!(body);
        let mut size = 0;
        let copied = async {
            while let Some(bytes) = body.try_next().await? {
                writer.wait_for_capacity(BLOCKS_IN_FLIGHT).await?;
                size += bytes.len() as u64;
                writer.write(&bytes);
            }
            Ok(())
        };
        if let Err(error) = copied.await {
            if let Err(error) = writer.abort().await {
                tracing::warn!(key, "cannot remove a partial object: {error}");
            }
            return Err(error);
        }
        writer.finish().await?;
        Ok(ObjectRef { key, size })
    }

    pub async fn size(&self, key: &str) -> Result<u64> {
        Ok(self.0.head(&Path::from(key)).await?.size)
    }

    /// Reads a range that lies within the object.
    pub async fn get(
        &self,
        key: &str,
        range: Range<u64>,
    ) -> Result<BoxStream<'static, io::Result<Bytes>>> {
        if range.is_empty() {
            return Ok(futures_util::stream::empty().boxed());
        }
        let options = GetOptions::new().with_range(Some(range.clone()));
        Ok(
            match self.0.get_opts(&Path::from(key), options).await?.payload {
                // The library's own stream would cross to a blocking thread for every 8 KiB.
                GetResultPayload::File(file, _) => {
                    let mut file = tokio::fs::File::from_std(file);
                    let seek = file.seek(io::SeekFrom::Start(range.start)).await;
                    seek.map_err(|error| {
                        Error::Internal(format!("cannot seek in {key}: {error}"))
                    })?;
                    ReaderStream::with_capacity(file.take(range.end - range.start), BLOCK).boxed()
                }
                GetResultPayload::Stream(stream) => stream.map_err(io::Error::other).boxed(),
            },
        )
    }

    /// Removes an object that nothing refers to. A failure costs only space, so it is just logged.
    pub async fn discard(&self, key: &str) {
        match self.0.delete(&Path::from(key)).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => tracing::warn!(key, "cannot remove an object: {error}"),
        }
    }

    /// Discards all objects of a job but the one to `keep`.
    pub async fn discard_job(&self, job: JobId, keep: Option<&str>) {
        let listing = self.0.list(Some(&Path::from(job_prefix(job))));
        let discarded = listing
            .try_filter(|object| ready(Some(object.location.as_ref()) != keep))
            .try_for_each(|object| async move {
                self.discard(object.location.as_ref()).await;
                Ok(())
            });
        if let Err(error) = discarded.await {
            tracing::warn!(%job, "cannot list the job's objects: {error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_leave_the_jobs_folder_are_not_the_jobs() {
        let (job, other) = (JobId::generate(), JobId::generate());
        assert!(is_job_key(job, &format!("jobs/{job}/7-1-chunk")));
        for key in [
            format!("jobs/{other}/7-1-chunk"),
            format!("jobs/{job}/../{other}/7-1-chunk"),
            format!("jobs/{job}/.."),
            format!("jobs/{job}/"),
        ] {
            assert!(!is_job_key(job, &key), "{key}");
        }
    }

    #[test]
    fn store_is_a_path_or_a_file_url() {
        for location in ["/var/lib/a b", "file:///var/lib/a%20b"] {
            assert!(
                matches!(location.parse(), Ok(StoreConfig::Folder(path)) if path == *"/var/lib/a b")
            );
        }
        assert!("ftp://host/folder".parse::<StoreConfig>().is_err());
    }
}
