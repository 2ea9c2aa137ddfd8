//! Jobs, and what their owners can do to them.

use std::time::Duration;

use protocol::{
    Container, JobId, Notice, Settings, SourceId,
    job::{Job, JobState, Phase},
    report::Report,
    task::ObjectRef,
};
use sqlx::{PgConnection, Row, postgres::PgRow};

use super::{Columns, Db, advance::queue_tasks, announce_tasks, to_json};
use crate::{
    error::{Error, Result},
    flow::{self, JobInput},
    store,
};

/// The query for [`job_of`], with the given ending.
macro_rules! select_jobs {
    ($ending:literal) => {
        concat!(
            "SELECT id, source, settings, state, phase, warnings, error, created_at, started_at, finished_at, t.*
             FROM jobs, LATERAL (
                 SELECT coalesce(sum(frames) FILTER (WHERE kind = 'encode'), 0)::bigint AS frames,
                        coalesce(sum(frames_done) FILTER (WHERE kind = 'encode'), 0)::bigint AS encoded,
                        coalesce(sum(frames_done) FILTER (WHERE kind = jobs.phase), 0)::bigint AS phase_done
                 FROM tasks WHERE job_id = jobs.id
             ) t ",
            $ending
        )
    };
}

fn job_of(row: &PgRow) -> Result<Job> {
    let (phase, frames) = (row.variant("phase")?, row.count("frames")?);
    Ok(Job {
        id: JobId(row.try_get("id")?),
        state: row.variant("state")?,
        phase,
        progress: flow::progress(phase, row.count("phase_done")?, frames),
        source: row.try_get("source")?,
        settings: row.json("settings")?,
        frames: (phase != Phase::Probe).then_some(frames),
        frames_encoded: row.count("encoded")?,
        warnings: row.json("warnings")?,
        error: row.optional_json("error")?,
        created_at: row.time("created_at")?.unwrap_or_default(),
        started_at: row.time("started_at")?,
        finished_at: row.time("finished_at")?,
    })
}

async fn read_job(connection: &mut PgConnection, id: JobId) -> Result<Job> {
    let row = sqlx::query(select_jobs!("WHERE id = $1"))
        .bind(id.0)
        .fetch_optional(connection)
        .await?;
    job_of(&row.ok_or(Error::NotFound("job"))?)
}

/// A job whose row this transaction holds.
pub(super) struct LockedJob {
    pub id: JobId,
    pub state: JobState,
    pub phase: Phase,
    pub elapsed: Duration,
    source: Option<ObjectRef>,
    settings: Settings,
}

impl LockedJob {
    pub async fn lock(tx: &mut PgConnection, id: JobId) -> Result<Option<Self>> {
        let row = sqlx::query(
            "SELECT state, phase, source_id, source_bytes, settings,
                    coalesce(extract(epoch FROM clock_timestamp() - started_at) * 1000, 0)::bigint AS elapsed
             FROM jobs WHERE id = $1 FOR NO KEY UPDATE",
        )
        .bind(id.0)
        .fetch_optional(tx)
        .await?;
        let Some(row) = row else { return Ok(None) };
        let size = row.count("source_bytes")?;
        let source = row.try_get::<Option<_>, _>("source_id")?;
        Ok(Some(Self {
            id,
            state: row.variant("state")?,
            phase: row.variant("phase")?,
            elapsed: Duration::from_millis(row.count("elapsed")?),
            source: source.map(|id| ObjectRef {
                key: store::source_key(SourceId(id)),
                size,
            }),
            settings: row.json("settings")?,
        }))
    }

    pub fn input(&self) -> Result<JobInput> {
        let source = self.source.clone().ok_or(Error::SourceDeleted)?;
        Ok(JobInput {
            id: self.id,
            source,
            settings: self.settings.clone(),
        })
    }

    /// Ends the job: as failed if there is an error, else as cancelled. Its workers learn of it
    /// from their next heartbeat.
    pub async fn stop(&self, tx: &mut PgConnection, error: Option<&Notice>) -> Result<()> {
        let state = if error.is_some() {
            JobState::Failed
        } else {
            JobState::Cancelled
        };
        sqlx::query(
            "UPDATE jobs SET state = $2, error = $3::json, finished_at = now() WHERE id = $1",
        )
        .bind(self.id.0)
        .bind(state.as_str())
        .bind(error.map(to_json).transpose()?)
        .execute(&mut *tx)
        .await?;
        sqlx::query("UPDATE tasks SET state = 'stopped', frames_done = 0 WHERE job_id = $1 AND state <> 'done'")
            .bind(self.id.0)
            .execute(tx)
            .await?;
        match error {
            Some(error) => tracing::warn!(job = %self.id, "job failed: {error}"),
            None => tracing::info!(job = %self.id, "job cancelled"),
        }
        Ok(())
    }
}

/// What a job that has succeeded leaves behind.
pub struct Output {
    pub object: ObjectRef,
    pub container: Container,
}

