//! The object store: a folder, or a prefix in an S3 bucket.

pub mod keys;
mod s3;

use std::{io, ops::Range, path::PathBuf, pin::pin, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::{
    Stream, StreamExt, TryStreamExt,
    future::ready,
    stream::{self, BoxStream},
};
use object_store::{
    Attribute, Attributes, GetOptions, GetResultPayload, ObjectStore, ObjectStoreExt,
    WriteMultipart,
    aws::AmazonS3,
    local::LocalFileSystem,
    path::Path,
    signer::{Method, Signer},
};
use protocol::{
    JobId,
    lease::SignedUrl,
    media_type,
    object::{Digest, Member, ObjectRef},
};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

pub use self::s3::S3Url;
use crate::{
    Policy,
    error::{Error, Result, StartError},
};

/// The block size for file transfers. Larger blocks need fewer system calls but more memory.
const BLOCK: usize = 64 << 10;
const PARTS_IN_FLIGHT: usize = 2;
/// S3 takes up to 10,000 parts of at least 5 MiB.
const MIN_PART: u64 = 8 << 20;
const MAX_PARTS: u64 = 9_999;
/// A transfer by presigned URL must start within this time, though it may take longer to finish.
const SIGNATURE_LIFE: Duration = Duration::from_secs(300);

/// Where objects are kept.
#[derive(Clone, Debug)]
pub enum StoreConfig {
    /// A folder whose writes reach the disk before they are acknowledged.
    Folder(PathBuf),
    /// A folder that is thrown away when the coordinator stops.
    Scratch(PathBuf),
    /// A prefix in a bucket.
    S3(S3Url),
}

impl std::str::FromStr for StoreConfig {
    type Err = &'static str;

    fn from_str(location: &str) -> Result<Self, Self::Err> {
        if !location.contains("://") {
            return Ok(Self::Folder(location.into()));
        } else if location.starts_with("s3://") {
            return location.parse().map(Self::S3);
        }
        let url = url::Url::parse(location)
            .ok()
            .filter(|url| url.scheme() == "file");
        url.and_then(|url| url.to_file_path().ok())
            .map(Self::Folder)
            .ok_or("it must be a folder, as a path or as file:///path, or s3://BUCKET/PREFIX")
    }
}

pub type ByteStream = BoxStream<'static, io::Result<Bytes>>;

/// A byte range of an object with a checksum of its own: the whole object, or one file of a
/// package's archive.
pub struct ObjectSlice {
    /// The object's key, with the size and checksum of the slice.
    pub object: ObjectRef,
    offset: u64,
}

impl ObjectSlice {
    pub fn whole(object: ObjectRef) -> Self {
        Self { object, offset: 0 }
    }

    pub fn member(archive: &ObjectRef, member: &Member) -> Self {
        Self {
            object: ObjectRef {
                key: archive.key.clone(),
                size: member.size,
                checksum: Some(member.checksum),
            },
            offset: member.offset,
        }
    }
}

pub struct Store {
    objects: Arc<dyn ObjectStore>,
    /// Empty, or with a slash at its end.
    prefix: String,
    folder: Option<PathBuf>,
    signer: Option<Arc<AmazonS3>>,
}

impl Store {
    pub async fn open(config: &StoreConfig, policy: &Policy) -> Result<Self, StartError> {
        let (location, opened) = match config {
            StoreConfig::Folder(path) => (path.display().to_string(), Self::folder(path, true)),
            StoreConfig::Scratch(path) => (path.display().to_string(), Self::folder(path, false)),
            StoreConfig::S3(url) => (url.to_string(), Self::bucket(&url.bucket, &url.key, policy)),
        };
        let unusable = |reason| StartError::Store {
            location: location.clone(),
            reason,
        };
        let store = opened.map_err(unusable)?;
        // List the store, so that wrong credentials fail at start-up and not at the first upload.
        let listed = store.list(keys::SOURCES).try_next().await;
        listed.map_err(|error| unusable(error.to_string()))?;
        Ok(store)
    }

    fn folder(path: &std::path::Path, durable: bool) -> Result<Self, String> {
        std::fs::create_dir_all(path).map_err(|error| error.to_string())?;
        let files = LocalFileSystem::new_with_prefix(path).map_err(|error| error.to_string())?;
        Ok(Self {
            objects: Arc::new(files.with_automatic_cleanup(true).with_fsync(durable)),
            prefix: String::new(),
            folder: Some(path.to_owned()),
            signer: None,
        })
    }

    pub fn bucket(name: &str, prefix: &str, policy: &Policy) -> Result<Self, String> {
        let bucket = Arc::new(s3::connect(name, policy.instance_credentials)?);
        Ok(Self {
            signer: policy.presign.then(|| Arc::clone(&bucket)),
            objects: bucket,
            prefix: match prefix.trim_end_matches('/') {
                "" => String::new(),
                prefix => format!("{prefix}/"),
            },
            folder: None,
        })
    }

    /// The store's folder, or `None` for S3.
    pub fn local_folder(&self) -> Option<&std::path::Path> {
        self.folder.as_deref()
    }

    fn path(&self, key: &str) -> Result<Path> {
        Ok(Path::parse(format!("{}{key}", self.prefix)).map_err(object_store::Error::from)?)
    }

    pub fn can_sign(&self) -> bool {
        self.signer.is_some()
    }

    /// Presigns a URL for one method on one object. If this coordinator does not presign, the
    /// worker's attempt fails, and its next assignment tells it to transfer through the
    /// coordinator.
    pub async fn sign(&self, method: Method, key: String) -> Result<SignedUrl> {
        let signer = self.signer.as_ref();
        let signer = signer.ok_or(Error::Forbidden("this coordinator signs no URLs"))?;
        let url = signer
            .signed_url(method, &self.path(&key)?, SIGNATURE_LIFE)
            .await?;
        Ok(SignedUrl {
            key,
            url: url.into(),
        })
    }

    /// Stores `body` atomically: nothing is stored if it fails or this future is dropped. The
    /// `expected` size sets the part size for S3. If it is unknown (0), S3's limit on parts allows
    /// 80 GB.
    pub async fn put(
        &self,
        key: String,
        expected: u64,
        body: impl Stream<Item = Result<Bytes>>,
    ) -> Result<ObjectRef> {
        let part = match self.folder {
            Some(_) => BLOCK,
            None => MIN_PART.max(expected.div_ceil(MAX_PARTS)) as usize,
        };
        // S3 sends this `Content-Type` to players. A folder store cannot record it.
        let kind = media_type(key.rsplit('/').next().unwrap_or_default())
            .filter(|_| self.folder.is_none());
        let attributes = Attributes::from_iter(kind.map(|kind| (Attribute::ContentType, kind)));
        let upload = self
            .objects
            .put_multipart_opts(&self.path(&key)?, attributes.into())
            .await?;
        let mut writer = WriteMultipart::new_with_chunk_size(upload, part);
        let (mut body, mut digest) = (pin!(body), Digest::default());
        let copied = async {
            while let Some(bytes) = body.try_next().await? {
                writer.wait_for_capacity(PARTS_IN_FLIGHT).await?;
                digest.update(&bytes);
                writer.write(&bytes);
            }
            Ok::<_, Error>(())
        };
        if let Err(error) = copied.await {
            if let Err(error) = writer.abort().await {
                tracing::warn!(key, "cannot remove a partial object: {error}");
            }
            // Drain the body, or a client that is still sending would see a broken connection and
            // not the error.
            while error.is_disk_full() && matches!(body.next().await, Some(Ok(_))) {}
            return Err(error);
        }
        writer.finish().await?;
        Ok(digest.object(key))
    }

    pub async fn size(&self, key: &str) -> Result<u64> {
        Ok(self.objects.head(&self.path(key)?).await?.size)
    }

    /// Reads a range within the slice. Reading the whole slice verifies its checksum: on a
    /// mismatch, the last block is replaced by an error, so that no reader gets what looks like a
    /// complete file.
    pub async fn get(
        &self,
        ObjectSlice { object, offset }: &ObjectSlice,
        range: Range<u64>,
    ) -> Result<ByteStream> {
        if range.is_empty() {
            return Ok(stream::empty().boxed());
        }
        let (key, is_whole) = (&object.key, range == (0..object.size));
        let range = offset + range.start..offset + range.end;
        let options = GetOptions::new().with_range(Some(range.clone()));
        let bytes = match self
            .objects
            .get_opts(&self.path(key)?, options)
            .await?
            .payload
        {
            // `object_store`'s own stream would switch to a blocking thread for every 8 KiB.
            GetResultPayload::File(file, _) => {
                let mut file = tokio::fs::File::from_std(file);
                let seek = file.seek(io::SeekFrom::Start(range.start)).await;
                seek.map_err(|error| Error::Internal(format!("cannot seek in {key}: {error}")))?;
                ReaderStream::with_capacity(file.take(range.end - range.start), BLOCK).boxed()
            }
            GetResultPayload::Stream(stream) => stream.map_err(io::Error::other).boxed(),
        };
        if !is_whole || object.checksum.is_none() {
            return Ok(bytes);
        }
        let (object, mut digest) = (object.clone(), Digest::default());
        let check = move |bytes: Bytes| {
            digest.update(&bytes);
            ready(if digest.size() < object.size || digest.matches(&object) {
                Ok(bytes)
            } else {
                tracing::error!(object.key, "the object does not match its checksum");
                Err(io::ErrorKind::InvalidData.into())
            })
        };
        Ok(bytes.and_then(check).boxed())
    }

    /// The keys under a folder.
    pub fn list(&self, folder: &str) -> BoxStream<'static, Result<String>> {
        let (path, skipped) = match self.path(folder) {
            Ok(path) => (path, self.prefix.len()),
            Err(error) => return stream::iter([Err(error)]).boxed(),
        };
        let objects = self.objects.list(Some(&path)).err_into();
        objects
            .map_ok(move |object| object.location.as_ref()[skipped..].to_owned())
            .boxed()
    }

    /// Removes an object that nothing refers to. If that fails, the sweep for orphans removes it later.
    pub async fn discard(&self, key: &str) {
        match async { Ok(self.objects.delete(&self.path(key)?).await?) }.await {
            Ok(()) | Err(Error::Store(object_store::Error::NotFound { .. })) => {}
            Err(error) => tracing::warn!(key, "cannot remove an object: {error}"),
        }
    }

    /// Discards all objects of a job but those with the keys to `keep`.
    pub async fn discard_job(&self, job: JobId, keep: &[String]) {
        const AT_ONCE: usize = 16;
        let discarded = self
            .list(&keys::job_prefix(job))
            .try_filter(|key| ready(!keep.contains(key)))
            .try_for_each_concurrent(AT_ONCE, |key| async move {
                self.discard(&key).await;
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
    fn store_is_a_path_a_file_url_or_a_bucket() {
        for location in ["/var/lib/a b", "file:///var/lib/a%20b"] {
            assert!(
                matches!(location.parse(), Ok(StoreConfig::Folder(path)) if path == *"/var/lib/a b")
            );
        }
        assert!(matches!("s3://a/b".parse(), Ok(StoreConfig::S3(url)) if url.key == "b"));
        assert!("ftp://host/folder".parse::<StoreConfig>().is_err());
    }
}
