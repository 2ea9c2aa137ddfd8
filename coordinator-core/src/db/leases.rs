//! Operations on a lease: heartbeat, access checks, completion, failure, hand-back and expiry.

use std::time::Duration;

use protocol::{
    Attempt, JobId, Notice, SourceId, TaskId, WorkerId,
    lease::{Failure, Lease, Progress},
    task::TaskResult,
    timeline::Timing,
    trace::Span,
};
use sqlx::{
    PgConnection, Postgres, Row,
    postgres::{PgArguments, PgRow},
    query::Query,
};

use super::{Columns, Db, announce_tasks, locked::LockedJob, to_json};
use crate::{
    error::{Error, Result},
    metrics::METRICS,
    store::keys::{self, Owner},
};

/// How long a released chunk is reserved for a slot that already has the source's decoder open near it.
const RESERVATION: Duration = Duration::from_secs(2);

/// The fencing condition: the lease (`$1` task, `$2` attempt, `$3` worker) is the task's current
/// one, or that of the straggler that it races. The `CASE` hides `state` from the query planner,
/// which might otherwise prefer an index on it to the primary key.
macro_rules! held {
    () => {
        "id = $1 AND CASE WHEN attempt = $2 AND worker_id = $3 AND state = 'running' THEN true
                          ELSE rival_attempt = $2 AND rival_id = $3 AND state IN ('queued', 'running') END"
    };
}

/// The statement that finishes a task with the result `$4`, the frame count `$5` and the timing `$6`.
macro_rules! finish {
    ($condition:literal) => {
        concat!(
            "UPDATE tasks SET state = 'done', result = $4::json, frames = $5, frames_done = $5, finished_at = now(), won_by = $2,
                              timing = $6::json, worker_name = CASE attempt WHEN $2 THEN worker_name ELSE rival_name END
             WHERE ",
            held!(),
            $condition,
            " RETURNING job_id, extract(epoch FROM now() - started_at)::float8 AS taken"
        )
    };
}

