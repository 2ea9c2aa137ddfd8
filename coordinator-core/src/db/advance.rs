//! Advances a job when a phase ends: reads its results, asks [`flow`] for the next step, and stores
//! that.

use std::time::Duration;

use futures_util::TryStreamExt;
use protocol::{
    JobId, TaskId,
    job::{JobState, Phase},
    task::{TaskResult, TaskSpec},
    trace::Span,
};
use sqlx::{PgConnection, PgExecutor, Row};

use super::{Columns, Db, locked::LockedJob, outputs::publish, queue::queue_tasks, to_json};
use crate::{
    error::{Error, Result},
    flow::{self, Encoded, Results, Step},
};

impl Db {
    /// Takes the job's next step if it has no unfinished task. If that publishes it, returns the keys
    /// of the objects to keep.
    ///
    /// It is called after each result is committed. So if the last two tasks finish together, at
    /// least one of the two calls sees both results.
    pub async fn advance(&self, job: JobId) -> Result<Option<Vec<String>>> {
        if has_unfinished_tasks(&self.pool, job).await? {
            return Ok(None);
        }
        let mut tx = self.pool.begin().await?;
        let job = LockedJob::lock(&mut tx, job).await?;
        let Some(job) = job.filter(|job| !job.state.has_ended()) else {
            return Ok(None);
        };
        if has_unfinished_tasks(&mut *tx, job.id).await? {
            return Ok(None);
        }
        let kept = take_step(&mut tx, &job).await?;
        tx.commit().await?;
        Ok(kept)
    }

    /// The unfinished jobs whose tasks are all done, and which therefore need advancing.
    pub async fn idle_jobs(&self) -> Result<Vec<JobId>> {
        let jobs = sqlx::query_scalar(
            "SELECT id FROM jobs WHERE finished_at IS NULL
               AND (SELECT true FROM tasks WHERE job_id = jobs.id AND state <> 'done' LIMIT 1) IS NULL",
        );
        Ok(jobs
            .fetch_all(&self.pool)
            .await?
            .into_iter()
            .map(JobId)
            .collect())
    }

    /// Restarts from the probe each job that has been idle for `timeout` because, of the workers
    /// that have its codecs, only those of other builds are left, as happens after an upgrade.
    pub async fn restart_stranded_jobs(&self, timeout: Duration) -> Result<()> {
        let stranded: Vec<(uuid::Uuid, i64)> = sqlx::query_as(
            "WITH present AS MATERIALIZED (SELECT DISTINCT build, codecs FROM workers)
             SELECT j.id, probe.id FROM jobs j,
                    LATERAL (SELECT id, build, codecs FROM tasks WHERE job_id = j.id AND kind = 'probe' LIMIT 1) probe
             WHERE j.finished_at IS NULL AND j.phase IN ('survey', 'encode', 'stitch', 'verify')
               AND CASE WHEN (SELECT bool_and(build <> probe.build) FROM present
                              WHERE (probe.codecs <@ codecs) IS NOT FALSE) THEN
                       (SELECT max(greatest(lease_expires_at, created_at)) FROM tasks WHERE job_id = j.id)
                       < now() - make_interval(secs => $1)
                   END",
        )
        .bind(timeout.as_secs_f64())
        .fetch_all(&self.pool)
        .await?;
        for (job, probe) in stranded {
            let mut tx = self.pool.begin().await?;
            if let Some(job) = LockedJob::lock(&mut tx, JobId(job)).await?
                && !job.state.has_ended()
                && job.rewind(&mut tx, TaskId(probe), None).await?
            {
                job.log(|| {
                    tracing::warn!("no worker of the job's build is left, so it starts again")
                });
            }
            tx.commit().await?;
        }
        Ok(())
    }
}

async fn has_unfinished_tasks(db: impl PgExecutor<'_>, job: JobId) -> Result<bool> {
    let found = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM tasks WHERE job_id = $1 AND state <> 'done')",
    );
    Ok(found.bind(job.0).fetch_one(db).await?)
}

