//! The queue: claims, leases and their ends.

use std::time::Duration;

use protocol::{
    Attempt, JobId, Notice, SourceId, TaskId, WorkerId,
    lease::{Failure, Lease, Progress, WorkerInfo},
    task::{ObjectRef, TaskResult, TaskSpec},
};
use sqlx::{PgConnection, Row, postgres::PgRow};

use super::{Columns, Db, advance::advance, announce_tasks, jobs::LockedJob, to_json};
use crate::{
    error::{Error, Result},
    flow, store,
};

/// A task that was just leased.
pub struct Claimed {
    pub lease: Lease,
    pub job: JobId,
    pub spec: TaskSpec,
}

/// What a lease may read and write.
pub struct Scope {
    pub job: JobId,
    pub source: SourceId,
}

/// A job that the completion of a task has made succeed.
pub struct Published {
    pub job: JobId,
    pub output: ObjectRef,
}

fn lease_of(row: &PgRow) -> Result<Lease> {
    Ok(Lease {
        task: TaskId(row.try_get("id")?),
        attempt: Attempt(row.try_get("attempt")?),
    })
}

/// A task that is still at the lease's attempt, locked along with its job.
struct Fenced {
    job: LockedJob,
    lease: Lease,
    row: PgRow,
}

impl Fenced {
    async fn lock(tx: &mut PgConnection, lease: Lease) -> Result<Self> {
        let job = sqlx::query_scalar("SELECT job_id FROM tasks WHERE id = $1")
            .bind(lease.task.0)
            .fetch_optional(&mut *tx)
            .await?
            .ok_or(Error::LeaseLost)?;
        let job = LockedJob::lock(tx, JobId(job))
            .await?
            .ok_or(Error::LeaseLost)?;
        let row = sqlx::query(
            "SELECT kind, position, state, failures, worker_name, lease_expires_at < now() AS expired
             FROM tasks WHERE id = $1 AND attempt = $2 FOR UPDATE",
        )
        .bind(lease.task.0)
        .bind(lease.attempt.0)
        .fetch_optional(tx)
        .await?
        .ok_or(Error::LeaseLost)?;
        Ok(Self { job, lease, row })
    }

    fn text(&self, column: &str) -> Result<&str> {
        Ok(self.row.try_get(column)?)
    }

    /// Ends the attempt. The task is queued again if it may be, and otherwise its job fails.
    async fn fail(&self, tx: &mut PgConnection, failure: &Failure) -> Result<()> {
        let (kind, position) = (self.text("kind")?, self.row.try_get::<i32, _>("position")?);
        let failures = self.row.try_get::<i32, _>("failures")? + 1;
        let back_off = flow::back_off(failures.cast_unsigned()).filter(|_| failure.retryable);
        sqlx::query(
            "UPDATE tasks SET state = 'queued', failures = $2, last_error = $3::json, frames_done = 0,
                              not_before = now() + make_interval(secs => $4)
             WHERE id = $1",
        )
        .bind(self.lease.task.0)
        .bind(failures)
        .bind(to_json(&failure.error)?)
        .bind(back_off.unwrap_or_default().as_secs_f64())
        .execute(&mut *tx)
        .await?;
        if back_off.is_some() {
            tracing::warn!(job = %self.job.id, kind, position, "task will be tried again: {}", failure.error);
            return Ok(());
        }
        let mut error = failure.error.clone();
        if failure.retryable {
            error.message = format!(
                "{kind} task {position} failed {failures} times; the last time: {}",
                error.message
            );
        }
        self.job.stop(tx, Some(&error)).await
    }
}

impl Db {
    /// Leases the next task of the oldest job that has one.
    pub async fn claim(&self, worker: &WorkerInfo, lease: Duration) -> Result<Option<Claimed>> {
        let row = sqlx::query(
            "UPDATE tasks SET state = 'running', attempt = attempt + 1, worker_id = $1, worker_name = $2,
                              started_at = now(), lease_expires_at = now() + make_interval(secs => $3)
             WHERE id = (SELECT id FROM tasks WHERE state = 'queued' AND not_before <= now()
                         ORDER BY job_id, id LIMIT 1 FOR UPDATE SKIP LOCKED)
             RETURNING id, attempt, job_id, spec,
                       (SELECT state = 'queued' FROM jobs WHERE id = job_id) AS starts_job",
        )
        .bind(worker.id.0)
        .bind(&worker.name)
        .bind(lease.as_secs_f64())
        .fetch_optional(&self.pool)
        .await?;
        let Some(row) = row else { return Ok(None) };
        let job = JobId(row.try_get("job_id")?);
        // A statement of its own, since a job is never locked after one of its tasks. If it is
        // lost, so is the answer, and the claim after the lease's expiry makes up for it.
        if row.try_get("starts_job")? {
            sqlx::query("UPDATE jobs SET state = 'running', started_at = now() WHERE id = $1 AND state = 'queued'")
                .bind(job.0)
                .execute(&self.pool)
                .await?;
        }
        Ok(Some(Claimed {
            lease: lease_of(&row)?,
            job,
            spec: row.json("spec")?,
        }))
    }