fn fenced(statement: &'static str, lease: Lease) -> Query<'static, Postgres, PgArguments> {
    sqlx::query(statement)
        .bind(lease.task.0)
        .bind(lease.attempt.0)
        .bind(lease.worker.0)
}

pub(super) fn lease_of(row: &PgRow) -> Result<Lease> {
    Ok(Lease {
        task: TaskId(row.try_get("id")?),
        attempt: Attempt(row.try_get("attempt")?),
        worker: WorkerId(row.try_get("worker_id")?),
    })
}

/// A lease's task, locked along with its job.
struct LockedTask {
    job: LockedJob,
    lease: Lease,
    row: PgRow,
}

impl LockedTask {
    /// Locks the job and then the task. The lease may have ended, but must be the task's latest or
    /// that of the straggler that it races.
    async fn lock(tx: &mut PgConnection, lease: Lease) -> Result<Self> {
        let job = sqlx::query_scalar("SELECT job_id FROM tasks WHERE id = $1")
            .bind(lease.task.0)
            .fetch_optional(&mut *tx)
            .await?
            .ok_or(Error::LeaseLost)?;
        let job = LockedJob::lock(tx, JobId(job))
            .await?
            .ok_or(Error::LeaseLost)?;
        let statement = concat!(
            "SELECT kind, position, releases, worker_name, extract(epoch FROM now() - started_at)::float8 AS taken,
                    state = 'done' AS is_done, attempt <> $2 AS is_outrun,
                    lease_expires_at < now() AS has_expired, (",
            held!(),
            ") IS TRUE AS is_held
             FROM tasks WHERE id = $1 AND ($2, $3) IN ((attempt, worker_id), (rival_attempt, rival_id)) FOR UPDATE"
        );
        let row = fenced(statement, lease).fetch_optional(tx).await?;
        Ok(Self {
            job,
            lease,
            row: row.ok_or(Error::LeaseLost)?,
        })
    }

    fn flag(&self, column: &str) -> Result<bool> {
        Ok(self.row.try_get(column)?)
    }

    /// Emits the span of an attempt on behalf of a lost worker, which will never send it.
    fn trace_loss(&self, worker: &str, error: &Notice) -> Result<()> {
        let position: i32 = self.row.try_get("position")?;
        Span::since(
            self.row.try_get("kind")?,
            self.job.trace,
            self.row.duration("taken")?,
        )
        .text("job", self.job.id)
        .text("worker", worker)
        .count("chunk", position.unsigned_abs().into())
        .count("attempt", self.lease.attempt.0.unsigned_abs().into())
        .fail(error);
        Ok(())
    }

    /// Ends the attempt and requeues its task. If the cause was a damaged object, the task that
    /// wrote that object is run again instead.
    async fn fail(&self, tx: &mut PgConnection, failure: &Failure) -> Result<()> {
        if let Some(Owner::Task(job, writer)) = failure.damaged.as_deref().and_then(keys::owner)
            && job == self.job.id
            && self.job.rewind(tx, writer, Some(failure)).await?
        {
            return Ok(());
        }
        if failure.retryable && self.flag("is_outrun")? {
            fenced("UPDATE tasks SET rival_id = NULL WHERE id = $1 AND rival_attempt = $2 AND rival_id = $3", self.lease)
                .execute(tx)
                .await?;
            return Ok(());
        }
        self.job.requeue(tx, self.lease.task, Some(failure)).await
    }
}

impl Db {
    /// Renews a lease. An expired lease can still be renewed until it is revoked.
    pub async fn heartbeat(
        &self,
        lease: Lease,
        progress: Progress,
        duration: Duration,
    ) -> Result<()> {
        // The commit is asynchronous: a heartbeat lost in a database crash is soon followed by another.
        let statement = concat!(
            "UPDATE tasks SET lease_expires_at = now() + make_interval(secs => $4),
                              frames_done = greatest(frames_done, least($5, frames))
             WHERE ",
            held!(),
            " RETURNING set_config('synchronous_commit', 'off', true)"
        );
        fenced(statement, lease)
            .bind(duration.as_secs_f64())
            .bind(i64::try_from(progress.frames).unwrap_or(i64::MAX))
            .fetch_optional(&self.pool)
            .await?
            .map(drop)
            .ok_or(Error::LeaseLost)
    }

    /// The job of a lease, if the lease is still held.
    pub async fn job_of(&self, lease: Lease) -> Result<JobId> {
        let statement = concat!("SELECT job_id FROM tasks WHERE ", held!());
        let row = fenced(statement, lease).fetch_optional(&self.pool).await?;
        Ok(JobId(row.ok_or(Error::LeaseLost)?.try_get("job_id")?))
    }

    /// Whether the lease may read an object. It must belong to the lease's job, and be named in the
    /// task's spec or written by the task. A stitch may read whatever the job's tasks wrote,
    /// because it finds some keys only inside other objects.
    pub async fn may_read(&self, lease: Lease, key: &str) -> Result<bool> {
        let statement = concat!(
            "SELECT job_id, (SELECT source_id FROM jobs WHERE id = job_id), kind = 'stitch' AS is_stitch,
                    CASE kind WHEN 'stitch' THEN false ELSE strpos(spec::text, '\"' || $4 || '\"') > 0 END AS is_named
             FROM tasks WHERE ",
            held!()
        );
        let Some(owner) = keys::owner(key) else {
            return Ok(false);
        };
        let row = fenced(statement, lease)
            .bind(key)
            .fetch_optional(&self.pool)
            .await?;
        let row = row.ok_or(Error::LeaseLost)?;
        let is_named = row.try_get("is_named")?;
        Ok(match owner {
            Owner::Source(source) => {
                is_named && row.try_get::<Option<_>, _>("source_id")?.map(SourceId) == Some(source)
            }
            Owner::Task(job, task) => {
                job.0 == row.try_get::<uuid::Uuid, _>("job_id")?
                    && (is_named || task == lease.task || row.try_get("is_stitch")?)
            }
        })
    }

    /// Records a result. Its job may then be ready to [`advance`](Self::advance).
    pub async fn complete(
        &self,
        lease: Lease,
        result: TaskResult,
        timing: Timing,
    ) -> Result<JobId> {
        let output = match &result {
            TaskResult::Stitch(stitch) => Some(stitch.file.key.clone()),
            _ => None,
        };
        let (kind, frames, json, timing) = (
            result.kind(),
            result.frames(),
            to_json(&result)?,
            to_json(&timing)?,
        );
        // Free the result early: a probe's index is large, and the planner is about to load another
        // copy.
        drop(result);
        let record = |statement| {
            fenced(statement, lease)
                .bind(&json)
                .bind(frames.cast_signed())
                .bind(&timing)
        };
        let count = |row: PgRow| -> Result<JobId> {
            METRICS.task_done(kind, row.duration("taken")?, frames);
            Ok(JobId(row.try_get("job_id")?))
        };

        // Fast path: most results change only their own row. Locking the job would serialize all
        // its workers.
        let simple = finish!(" AND kind = $7 AND kind <> 'stitch' AND releases IS NULL");
        if let Some(row) = record(simple).bind(kind).fetch_optional(&self.pool).await? {
            return count(row);
        }

        let mut tx = self.pool.begin().await?;
        let task = LockedTask::lock(&mut tx, lease).await?;
        let (job, own_kind) = (task.job.id, task.row.try_get::<&str, _>("kind")?);
        if task.flag("is_done")? {
            // The worker is repeating a call whose response was lost, or another worker finished first.
            return Ok(job);
        } else if !task.flag("is_held")? {
            return Err(Error::LeaseLost);
        } else if own_kind != kind {
            return Err(Error::InvalidField(format!(
                "a {own_kind} task cannot have a {kind} result"
            )));
        } else if output.is_some_and(|key| keys::owner(&key) != Some(Owner::Task(job, lease.task)))
        {
            return Err(Error::Forbidden(
                "the stitched file is not an object of this task",
            ));
        }
        let row = record(finish!("")).fetch_one(&mut *tx).await?;
        sqlx::query(
            "UPDATE tasks SET state = 'queued', not_before = now() + make_interval(secs => $3)
             WHERE job_id = $1 AND kind = $4 AND position = $2 AND state = 'waiting'",
        )
        .bind(job.0)
        .bind(task.row.try_get::<Option<i32>, _>("releases")?)
        .bind(RESERVATION.as_secs_f64())
        .bind(kind)
        .execute(&mut *tx)
        .await?;
        tx.commit().await?;
        count(row)
    }

    pub async fn fail(&self, lease: Lease, failure: &Failure) -> Result<()> {
        let mut tx = self.pool.begin().await?;
        let task = LockedTask::lock(&mut tx, lease).await?;
        if !task.flag("is_held")? {
            return Err(Error::LeaseLost);
        }
        task.fail(&mut tx, failure).await?;
        tx.commit().await?;
        if failure.error.code == "verification_failed" {
            METRICS.verifications_failed.inc();
        }
        Ok(())
    }

    /// Puts a worker's tasks back in the queue without counting a failure.
    pub async fn hand_back(&self, worker: WorkerId) -> Result<()> {
        let held = sqlx::query(
            "SELECT id, attempt, worker_id FROM tasks WHERE worker_id = $1 AND state = 'running'",
        )
        .bind(worker.0)
        .fetch_all(&self.pool)
        .await?;
        // One at a time: holding several tasks without their job could deadlock with a cancel.
        for row in held {
            let mut tx = self.pool.begin().await?;
            let statement = concat!(
                "UPDATE tasks SET state = 'queued', frames_done = 0 WHERE ",
                held!()
            );
            fenced(statement, lease_of(&row)?).execute(&mut *tx).await?;
            announce_tasks(&mut tx).await?;
            tx.commit().await?;
        }
        Ok(())
    }

    /// Revokes every expired lease, and counts it as a failed attempt.
    pub async fn expire_leases(&self) -> Result<()> {
        let expired = sqlx::query(
            "SELECT id, attempt, worker_id FROM tasks WHERE state = 'running' AND lease_expires_at < now()",
        )
        .fetch_all(&self.pool)
        .await?;
        for row in expired {
            let mut tx = self.pool.begin().await?;
            // Check again under the lock: a heartbeat, a result or another coordinator may have
            // come first.
            let task = match LockedTask::lock(&mut tx, lease_of(&row)?).await {
                Err(Error::LeaseLost) => continue,
                task => task?,
            };
            if task.flag("is_held")? && task.flag("has_expired")? {
                let name: &str = task.row.try_get("worker_name")?;
                let error = Notice::new("worker_lost", format!("worker {name} stopped answering"));
                task.trace_loss(name, &error)?;
                METRICS.leases_expired.inc();
                task.fail(&mut tx, &Failure::new(error, true)).await?;
            }
            tx.commit().await?;
        }
        Ok(())
    }
}
