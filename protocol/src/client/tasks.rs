//! The calls that workers make. Each is safe to repeat if its response was lost.

use std::{io, ops::Range, path::Path};

use reqwest::{Method, RequestBuilder, StatusCode, header};
use tokio::io::AsyncReadExt;

use super::{Client, ClientError, Download, UPLOAD_BLOCK, with_file};
use crate::{
    WorkerId,
    lease::{Assignment, Claim, Failure, Lease, Progress, SignedUrl},
    object::{Digest, ObjectRef},
    task::TaskResult,
    timeline::Timing,
};

/// S3's limit for a single `PUT`. Larger objects go through the coordinator, as multipart uploads.
const MAX_SIGNED_UPLOAD: u64 = 5_000_000_000;

fn route(lease: Lease, rest: &str) -> String {
    let Lease {
        task,
        attempt,
        worker,
    } = lease;
    format!("/internal/leases/{task}/{attempt}/{worker}/{rest}")
}

fn with_range(request: RequestBuilder, range: Option<Range<u64>>) -> RequestBuilder {
    match range {
        Some(Range { start, end }) => request.header(
            header::RANGE,
            format!("bytes={start}-{}", end.saturating_sub(1)),
        ),
        None => request,
    }
}

async fn digest_of(path: &Path) -> io::Result<Digest> {
    let mut file = tokio::fs::File::open(path).await?;
    let (mut digest, mut block) = (Digest::default(), vec![0; UPLOAD_BLOCK]);
    loop {
        match file.read(&mut block).await? {
            0 => return Ok(digest),
            length => digest.update(&block[..length]),
        }
    }
}

impl Client {
    /// Asks for a task, waiting up to [`CLAIM_WAIT`](crate::lease::CLAIM_WAIT) for one.
    pub async fn claim(&self, claim: &Claim) -> Result<Option<Assignment>, ClientError> {
        let response = self
            .send(self.call(Method::POST, "/internal/claims").json(claim))
            .await?;
        if response.status() == StatusCode::NO_CONTENT {
            return Ok(None);
        }
        self.parse(response).await
    }

    /// Renews the lease and reports progress.
    pub async fn heartbeat(&self, lease: Lease, progress: Progress) -> Result<(), ClientError> {
        let request = self.call(Method::POST, &route(lease, "heartbeat"));
        self.send(request.json(&progress)).await.map(drop)
    }

    /// Reports the task's result.
    pub async fn complete(
        &self,
        lease: Lease,
        result: &TaskResult,
        timing: Timing,
    ) -> Result<(), ClientError> {
        let request = self
            .call(Method::POST, &route(lease, "complete"))
            .query(&timing);
        self.send(request.json(result)).await.map(drop)
    }

    /// Ends the attempt as a failure.
    pub async fn fail(&self, lease: Lease, failure: &Failure) -> Result<(), ClientError> {
        let request = self.call(Method::POST, &route(lease, "fail"));
        self.send(request.json(failure)).await.map(drop)
    }

    /// Tells the coordinator that the worker is stopping. Its tasks are requeued at once, and do
    /// not count as failed.
    pub async fn leave(&self, worker: WorkerId) -> Result<(), ClientError> {
        let request = self.call(Method::DELETE, &format!("/internal/workers/{worker}"));
        self.send(request).await.map(drop)
    }

    /// Downloads an object that the lease may read, or a non-empty range of it.
    pub async fn get_object(
        &self,
        lease: Lease,
        object: &ObjectRef,
        range: Option<Range<u64>>,
    ) -> Result<Download, ClientError> {
        let request = self.transfer(
            Method::GET,
            &route(lease, &format!("objects/{}", object.key)),
        );
        self.download(with_range(request, range)).await
    }

    /// Like [`Client::get_object`], but directly from the store, by a presigned URL.
    pub async fn get_object_signed(
        &self,
        lease: Lease,
        object: &ObjectRef,
        range: Option<Range<u64>>,
    ) -> Result<Download, ClientError> {
        let request = self.call(
            Method::POST,
            &route(lease, &format!("downloads/{}", object.key)),
        );
        let SignedUrl { url, .. } = self.fetch(request).await?;
        self.download(with_range(self.http.get(url), range)).await
    }

    /// Stores a file under this attempt's own key. `name` is letters, digits, `-`, `_` and `.`.
    pub async fn put_file(
        &self,
        lease: Lease,
        name: &str,
        path: &Path,
    ) -> Result<ObjectRef, ClientError> {
        let request = self.transfer(Method::PUT, &route(lease, &format!("objects/{name}")));
        self.fetch(with_file(request, path).await?).await
    }

    /// Like [`Client::put_file`], but directly to the store by a presigned URL, if the file fits in
    /// one `PUT`.
    pub async fn put_file_signed(
        &self,
        lease: Lease,
        name: &str,
        path: &Path,
    ) -> Result<ObjectRef, ClientError> {
        if tokio::fs::metadata(path).await?.len() > MAX_SIGNED_UPLOAD {
            return self.put_file(lease, name, path).await;
        }
        let digest = digest_of(path).await?;
        let request = self.call(Method::POST, &route(lease, &format!("uploads/{name}")));
        let SignedUrl { key, url } = self.fetch(request).await?;
        self.send(with_file(self.http.put(url), path).await?)
            .await?;
        Ok(digest.object(key))
    }
}
