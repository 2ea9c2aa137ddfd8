//! The calls of the public REST API.

use std::path::Path;

use reqwest::Method;

use super::{Client, ClientError, Download, with_file};
use crate::{
    JobId, SourceId,
    job::{Job, JobList, JobRequest, Source, WorkerList},
    report::Report,
};

impl Client {
    /// Stores a file as a source.
    pub async fn upload_source(&self, path: &Path) -> Result<Source, ClientError> {
        self.fetch(with_file(self.transfer(Method::POST, "/v1/sources"), path).await?)
            .await
    }

    /// Removes a source that no unfinished job needs.
    pub async fn delete_source(&self, id: SourceId) -> Result<(), ClientError> {
        self.send(self.call(Method::DELETE, &format!("/v1/sources/{id}")))
            .await
            .map(drop)
    }

    /// Queues a job.
    pub async fn create_job(&self, request: &JobRequest) -> Result<Job, ClientError> {
        self.fetch(self.call(Method::POST, "/v1/jobs").json(request))
            .await
    }

    /// The job as it is now.
    pub async fn job(&self, id: JobId) -> Result<Job, ClientError> {
        self.fetch(self.call(Method::GET, &format!("/v1/jobs/{id}")))
            .await
    }

    /// Up to `limit` jobs, newest first.
    pub async fn jobs(&self, limit: u32, cursor: Option<&str>) -> Result<JobList, ClientError> {
        let request = self.call(Method::GET, "/v1/jobs");
        self.fetch(
            request
                .query(&[("limit", limit)])
                .query(&[("cursor", cursor)]),
        )
        .await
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

    /// The workers heard from lately.
    pub async fn workers(&self) -> Result<WorkerList, ClientError> {
        self.fetch(self.call(Method::GET, "/v1/workers")).await
    }
}