    /// Renews a lease. One that has run out but was not yet taken away is as good as any.
    pub async fn heartbeat(
        &self,
        lease: Lease,
        progress: Progress,
        duration: Duration,
    ) -> Result<()> {
        sqlx::query(
            "WITH renewed AS (
                 UPDATE tasks SET lease_expires_at = now() + make_interval(secs => $3), frames_done = least($4, frames)
                 WHERE id = $1 AND attempt = $2 AND state = 'running' RETURNING worker_id
             ), seen AS (
                 UPDATE workers SET last_seen_at = now()
                 WHERE id = (SELECT worker_id FROM renewed) AND last_seen_at < now() - interval '5 seconds'
             )
             SELECT FROM renewed",
        )
        .bind(lease.task.0)
        .bind(lease.attempt.0)
        .bind(duration.as_secs_f64())
        .bind(i64::try_from(progress.frames).unwrap_or(i64::MAX))
        .fetch_optional(&self.pool)
        .await?
        .map(drop)
        .ok_or(Error::LeaseLost)
    }

    pub async fn scope(&self, lease: Lease) -> Result<Scope> {
        let (job, source) = sqlx::query_as(
            "SELECT j.id, j.source_id FROM tasks t JOIN jobs j ON j.id = t.job_id
             WHERE t.id = $1 AND t.attempt = $2 AND t.state = 'running'",
        )
        .bind(lease.task.0)
        .bind(lease.attempt.0)
        .fetch_optional(&self.pool)
        .await?
        .ok_or(Error::LeaseLost)?;
        Ok(Scope {
            job: JobId(job),
            source: SourceId(source),
        })
    }

    /// Records a result and, in the same transaction, whatever follows from it.
    pub async fn complete(&self, lease: Lease, result: TaskResult) -> Result<Option<Published>> {
        let mut tx = self.pool.begin().await?;
        let task = Fenced::lock(&mut tx, lease).await?;
        match task.text("state")? {
            "running" => {}
            // The worker did not get our first answer.
            "done" => return Ok(None),
            _ => return Err(Error::LeaseLost),
        }
        let kind = task.text("kind")?;
        if kind != result.kind() {
            return Err(Error::InvalidField(format!(
                "a {kind} task cannot have a {} result",
                result.kind()
            )));
        }
        let frames = match &result {
            TaskResult::Encode(encode) => encode.pictures.len() as u64,
            TaskResult::Verify(verify) => verify.frames,
            TaskResult::Stitch(stitch) if !store::is_job_key(task.job.id, &stitch.file.key) => {
                return Err(Error::Forbidden(
                    "the stitched file is not an object of this job",
                ));
            }
            _ => 0,
        };
        let json = to_json(&result)?;
        // A probe's index is long, and the planner is about to read it back.
        drop(result);
        sqlx::query(
            "UPDATE tasks SET state = 'done', result = $2::json, frames = $3, frames_done = $3, finished_at = now()
             WHERE id = $1",
        )
        .bind(lease.task.0)
        .bind(json)
        .bind(frames.cast_signed())
        .execute(&mut *tx)
        .await?;
        let output = advance(&mut tx, &task.job).await?;
        tx.commit().await?;
        Ok(output.map(|output| Published {
            job: task.job.id,
            output,
        }))
    }

    pub async fn fail(&self, lease: Lease, failure: &Failure) -> Result<()> {
        let mut tx = self.pool.begin().await?;
        let task = Fenced::lock(&mut tx, lease).await?;
        if task.text("state")? != "running" {
            return Err(Error::LeaseLost);
        }
        task.fail(&mut tx, failure).await?;
        Ok(tx.commit().await?)
    }

    /// Puts a worker's tasks back in the queue without counting a failure.
    pub async fn hand_back(&self, worker: WorkerId) -> Result<()> {
        let held =
            sqlx::query("SELECT id, attempt FROM tasks WHERE worker_id = $1 AND state = 'running'")
                .bind(worker.0)
                .fetch_all(&self.pool)
                .await?;
        // One at a time: holding several tasks without their job could deadlock with a cancel.
        for row in held {
            let lease = lease_of(&row)?;
            let mut tx = self.pool.begin().await?;
            sqlx::query(
                "UPDATE tasks SET state = 'queued', frames_done = 0 WHERE id = $1 AND attempt = $2 AND state = 'running'",
            )
            .bind(lease.task.0)
            .bind(lease.attempt.0)
            .execute(&mut *tx)
            .await?;
            announce_tasks(&mut tx).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// Counts every lease that has run out as a failed attempt.
    pub async fn expire_leases(&self) -> Result<()> {
        let expired = sqlx::query(
            "SELECT id, attempt FROM tasks WHERE state = 'running' AND lease_expires_at < now()",
        )
        .fetch_all(&self.pool)
        .await?;
        for row in expired {
            let mut tx = self.pool.begin().await?;
            // A heartbeat, a result or another coordinator may have got there since.
            let task = match Fenced::lock(&mut tx, lease_of(&row)?).await {
                Err(Error::LeaseLost) => continue,
                task => task?,
            };
            if task.text("state")? == "running" && task.row.try_get("expired")? {
                let error = Notice::new(
                    "worker_lost",
                    format!("worker {} stopped answering", task.text("worker_name")?),
                );
                task.fail(
                    &mut tx,
                    &Failure {
                        error,
                        retryable: true,
                    },
                )
                .await?;
            }
            tx.commit().await?;
        }
        Ok(())
    }
}
