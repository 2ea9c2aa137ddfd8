//! The calls of a worker. Each may be repeated if its answer was lost.

use std::{io, ops::Range, path::Path};

use bytes::Bytes;
use futures_util::Stream;
use reqwest::{Body, Method, RequestBuilder, StatusCode, header};

use super::{Client, ClientError, Download, with_file};
use crate::{
    WorkerId,
    lease::{Assignment, Failure, Lease, Progress, WorkerInfo},
    task::{ObjectRef, TaskResult},
};

fn route(lease: Lease, rest: &str) -> String {
    format!("/internal/tasks/{}/{}/{rest}", lease.task, lease.attempt)
}

impl Client {
    /// Asks for a task, waiting up to [`CLAIM_WAIT`](crate::lease::CLAIM_WAIT) for one.
    pub async fn claim(&self, worker: &WorkerInfo) -> Result<Option<Assignment>, ClientError> {
        let response = self
            .send(self.call(Method::POST, "/internal/claim").json(worker))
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

    /// Hands in the task's result.
    pub async fn complete(&self, lease: Lease, result: &TaskResult) -> Result<(), ClientError> {
        let request = self.call(Method::POST, &route(lease, "complete"));
        self.send(request.json(result)).await.map(drop)
    }

    /// Ends the attempt as a failure.
    pub async fn fail(&self, lease: Lease, failure: &Failure) -> Result<(), ClientError> {
        let request = self.call(Method::POST, &route(lease, "fail"));
        self.send(request.json(failure)).await.map(drop)
    }

    /// Says that the worker is stopping. Its tasks go back in the queue at once, and not as failures.
    pub async fn leave(&self, worker: WorkerId) -> Result<(), ClientError> {
        let request = self.call(Method::DELETE, &format!("/internal/workers/{worker}"));
        self.send(request).await.map(drop)
    }

    /// Reads an object of the lease's job, or a range of it that is not empty.
    pub async fn get_object(
        &self,
        lease: Lease,
        object: &ObjectRef,
        range: Option<Range<u64>>,
    ) -> Result<Download, ClientError> {
        let mut request = self.transfer(
            Method::GET,
            &route(lease, &format!("objects/{}", object.key)),
        );
        if let Some(Range { start, end }) = range {
            request = request.header(
                header::RANGE,
                format!("bytes={start}-{}", end.saturating_sub(1)),
            );
        }
        self.download(request).await
    }

    /// Stores a file under this attempt's own key. `name` is letters, digits, `-`, `_` and `.`.
    pub async fn put_file(
        &self,
        lease: Lease,
        name: &str,
        path: &Path,
    ) -> Result<ObjectRef, ClientError> {
        self.fetch(with_file(self.put(lease, name), path).await?)
            .await
    }

    /// Like [`Client::put_file`], from a stream. If the stream fails, nothing is stored.
    pub async fn put_stream(
        &self,
        lease: Lease,
        name: &str,
        bytes: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
    ) -> Result<ObjectRef, ClientError> {
        self.fetch(self.put(lease, name).body(Body::wrap_stream(bytes)))
            .await
    }

    fn put(&self, lease: Lease, name: &str) -> RequestBuilder {
        self.transfer(Method::PUT, &route(lease, &format!("objects/{name}")))
    }
}
