//! The task queue: inserts tasks, and leases them by priority and then round-robin among jobs.
//!
//! Round-robin works by each task's `turn`. A job's new tasks are numbered consecutively from just
//! after the turn at the head of the queue, so they interleave with the tasks of other jobs.

use std::time::Duration;

use protocol::{
    JobId,
    lease::{Claim, Lease},
    task::TaskSpec,
    trace::Parent,
};
use sqlx::{PgConnection, Row};

use super::{Columns, Db, announce_tasks, leases::lease_of, to_json};
use crate::{error::Result, flow::NewTask, metrics::METRICS};

/// Tasks are inserted in batches of about this size. Larger batches need fewer round trips but more
/// memory.
const BATCH_BYTES: usize = 128 << 10;

/// Which queue to claim from. Coordinators run fetch and deliver tasks, and workers run the rest.
#[derive(Clone, Copy)]
pub enum Queue {
    Workers,
    Coordinators,
}

/// A task that was just leased.
pub struct Claimed {
    pub lease: Lease,
    pub job: JobId,
    pub position: u32,
    pub waited: Duration,
    pub trace: Option<Parent>,
    pub spec: TaskSpec,
}

/// The statement that leases the first queued task that `$which` selects. A task is normally not
/// due before `not_before`, but a slot with a warm decoder for the job `$5` may take a reserved
/// chunk early.
macro_rules! claim {
    ($which:literal) => {
        concat!(
            "UPDATE tasks SET state = 'running', attempt = attempt + 1, worker_id = $1, worker_name = $2, build = $4,
                              started_at = now(), lease_expires_at = now() + make_interval(secs => $3)
             WHERE id = (SELECT id FROM tasks WHERE state = 'queued' AND (not_before <= now() OR job_id = $5 AND failures = 0) AND ",
            $which,
            " LIMIT 1 FOR UPDATE SKIP LOCKED)
             RETURNING id, attempt, worker_id, job_id, position, spec,
                       extract(epoch FROM now() - coalesce(queued_at, created_at))::float8 AS waited,
                       (SELECT state = 'queued' FROM jobs WHERE id = job_id) AS starts_job,
                       (SELECT traceparent FROM jobs WHERE id = job_id)"
        )
    };
}

impl Db {
    /// Leases the queued task with the highest priority. Within a priority, jobs take turns.
    pub async fn claim(
        &self,
        queue: Queue,
        claim: &Claim,
        lease: Duration,
    ) -> Result<Option<Claimed>> {
        let statement = match queue {
            // A straggler is not given to the worker that is still running it, unless that lease
            // has expired.
            Queue::Workers => claim!(
                "kind <> 'fetch' AND kind <> 'deliver' AND (build = $4 OR kind = 'probe')
                 AND (codecs <@ $6) IS NOT FALSE
                 AND (rival_id IS DISTINCT FROM $1 OR lease_expires_at < now())
                 ORDER BY priority DESC, turn, id"
            ),
            Queue::Coordinators => {
                claim!("(kind = 'fetch' OR kind = 'deliver') ORDER BY priority DESC, id")
            }
        };
        let row = sqlx::query(statement)
            .bind(claim.worker.id.0)
            .bind(&claim.worker.name)
            .bind(lease.as_secs_f64())
            .bind(&claim.worker.build)
            .bind(claim.warm.map(|job| job.0))
            .bind(claim.worker.codec_names())
            .fetch_optional(&self.pool)
            .await?;
        let Some(row) = row else { return Ok(None) };
        let job = JobId(row.try_get("job_id")?);
        // A separate statement, because the lock order forbids locking a job after one of its
        // tasks. If it fails, the worker gets no task either, and the claim after the lease expires
        // starts the job.
        if row.try_get("starts_job")? {
            sqlx::query("UPDATE jobs SET state = 'running', started_at = now() WHERE id = $1 AND state = 'queued'")
                .bind(job.0)
                .execute(&self.pool)
                .await?;
        }
        let (spec, waited): (TaskSpec, _) = (row.json("spec")?, row.duration("waited")?);
        METRICS.task_claimed(spec.kind(), waited);
        Ok(Some(Claimed {
            lease: lease_of(&row)?,
            job,
            position: row.try_get::<i32, _>("position")?.cast_unsigned(),
            waited,
            trace: row.trace()?,
            spec,
        }))
    }

    /// Speculative execution: requeues stragglers so that a second worker can race the first, which
    /// becomes the task's `rival`. A straggler has run for `at_least`, and for twice the mean time
    /// of its job's finished tasks of that kind. Nothing is raced while workers have queued tasks.
    pub async fn race_stragglers(&self, at_least: Duration) -> Result<()> {
        let raced: Vec<(uuid::Uuid, String, i32)> = sqlx::query_as(
            "WITH slow AS MATERIALIZED (
                 SELECT id, job_id, kind, attempt, now() - started_at AS taken FROM tasks
                 WHERE state = 'running' AND kind IN ('survey', 'encode', 'verify') AND rival_id IS NULL
                   AND started_at < now() - make_interval(secs => $1)
                   AND NOT EXISTS (SELECT FROM tasks WHERE state = 'queued' AND kind <> 'fetch' AND kind <> 'deliver')
             ), usual AS MATERIALIZED (
                 SELECT * FROM (SELECT DISTINCT job_id, kind FROM slow) phase, LATERAL (
                     SELECT avg(finished_at - started_at) FILTER (WHERE state = 'done') AS taken FROM tasks
                     WHERE job_id = phase.job_id AND kind = phase.kind HAVING NOT bool_or(state = 'waiting')
                 ) siblings
             )
             UPDATE tasks SET state = 'queued', rival_attempt = attempt, rival_id = worker_id, rival_name = worker_name
             WHERE id = ANY (ARRAY(
                 SELECT t.id FROM slow JOIN usual USING (job_id, kind) JOIN tasks t USING (id, attempt)
                 WHERE slow.taken > 2 * usual.taken AND t.state = 'running' FOR UPDATE OF t SKIP LOCKED))
             RETURNING job_id, kind, position",
        )
        .bind(at_least.as_secs_f64())
        .fetch_all(&self.pool)
        .await?;
        for (job, kind, position) in raced {
            tracing::info!(%job, kind, position, "task is slow, and is offered to a second worker");
        }
        Ok(())
    }
}