impl Db {
    pub async fn create_job(&self, source: SourceId, settings: Settings) -> Result<Job> {
        let id = JobId::generate();
        let mut tx = self.pool.begin().await?;
        let size = sqlx::query(
            "INSERT INTO jobs (id, source, source_id, source_bytes, settings)
             SELECT $1, id::text, id, bytes, $3::json FROM sources WHERE id = $2 FOR KEY SHARE
             RETURNING source_bytes",
        )
        .bind(id.0)
        .bind(source.0)
        .bind(to_json(&settings)?)
        .fetch_optional(&mut *tx)
        .await?
        .ok_or_else(|| Error::UnknownSource(source.to_string()))?
        .count("source_bytes")?;
        let source = ObjectRef {
            key: store::source_key(source),
            size,
        };
        queue_tasks(
            &mut tx,
            id,
            vec![flow::first_task(&JobInput {
                id,
                source,
                settings,
            })],
        )
        .await?;
        let job = read_job(&mut tx, id).await?;
        tx.commit().await?;
        Ok(job)
    }

    pub async fn job(&self, id: JobId) -> Result<Job> {
        read_job(&mut *self.pool.acquire().await?, id).await
    }

    /// Up to `limit` jobs older than `before`, newest first.
    pub async fn jobs(&self, before: Option<JobId>, limit: u32) -> Result<Vec<Job>> {
        let rows = sqlx::query(select_jobs!("WHERE id < $1 ORDER BY id DESC LIMIT $2"))
            .bind(before.map_or(uuid::Uuid::max(), |id| id.0))
            .bind(i64::from(limit))
            .fetch_all(&self.pool)
            .await?;
        rows.iter().map(job_of).collect()
    }

    pub async fn output(&self, id: JobId) -> Result<Output> {
        let row = self
            .published(
                "SELECT state, output, settings FROM jobs WHERE id = $1",
                id,
                "give the output",
            )
            .await?;
        Ok(Output {
            object: row.json("output")?,
            container: row.json::<Settings>("settings")?.container,
        })
    }

    pub async fn report(&self, id: JobId) -> Result<Report> {
        self.published(
            "SELECT state, report FROM jobs WHERE id = $1",
            id,
            "give the report",
        )
        .await?
        .json("report")
    }

    async fn published(
        &self,
        query: &'static str,
        id: JobId,
        action: &'static str,
    ) -> Result<PgRow> {
        let row = sqlx::query(query)
            .bind(id.0)
            .fetch_optional(&self.pool)
            .await?
            .ok_or(Error::NotFound("job"))?;
        match row.variant("state")? {
            JobState::Succeeded => Ok(row),
            state => Err(Error::WrongState { action, state }),
        }
    }

    pub async fn cancel_job(&self, id: JobId) -> Result<Job> {
        let mut tx = self.pool.begin().await?;
        let job = LockedJob::lock(&mut tx, id)
            .await?
            .ok_or(Error::NotFound("job"))?;
        match job.state {
            JobState::Queued | JobState::Running => job.stop(&mut tx, None).await?,
            JobState::Cancelled => {}
            state => {
                return Err(Error::WrongState {
                    action: "cancel",
                    state,
                });
            }
        }
        let job = read_job(&mut tx, id).await?;
        tx.commit().await?;
        Ok(job)
    }

    /// Queues the unfinished tasks of a failed or cancelled job again.
    pub async fn retry_job(&self, id: JobId) -> Result<Job> {
        let mut tx = self.pool.begin().await?;
        sqlx::query("SELECT FROM sources WHERE id = (SELECT source_id FROM jobs WHERE id = $1) FOR KEY SHARE")
            .bind(id.0)
            .execute(&mut *tx)
            .await?;
        let job = LockedJob::lock(&mut tx, id)
            .await?
            .ok_or(Error::NotFound("job"))?;
        if !matches!(job.state, JobState::Failed | JobState::Cancelled) {
            return Err(Error::WrongState {
                action: "retry",
                state: job.state,
            });
        }
        let input = job.input()?;

        let resumed = sqlx::query(
            "UPDATE tasks SET state = 'queued', failures = 0, not_before = now() WHERE job_id = $1 AND state = 'stopped'",
        )
        .bind(id.0)
        .execute(&mut *tx)
        .await?;
        // If the finished work itself was found wanting, going on from it would fail the same way.
        let discredited = resumed.rows_affected() == 0
            || (job.state, job.phase) == (JobState::Failed, Phase::Verify);
        let phase = if discredited {
            sqlx::query("DELETE FROM tasks WHERE job_id = $1")
                .bind(id.0)
                .execute(&mut *tx)
                .await?;
            queue_tasks(&mut tx, id, vec![flow::first_task(&input)]).await?;
            Phase::Probe
        } else {
            announce_tasks(&mut tx).await?;
            job.phase
        };
        sqlx::query(
            "UPDATE jobs SET state = 'queued', phase = $2, error = NULL, started_at = NULL, finished_at = NULL WHERE id = $1",
        )
        .bind(id.0)
        .bind(phase.as_str())
        .execute(&mut *tx)
        .await?;
        let job = read_job(&mut tx, id).await?;
        tx.commit().await?;
        Ok(job)
    }

    pub async fn delete_job(&self, id: JobId) -> Result<()> {
        let deleted = sqlx::query("DELETE FROM jobs WHERE id = $1")
            .bind(id.0)
            .execute(&self.pool)
            .await?;
        if deleted.rows_affected() == 0 {
            return Err(Error::NotFound("job"));
        }
        Ok(())
    }
}
