//! A job's timeline: every attempt at each of its tasks.

use protocol::{
    JobId,
    timeline::{TaskAttempt, Timeline},
};
use sqlx::{Row, postgres::PgRow};

use super::{Columns, Db};
use crate::error::{Error, Result};

/// A straggler that was raced has no end time of its own, so it gets that of its task.
const ATTEMPTS: &str = "
    SELECT kind, position, frames, a.attempt, a.worker_name, a.timing, a.error,
           CASE WHEN outcome <> 'raced' THEN outcome
                WHEN a.attempt = rival_attempt AND rival_id IS NOT NULL AND t.state IN ('queued', 'running') THEN 'running'
                WHEN a.attempt = won_by THEN 'done'
                ELSE 'outrun' END AS outcome,
           extract(epoch FROM a.queued_at - j.created_at)::float8 AS queued,
           extract(epoch FROM a.started_at - j.created_at)::float8 AS started,
           extract(epoch FROM coalesce(a.finished_at, t.finished_at, j.finished_at, now()) - j.created_at)::float8 AS finished
    FROM jobs j JOIN tasks t ON job_id = j.id, LATERAL (
        SELECT p.attempt, p.worker_name, outcome, p.queued_at, p.started_at, p.finished_at,
               CASE p.attempt WHEN won_by THEN t.timing ELSE p.timing END AS timing, p.error
        FROM past_attempts p WHERE task_id = t.id
        UNION ALL
        SELECT t.attempt, t.worker_name, t.state, coalesce(t.queued_at, t.created_at), t.started_at, t.finished_at,
               CASE t.state WHEN 'done' THEN t.timing END, NULL
        WHERE t.state = 'running' OR t.state = 'done' AND coalesce(won_by, t.attempt) = t.attempt
    ) a
    WHERE j.id = $1 ORDER BY started, t.id";

fn attempt_of(row: &PgRow) -> Result<TaskAttempt> {
    let seconds = |column| {
        row.duration(column)
            .map(|time| time.as_millis() as f64 / 1e3)
    };
    Ok(TaskAttempt {
        kind: row.try_get("kind")?,
        position: row.try_get::<i32, _>("position")?.cast_unsigned(),
        attempt: row.try_get::<i32, _>("attempt")?.cast_unsigned(),
        worker: row
            .try_get::<Option<_>, _>("worker_name")?
            .unwrap_or_default(),
        outcome: row.try_get("outcome")?,
        frames: row.count("frames")?,
        queued: seconds("queued")?,
        started: seconds("started")?,
        finished: seconds("finished")?,
        timing: row.optional_json("timing")?,
        error: row.optional_json("error")?,
    })
}

impl Db {
    pub async fn timeline(&self, id: JobId) -> Result<Timeline> {
        let attempts = sqlx::query(ATTEMPTS)
            .bind(id.0)
            .fetch_all(&self.pool)
            .await?;
        let job = sqlx::query(
            "SELECT extract(epoch FROM coalesce(finished_at, now()) - created_at)::float8 AS seconds, curve,
                    (SELECT count(*) FROM tasks WHERE job_id = $1 AND state IN ('waiting', 'queued')) AS waiting,
                    ARRAY(SELECT seconds FROM stills WHERE job_id = $1 ORDER BY number) AS stills
             FROM jobs WHERE id = $1",
        );
        let job = job.bind(id.0).fetch_optional(&self.pool).await?;
        let job = job.ok_or(Error::NotFound("job"))?;
        Ok(Timeline {
            seconds: job.try_get("seconds")?,
            waiting: job.count("waiting")?,
            attempts: attempts.iter().map(attempt_of).collect::<Result<_>>()?,
            curve: job.optional_json("curve")?.unwrap_or_default(),
            stills: job.try_get("stills")?,
        })
    }
}