/// The turn after the one at the head of the queue, among tasks of the job's priority.
pub(super) async fn next_turn(tx: &mut PgConnection, job: JobId) -> Result<i64> {
    let turn = sqlx::query_scalar(
        "SELECT 1 + coalesce(
             (SELECT turn FROM tasks WHERE state = 'queued' AND kind <> 'fetch' AND kind <> 'deliver'
                                       AND priority = j.priority ORDER BY turn LIMIT 1),
             (SELECT max(turn) FROM tasks WHERE state = 'running' AND priority = j.priority),
             0)
         FROM jobs j WHERE id = $1",
    );
    Ok(turn.bind(job.0).fetch_one(tx).await?)
}

/// Queues tasks in the given order. A task that replaces a finished one keeps its attempt count.
pub(super) async fn queue_tasks(
    tx: &mut PgConnection,
    job: JobId,
    tasks: Vec<NewTask>,
) -> Result<()> {
    let mut turn = next_turn(tx, job).await?;
    let mut tasks = tasks.into_iter().peekable();
    while tasks.peek().is_some() {
        let (mut kinds, mut positions, mut frames) = (Vec::new(), Vec::new(), Vec::new());
        let (mut specs, mut states, mut releases) = (Vec::new(), Vec::new(), Vec::new());
        let mut bytes = 0;
        while let Some(task) = tasks.next_if(|_| bytes < BATCH_BYTES) {
            let spec = to_json(&task.spec)?;
            bytes += spec.len();
            kinds.push(task.spec.kind());
            positions.push(task.position as i64);
            frames.push(task.frames.cast_signed());
            specs.push(spec);
            states.push(if task.waits { "waiting" } else { "queued" });
            releases.push(task.releases.map(|position| position as i64));
        }
        sqlx::query(
            "INSERT INTO tasks (job_id, kind, position, frames, spec, state, releases, turn, priority, build, codecs)
             SELECT $1, kind, position, frames, spec::json, state, releases, $2 + place - 1,
                    (SELECT priority FROM jobs WHERE id = $1),
                    (SELECT build FROM tasks WHERE job_id = $1 AND kind = 'probe'),
                    (SELECT string_to_array(settings->>'codec', ',') FROM jobs WHERE id = $1)
             FROM unnest($3::text[], $4::bigint[], $5::bigint[], $6::text[], $7::text[], $8::bigint[])
                  WITH ORDINALITY AS new (kind, position, frames, spec, state, releases, place)
             ON CONFLICT (job_id, kind, position) DO UPDATE
             SET state = excluded.state, spec = excluded.spec, releases = excluded.releases, turn = excluded.turn,
                 result = NULL, frames_done = 0, finished_at = NULL, rival_id = NULL",
        )
        .bind(job.0)
        .bind(turn)
        .bind(&kinds)
        .bind(positions)
        .bind(frames)
        .bind(specs)
        .bind(states)
        .bind(releases)
        .execute(&mut *tx)
        .await?;
        turn += kinds.len() as i64;
    }
    announce_tasks(tx).await
}