async fn take_step(tx: &mut PgConnection, job: &LockedJob) -> Result<Option<Vec<String>>> {
    let mut planning =
        matches!(job.phase, Phase::Probe | Phase::Survey).then(|| Span::new("plan", job.trace));
    let (input, results) = (job.input()?, read_results(tx, job.id).await?);
    let warnings = to_json(&results.warnings(&input.settings))?;
    let step = flow::next_step(&input, job.phase, &results, job.elapsed);
    if let (Some(span), Step::Run(_, tasks), Some(probe)) = (&mut planning, &step, &results.probe) {
        (span
            .text("job", job.id)
            .text("worker", "coordinator")
            .count("tasks", tasks.len() as u64))
        .count("frames", probe.index.times.len() as u64)
        .count("bytes", probe.packets.size);
    }
    record_source(tx, job, &results).await?;
    drop(results);

    sqlx::query("UPDATE jobs SET warnings = $2::json WHERE id = $1")
        .bind(job.id.0)
        .bind(warnings)
        .execute(&mut *tx)
        .await?;
    match step {
        Step::Run(phase, tasks) => {
            job.log(|| tracing::info!(%phase, tasks = tasks.len(), "tasks queued"));
            job.set_phase(tx, phase).await?;
            queue_tasks(tx, job.id, tasks).await?;
            Ok(None)
        }
        Step::Publish(publication) => {
            publish(tx, job.id, &publication).await?;
            job.log(|| tracing::info!(bytes = publication.output.size, "job succeeded"));
            job.announce_end(tx, JobState::Succeeded, None).await?;
            let kept = [Some(publication.output), publication.thumbnails];
            Ok(Some(
                kept.into_iter()
                    .flatten()
                    .map(|object| object.key)
                    .collect(),
            ))
        }
        Step::Fail(error) => job.stop(tx, Some(&error)).await.map(|()| None),
    }
}

/// Copies what a phase has learnt of the source into the job's row, which outlasts the results.
async fn record_source(tx: &mut PgConnection, job: &LockedJob, results: &Results) -> Result<()> {
    let update = match (job.phase, &results.fetched, &results.probe) {
        (Phase::Fetch, Some(source), _) => {
            sqlx::query("UPDATE jobs SET source_bytes = $1 WHERE id = $2")
                .bind(source.size.cast_signed())
        }
        (Phase::Probe, _, Some(probe)) => {
            sqlx::query("UPDATE jobs SET source_tracks = $1::json WHERE id = $2")
                .bind(to_json(&probe.tracks)?)
        }
        _ => return Ok(()),
    };
    update.bind(job.id.0).execute(tx).await?;
    Ok(())
}

async fn read_results(tx: &mut PgConnection, job: JobId) -> Result<Results> {
    let mut rows = sqlx::query(
        "SELECT result, attempt, worker_name, CASE kind WHEN 'encode' THEN spec END AS spec
         FROM tasks WHERE job_id = $1 ORDER BY kind, position",
    )
    .bind(job.0)
    .fetch(tx);
    let mut results = Results::default();
    while let Some(row) = rows.try_next().await? {
        match row.json("result")? {
            TaskResult::Fetch(source) => results.fetched = Some(source),
            TaskResult::Probe(result) => results.probe = Some(result),
            TaskResult::Survey(result) => results.surveyed.push(result),
            TaskResult::Encode(result) => {
                let TaskSpec::Encode(spec) = row.json("spec")? else {
                    return Err(Error::Internal(format!(
                        "an encode task of job {job} is of another kind"
                    )));
                };
                results.encoded.push(Encoded {
                    chunk: spec.chunk,
                    params: spec.params,
                    result: *result,
                    worker: row.try_get("worker_name")?,
                    attempts: row.try_get::<i32, _>("attempt")?.cast_unsigned(),
                });
            }
            TaskResult::Audio(result) => results.audio.push(result),
            TaskResult::VerifyAudio {} => {}
            TaskResult::Stitch(result) => results.stitch = Some(result),
            TaskResult::Verify(result) => {
                results.frames_verified = results.frames_verified.saturating_add(result.frames)
            }
            TaskResult::VerifyPackage {} | TaskResult::Deliver {} => {}
        }
    }
    Ok(results)
}
