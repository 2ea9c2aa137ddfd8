//! The calls of the public REST API.

use std::path::Path;

use reqwest::{Method, RequestBuilder};

use super::{Client, ClientError, Download, with_file};
use crate::{
    JobId, SourceId,
    job::{Job, JobList, JobQuery, JobRequest, Link, LinkRequest, UploadedSource, WorkerList},
    report::Report,
    trace::Parent,
};

fn with_idempotency_key(request: RequestBuilder, idempotency_key: Option<&str>) -> RequestBuilder {
    match idempotency_key {
        Some(key) => request.header("idempotency-key", key),
        None => request,
    }
}

impl Client {
    /// Uploads a file as a source. Repeating an `idempotency_key` returns the earlier upload.
    pub async fn upload_source(
        &self,
        path: &Path,
        idempotency_key: Option<&str>,
    ) -> Result<UploadedSource, ClientError> {
        let request =
            with_idempotency_key(self.transfer(Method::POST, "/v1/sources"), idempotency_key);
        let name = path
            .file_name()
            .map(|name| [("name", name.to_string_lossy())]);
        self.fetch(with_file(request.query(&name), path).await?)
            .await
    }

    /// Removes a source that no unfinished job needs.
    pub async fn delete_source(&self, id: SourceId) -> Result<(), ClientError> {
        self.send(self.call(Method::DELETE, &format!("/v1/sources/{id}")))
            .await
            .map(drop)
    }

    /// Queues a job. Repeating an `idempotency_key` returns the earlier job.
    pub async fn create_job(
        &self,
        request: &JobRequest,
        idempotency_key: Option<&str>,
    ) -> Result<Job, ClientError> {
        let mut call = with_idempotency_key(self.call(Method::POST, "/v1/jobs"), idempotency_key);
        // OpenTelemetry's convention for passing a trace context to a child process.
        let parent = std::env::var("TRACEPARENT")
            .unwrap_or_default()
            .parse::<Parent>();
        if let Ok(parent) = parent {
            call = call.header("traceparent", parent.to_string());
        }
        self.fetch(call.json(request)).await
    }

    /// The job as it is now.
    pub async fn job(&self, id: JobId) -> Result<Job, ClientError> {
        self.fetch(self.call(Method::GET, &format!("/v1/jobs/{id}")))
            .await
    }

    /// A page of jobs, newest first.
    pub async fn jobs(&self, query: &JobQuery) -> Result<JobList, ClientError> {
        self.fetch(self.call(Method::GET, "/v1/jobs").query(query))
            .await
    }

    /// Checks the address and the token with a cheap request. During an upload, a refusal would
    /// show only as a broken pipe.
    pub async fn check_access(&self) -> Result<(), ClientError> {
        let one = JobQuery {
            limit: Some(1),
            ..JobQuery::default()
        };
        self.jobs(&one).await.map(drop)
    }

    /// Stops a job that has not ended.
    pub async fn cancel_job(&self, id: JobId) -> Result<Job, ClientError> {
        self.fetch(self.call(Method::POST, &format!("/v1/jobs/{id}/cancel")))
            .await
    }

    /// Queues a failed or cancelled job again.
    pub async fn retry_job(&self, id: JobId) -> Result<Job, ClientError> {
        self.fetch(self.call(Method::POST, &format!("/v1/jobs/{id}/retry")))
            .await
    }

    /// Removes a job and its output, stopping it if it runs.
    pub async fn delete_job(&self, id: JobId) -> Result<(), ClientError> {
        self.send(self.call(Method::DELETE, &format!("/v1/jobs/{id}")))
            .await
            .map(drop)
    }

    /// The report of a job that has succeeded.
    pub async fn report(&self, id: JobId) -> Result<Report, ClientError> {
        self.fetch(self.call(Method::GET, &format!("/v1/jobs/{id}/report")))
            .await
    }

    /// The output of a job that has succeeded.
    pub async fn output(&self, id: JobId) -> Result<Download, ClientError> {
        self.download(self.transfer(Method::GET, &format!("/v1/jobs/{id}/output")))
            .await
    }

    /// One file of a package, by a name from the job's report.
    pub async fn output_file(&self, id: JobId, name: &str) -> Result<Download, ClientError> {
        self.download(self.transfer(Method::GET, &format!("/v1/jobs/{id}/output/{name}")))
            .await
    }

    /// A link to the output of a job that has succeeded.
    pub async fn link(&self, id: JobId, request: &LinkRequest) -> Result<Link, ClientError> {
        let call = self.call(Method::POST, &format!("/v1/jobs/{id}/link"));
        self.fetch(call.json(request)).await
    }

    /// The whole URL of a path on the coordinator.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.server)
    }

    /// Whether the coordinator reaches its database.
    pub async fn check_ready(&self) -> Result<(), ClientError> {
        self.send(self.call(Method::GET, "/readyz")).await.map(drop)
    }

    /// The workers that were seen in the last minute.
    pub async fn workers(&self) -> Result<WorkerList, ClientError> {
        self.fetch(self.call(Method::GET, "/v1/workers")).await
    }
}
