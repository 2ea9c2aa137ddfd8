//! Changes to a job's state and phase, all made while its row is locked.

use std::time::Duration;

use protocol::{
    JobId, Notice, SourceId, TaskId,
    job::{JobState, Phase},
    lease::Failure,
    object::ObjectRef,
    trace::{Parent, Span},
};
use sqlx::{PgConnection, Row, postgres::PgRow};

use super::{Columns, announce_tasks, to_json, webhooks::queue_call};
use crate::{
    error::{Error, Result},
    flow::{self, JobInput, JobSource},
    metrics::METRICS,
    store::keys,
};

/// A job whose row this transaction has locked.
pub(super) struct LockedJob {
    pub id: JobId,
    pub state: JobState,
    pub phase: Phase,
    pub elapsed: Duration,
    pub trace: Option<Parent>,
    row: PgRow,
}

impl LockedJob {
    pub async fn lock(tx: &mut PgConnection, id: JobId) -> Result<Option<Self>> {
        let row = sqlx::query(
            "SELECT state, phase, source, source_id, source_bytes, source_checksum, settings, destination, webhook, traceparent,
                    extract(epoch FROM clock_timestamp() - created_at)::float8 AS age,
                    coalesce(extract(epoch FROM clock_timestamp() - started_at) * 1000, 0)::bigint AS elapsed
             FROM jobs WHERE id = $1 FOR NO KEY UPDATE",
        )
        .bind(id.0)
        .fetch_optional(tx)
        .await?;
        let Some(row) = row else { return Ok(None) };
        Ok(Some(Self {
            id,
            state: row.variant("state")?,
            phase: row.variant("phase")?,
            elapsed: Duration::from_millis(row.count("elapsed")?),
            trace: row.trace()?,
            row,
        }))
    }

    /// Runs `emit` in a span that adds the job's id and trace id to its log lines.
    pub fn log(&self, emit: impl FnOnce()) {
        let trace_id = self.trace.map(|trace| trace.trace_id());
        tracing::warn_span!("job", job = %self.id, trace_id).in_scope(emit);
    }

    pub fn input(&self) -> Result<JobInput> {
        let (row, named) = (&self.row, self.row.try_get::<String, _>("source")?);
        let source = match row.try_get("source_id")? {
            Some(id) => JobSource::Upload(ObjectRef {
                key: keys::source_key(SourceId(id)),
                size: row.count("source_bytes")?,
                checksum: row
                    .try_get::<Option<i64>, _>("source_checksum")?
                    .map(i64::cast_unsigned),
            }),
            None if named.contains("://") => JobSource::Url(named),
            None => return Err(Error::SourceDeleted),
        };
        Ok(JobInput {
            id: self.id,
            source,
            destination: row.try_get("destination")?,
            settings: row.json("settings")?,
        })
    }

    pub async fn set_phase(&self, tx: &mut PgConnection, phase: Phase) -> Result<()> {
        sqlx::query("UPDATE jobs SET phase = $2 WHERE id = $1")
            .bind(self.id.0)
            .bind(phase.as_str())
            .execute(tx)
            .await?;
        Ok(())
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
        sqlx::query(
            "UPDATE tasks SET state = 'stopped', frames_done = 0, rival_id = NULL WHERE job_id = $1 AND state <> 'done'",
        )
        .bind(self.id.0)
        .execute(&mut *tx)
        .await?;
        self.log(|| match error {
            Some(error) => tracing::warn!("job failed: {error}"),
            None => tracing::info!("job cancelled"),
        });
        self.announce_end(tx, state, error).await
    }

    /// Records the job's end in the metrics and its trace, and queues its webhook call.
    pub async fn announce_end(
        &self,
        tx: &mut PgConnection,
        state: JobState,
        error: Option<&Notice>,
    ) -> Result<()> {
        let age = self.row.duration("age")?;
        METRICS.job_ended(state, age);
        let mut span = Span::since("job", self.trace, age);
        span.text("job", self.id).text("state", state);
        if let Some(error) = error {
            span.fail(error);
        }
        match self.row.try_get("webhook")? {
            Some(url) => queue_call(tx, self.id, url).await,
            None => Ok(()),
        }
    }

    /// Requeues a task, with back-off after a `failure`. The job fails instead if the failure is
    /// not retryable or the task has failed too often.
    pub async fn requeue(
        &self,
        tx: &mut PgConnection,
        task: TaskId,
        failure: Option<&Failure>,
    ) -> Result<()> {
        let (kind, position, failures): (String, i32, i32) = sqlx::query_as(
            "UPDATE tasks SET state = 'queued', result = NULL, frames_done = 0, finished_at = NULL, rival_id = NULL,
                              failures = failures + ($2::json IS NOT NULL)::int, last_error = $2::json
             WHERE id = $1 RETURNING kind, position, failures",
        )
        .bind(task.0)
        .bind(failure.map(|failure| to_json(&failure.error)).transpose()?)
        .fetch_one(&mut *tx)
        .await?;
        let Some(failure) = failure else {
            return announce_tasks(tx).await;
        };
        let mut error = failure.error.clone();
        if failure.retryable {
            if let Some(back_off) = flow::back_off(failures.cast_unsigned()) {
                self.log(|| {
                    tracing::warn!(kind, chunk = position, "task will be tried again: {error}")
                });
                METRICS.task_retried(&kind);
                sqlx::query(
                    "UPDATE tasks SET not_before = now() + make_interval(secs => $2) WHERE id = $1",
                )
                .bind(task.0)
                .bind(back_off.as_secs_f64())
                .execute(tx)
                .await?;
                return Ok(());
            }
            error.message = format!(
                "{kind} task {position} failed {failures} times; the last time: {}",
                error.message
            );
        }
        self.stop(tx, Some(&error)).await
    }

    /// Rewinds the job to a finished task of an earlier phase: requeues that task, and deletes the
    /// tasks of all later phases. For any other task it does nothing and returns false.
    pub async fn rewind(
        &self,
        tx: &mut PgConnection,
        task: TaskId,
        failure: Option<&Failure>,
    ) -> Result<bool> {
        let kind: Option<String> = sqlx::query_scalar(
            "SELECT kind FROM tasks WHERE id = $1 AND job_id = $2 AND state = 'done'",
        )
        .bind(task.0)
        .bind(self.id.0)
        .fetch_optional(&mut *tx)
        .await?;
        let found = kind.and_then(|kind| flow::phase_and_later_kinds(&kind));
        let Some((phase, later)) = found.filter(|(phase, _)| *phase != self.phase) else {
            return Ok(false);
        };
        sqlx::query("DELETE FROM tasks WHERE job_id = $1 AND kind = ANY ($2)")
            .bind(self.id.0)
            .bind(later)
            .execute(&mut *tx)
            .await?;
        self.set_phase(tx, phase).await?;
        self.requeue(tx, task, failure).await.map(|()| true)
    }
}
