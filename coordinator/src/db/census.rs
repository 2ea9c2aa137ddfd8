//! Counts of what the whole cluster has in hand, for its metrics.

use super::Db;
use crate::error::Result;

pub struct Census {
    /// By kind: tasks that are queued, those that are running, and the seconds that the oldest has waited.
    pub tasks: Vec<(String, i64, i64, f64)>,
    /// Jobs that are queued, and that are running.
    pub jobs: (i64, i64),
    /// Workers, and their slots.
    pub workers: (i64, i64),
}

impl Db {
    pub async fn census(&self) -> Result<Census> {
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
        Ok(Census {
            tasks: tasks.fetch_all(&self.pool).await?,
            jobs: jobs.fetch_one(&self.pool).await?,
            workers: workers.fetch_one(&self.pool).await?,
        })
    }
}
