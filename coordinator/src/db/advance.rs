//! Moves a job on when a phase ends: reads its results, asks [`flow`], and writes the answer.

use futures_util::TryStreamExt;
use protocol::{
    JobId,
    task::{ObjectRef, TaskResult, TaskSpec},
};
use sqlx::{PgConnection, Row};

use super::{Columns, announce_tasks, jobs::LockedJob, to_json};
use crate::{
    error::{Error, Result},
    flow::{self, Encoded, NewTask, Results, Step},
};

/// Tasks are inserted in statements of about this size: round trips against memory.
const BATCH_BYTES: usize = 128 << 10;

/// Takes the job's next step if it has no unfinished task. Returns the output if it is published.
pub(super) async fn advance(tx: &mut PgConnection, job: &LockedJob) -> Result<Option<ObjectRef>> {
    let unfinished = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM tasks WHERE job_id = $1 AND state <> 'done')",
    )
    .bind(job.id.0)
    .fetch_one(&mut *tx)
    .await?;
    if unfinished {
        return Ok(None);
    }
    let results = read_results(tx, job.id).await?;
    let warnings = to_json(&results.warnings())?;
    let step = flow::next_step(&job.input()?, job.phase, &results, job.elapsed);
    drop(results);

    sqlx::query("UPDATE jobs SET warnings = $2::json WHERE id = $1")
        .bind(job.id.0)
        .bind(warnings)
        .execute(&mut *tx)
        .await?;
    match step {
        Step::Run(phase, tasks) => {
            tracing::info!(job = %job.id, %phase, tasks = tasks.len(), "tasks queued");
            sqlx::query("UPDATE jobs SET phase = $2 WHERE id = $1")
                .bind(job.id.0)
                .bind(phase.as_str())
                .execute(&mut *tx)
                .await?;
            queue_tasks(tx, job.id, tasks).await?;
            Ok(None)
        }
        Step::Publish(output, report) => {
            sqlx::query(
                "UPDATE jobs SET state = 'succeeded', phase = 'done', output = $2::json, report = $3::json, finished_at = now()
                 WHERE id = $1",
            )
            .bind(job.id.0)
            .bind(to_json(&output)?)
            .bind(to_json(&report)?)
            .execute(&mut *tx)
            .await?;
            // The hashes of every picture have served. Who did what, and when, is kept.
            sqlx::query("UPDATE tasks SET spec = 'null', result = NULL WHERE job_id = $1")
                .bind(job.id.0)
                .execute(tx)
                .await?;
            Ok(Some(output))
        }
        Step::Fail(error) => job.stop(tx, Some(&error)).await.map(|()| None),
    }
}

async fn read_results(tx: &mut PgConnection, job: JobId) -> Result<Results> {
    let mut rows = sqlx::query(
        "SELECT result, attempt, worker_name, CASE kind WHEN 'encode' THEN spec END AS spec
         FROM tasks WHERE job_id = $1 ORDER BY kind, position",
    )
    .bind(job.0)
    .fetch(tx);
    let (mut probe, mut encoded, mut audio, mut stitch) = (None, Vec::new(), Vec::new(), None);
    let mut frames_verified = 0_u64;
    while let Some(row) = rows.try_next().await? {
        match row.json("result")? {
            TaskResult::Probe(result) => probe = Some(result),
            TaskResult::Encode(result) => {
                let TaskSpec::Encode(spec) = row.json("spec")? else {
                    return Err(Error::Internal(format!(
                        "an encode task of job {job} is of another kind"
                    )));
                };
                encoded.push(Encoded {
                    chunk: spec.chunk,
                    result,
                    worker: row.try_get("worker_name")?,
                    attempts: row.try_get::<i32, _>("attempt")?.cast_unsigned(),
                });
            }
            TaskResult::Audio(result) => audio.push(result),
            TaskResult::Stitch(result) => stitch = Some(result),
            TaskResult::Verify(result) => {
                frames_verified = frames_verified.saturating_add(result.frames)
            }
        }
    }
    let probe = probe.ok_or_else(|| Error::Internal(format!("job {job} has no probe")))?;
    Ok(Results {
        probe,
        encoded,
        audio,
        stitch,
        frames_verified,
    })
}

/// Queues tasks in the given order. One that replaces a finished task goes on counting its attempts.
pub(super) async fn queue_tasks(
    tx: &mut PgConnection,
    job: JobId,
    tasks: Vec<NewTask>,
) -> Result<()> {
    let mut tasks = tasks.into_iter().peekable();
    while tasks.peek().is_some() {
        let (mut kinds, mut positions, mut frames, mut specs) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut bytes = 0;
        while let Some(task) = tasks.next_if(|_| bytes < BATCH_BYTES) {
            let spec = to_json(&task.spec)?;
            bytes += spec.len();
            kinds.push(task.spec.kind());
            positions.push(task.position as i64);
            frames.push(task.frames.cast_signed());
            specs.push(spec);
        }
        sqlx::query(
            "INSERT INTO tasks (job_id, kind, position, frames, spec)
             SELECT $1, kind, position, frames, spec::json
             FROM unnest($2::text[], $3::bigint[], $4::bigint[], $5::text[]) AS new (kind, position, frames, spec)
             ON CONFLICT (job_id, kind, position) DO UPDATE
             SET state = 'queued', spec = excluded.spec, result = NULL, frames_done = 0, finished_at = NULL",
        )
        .bind(job.0)
        .bind(kinds)
        .bind(positions)
        .bind(frames)
        .bind(specs)
        .execute(&mut *tx)
        .await?;
    }
    announce_tasks(tx).await
}
