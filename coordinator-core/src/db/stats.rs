//! Cluster-wide counts of tasks, jobs and workers, for the gauges of `/metrics`.

use super::Db;
use crate::error::Result;

pub struct ClusterStats {
    /// For each kind of task: its name, the numbers queued and running, and the longest wait in
    /// seconds.
    pub tasks: Vec<(String, i64, i64, f64)>,
    /// The numbers of queued and of running jobs.
    pub jobs: (i64, i64),
    /// The number of workers, and their total slots.
    pub workers: (i64, i64),
}

impl Db {
    pub async fn stats(&self) -> Result<ClusterStats> {
        let tasks = sqlx::query_as(
            "SELECT kind, count(*) FILTER (WHERE t.state IN ('waiting', 'queued')), count(*) FILTER (WHERE t.state = 'running'),
                    coalesce(extract(epoch FROM now() - min(coalesce(queued_at, t.created_at)) FILTER (WHERE t.state = 'queued')), 0)::float8
             FROM jobs j JOIN tasks t ON job_id = j.id WHERE j.finished_at IS NULL AND t.state <> 'done' GROUP BY kind",
        );
        let jobs = sqlx::query_as(
            "SELECT count(*) FILTER (WHERE state = 'queued'), count(*) FILTER (WHERE state = 'running')
             FROM jobs WHERE finished_at IS NULL",
        );
        let workers =
            sqlx::query_as("SELECT count(*), coalesce(sum(slots), 0)::bigint FROM workers");
        Ok(ClusterStats {
            tasks: tasks.fetch_all(&self.pool).await?,
            jobs: jobs.fetch_one(&self.pool).await?,
            workers: workers.fetch_one(&self.pool).await?,
        })
    }
}
