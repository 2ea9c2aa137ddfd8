//! Creating, listing, cancelling, retrying and deleting jobs.

use protocol::{
    JobId, Settings, SourceId,
    job::{Job, JobState, Phase},
    object::ObjectRef,
    trace::Parent,
};
use sqlx::{PgConnection, Row, postgres::PgRow};

use super::{
    Columns, Db, announce_tasks,
    locked::LockedJob,
    queue::{next_turn, queue_tasks},
    search::Search,
    to_json,
};
use crate::{
    error::{Error, Result},
    flow,
};

/// The query for [`job_of`], with the given ending.
macro_rules! select_jobs {
    ($ending:literal) => {
        concat!(
            "SELECT id, source, name, traceparent, destination, webhook, priority, settings, state, phase, warnings, error,
                    source_bytes, source_tracks, output, created_at, started_at, finished_at, t.*
             FROM jobs, LATERAL (
                 SELECT coalesce(sum(frames) FILTER (WHERE kind = 'encode'), sum(frames) FILTER (WHERE kind = 'survey'), 0)::bigint AS frames,
                        coalesce(sum(frames) FILTER (WHERE kind = jobs.phase), 0)::bigint AS phase_frames,
                        coalesce(sum(frames_done) FILTER (WHERE kind = 'encode'), 0)::bigint AS encoded,
                        coalesce(sum(frames_done) FILTER (WHERE kind = jobs.phase), 0)::bigint AS phase_done,
                        coalesce(sum(frames_done) FILTER (WHERE is_recent), 0)::bigint AS recent,
                        extract(epoch FROM now() - min(started_at) FILTER (WHERE is_recent))::float8 AS recent_seconds
                 FROM (SELECT *, kind = 'encode' AND started_at >= jobs.started_at - interval '1 second' AS is_recent
                       FROM tasks WHERE job_id = jobs.id) tasks
             ) t ",
            $ending
        )
    };
}

fn job_of(row: &PgRow) -> Result<Job> {
    let (phase, frames) = (row.variant("phase")?, row.count("frames")?);
    let state = row.variant("state")?;
    let settings: Settings = row.json("settings")?;
    let progress = flow::progress(
        &settings,
        phase,
        row.count("phase_done")?,
        row.count("phase_frames")?,
    );
    // The speed is estimated only from frames encoded since the job was last started or retried.
    let recent = (row.count("recent")?, row.duration("recent_seconds")?);
    Ok(Job {
        id: JobId(row.try_get("id")?),
        state,
        phase,
        progress,
        seconds_left: flow::seconds_left(&settings, progress, frames, recent)
            .filter(|_| state == JobState::Running),
        name: row.try_get("name")?,
        trace_id: row.trace()?.map(|trace| trace.trace_id()),
        source: row.try_get("source")?,
        source_bytes: Some(row.count("source_bytes")?).filter(|&bytes| bytes > 0),
        source_tracks: row.optional_json("source_tracks")?.unwrap_or_default(),
        bytes: (row.optional_json("output")?).map(|output: ObjectRef| output.size),
        destination: row.try_get("destination")?,
        webhook: row.try_get("webhook")?,
        priority: row.try_get("priority")?,
        settings,
        frames: (!matches!(phase, Phase::Fetch | Phase::Probe)).then_some(frames),
        frames_encoded: row.count("encoded")?,
        warnings: row.json("warnings")?,
        error: row.optional_json("error")?,
        created_at: row.time("created_at")?.unwrap_or_default(),
        started_at: row.time("started_at")?,
        finished_at: row.time("finished_at")?,
    })
}

pub(super) async fn read_job(connection: &mut PgConnection, id: JobId) -> Result<Job> {
    let row = sqlx::query(select_jobs!("WHERE id = $1"))
        .bind(id.0)
        .fetch_optional(connection)
        .await?;
    job_of(&row.ok_or(Error::NotFound("job"))?)
}

/// A request whose fields have been checked.
pub struct NewJob {
    /// The source as the request gave it: the id of `upload`, or else a URL.
    pub source: String,
    pub upload: Option<SourceId>,
    pub destination: Option<String>,
    pub webhook: Option<String>,
    pub priority: i16,
    pub settings: Settings,
    pub idempotency_key: Option<String>,
    pub trace: Option<Parent>,
}

impl NewJob {
    fn is_request_for(&self, job: &Job) -> bool {
        (
            &self.source,
            &self.destination,
            &self.webhook,
            self.priority,
            &self.settings,
        ) == (
            &job.source,
            &job.destination,
            &job.webhook,
            job.priority,
            &job.settings,
        )
    }
}

/// Deletes any tasks that the job has, and queues its first.
async fn start(tx: &mut PgConnection, job: &LockedJob) -> Result<()> {
    sqlx::query("DELETE FROM tasks WHERE job_id = $1")
        .bind(job.id.0)
        .execute(&mut *tx)
        .await?;
    let (phase, task) = flow::first_task(&job.input()?);
    job.set_phase(tx, phase).await?;
    queue_tasks(tx, job.id, vec![task]).await
}

impl Db {
    /// Queues a job, or returns the earlier job with the same idempotency key. Fails if `limit`
    /// jobs are unfinished.
    pub async fn create_job(&self, new: &NewJob, limit: u32) -> Result<Job> {
        let mut tx = self.pool.begin().await?;
        if let Some(key) = &new.idempotency_key {
            // The lock makes a concurrent request with the same key wait, and then find this one's job.
            let lock = sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))");
            lock.bind(key).execute(&mut *tx).await?;
            let earlier = sqlx::query(select_jobs!("WHERE idempotency_key = $1")).bind(key);
            if let Some(row) = earlier.fetch_optional(&mut *tx).await? {
                return Some(job_of(&row)?)
                    .filter(|job| new.is_request_for(job))
                    .ok_or(Error::KeyReused);
            }
        }
        let unfinished = sqlx::query_scalar("SELECT count(*) FROM jobs WHERE finished_at IS NULL");
        if i64::from(limit) <= unfinished.fetch_one(&mut *tx).await? {
            return Err(Error::QueueFull(limit));
        }
        let (bytes, checksum): (i64, Option<i64>) = match new.upload {
            Some(id) => {
                sqlx::query_as("SELECT bytes, checksum FROM sources WHERE id = $1 FOR KEY SHARE")
                    .bind(id.0)
                    .fetch_optional(&mut *tx)
                    .await?
                    .ok_or_else(|| Error::UnknownSource(id.to_string()))?
            }
            None => (0, None),
        };
        let id = JobId::generate();
        sqlx::query(
            "INSERT INTO jobs (id, source, source_id, source_bytes, source_checksum, settings,
                               destination, webhook, priority, idempotency_key, traceparent, name)
             VALUES ($1, $2, $3, $4, $5, $6::json, $7, $8, $9, $10, $11, (SELECT name FROM sources WHERE id = $3))",
        )
        .bind(id.0)
        .bind(&new.source)
        .bind(new.upload.map(|id| id.0))
        .bind(bytes)
        .bind(checksum)
        .bind(to_json(&new.settings)?)
        .bind(&new.destination)
        .bind(&new.webhook)
        .bind(new.priority)
        .bind(&new.idempotency_key)
        .bind(new.trace.map(String::from))
        .execute(&mut *tx)
        .await?;
        let job = LockedJob::lock(&mut tx, id).await?;
        start(&mut tx, &job.ok_or(Error::NotFound("job"))?).await?;
        let job = read_job(&mut tx, id).await?;
        tx.commit().await?;
        Ok(job)
    }

    pub async fn job(&self, id: JobId) -> Result<Job> {
        read_job(&mut *self.pool.acquire().await?, id).await
    }

    /// Up to `limit` jobs older than `before`, newest first, filtered by `states`, `source` and
    /// `search` if given.
    pub async fn jobs(
        &self,
        before: Option<JobId>,
        limit: u32,
        states: Option<Vec<&str>>,
        source: Option<&str>,
        search: Option<&str>,
    ) -> Result<Vec<Job>> {
        let search = search.and_then(Search::new);
        let rows = sqlx::query(select_jobs!(
            "WHERE id < $1 AND (state = ANY ($3)) IS NOT FALSE AND (source = $4) IS NOT FALSE
               AND ($5::text[] IS NULL OR coalesce(name, CASE WHEN source LIKE '%://%' THEN source END) ~* ALL ($5)
                    OR strpos(id::text, $6) > 0 OR strpos(source, $6) > 0)
             ORDER BY id DESC LIMIT $2"
        ))
            .bind(before.map_or(uuid::Uuid::max(), |id| id.0))
            .bind(i64::from(limit))
            .bind(states)
            .bind(source)
            .bind(search.as_ref().map(|search| &search.words))
            .bind(search.as_ref().and_then(|search| search.id_part.as_deref()))
            .fetch_all(&self.pool)
            .await?;
        rows.iter().map(job_of).collect()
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
        job.input()?;

        let turn = next_turn(&mut tx, id).await?;
        let resumed = sqlx::query(
            "WITH stopped AS (SELECT min(turn) AS first, array_agg(releases) AS unreleased
                              FROM tasks WHERE job_id = $1 AND state = 'stopped')
             UPDATE tasks SET state = CASE WHEN kind IN ('survey', 'encode') AND position = ANY (unreleased) THEN 'waiting' ELSE 'queued' END,
                              turn = $2 + turn - first, failures = 0, not_before = now()
             FROM stopped WHERE job_id = $1 AND state = 'stopped'",
        )
        .bind(id.0)
        .bind(turn)
        .execute(&mut *tx)
        .await?;
        // If the fault is in the finished work itself, resuming would fail the same way, so start over.
        if job.state == JobState::Failed
            && (resumed.rows_affected() == 0 || job.phase == Phase::Verify)
        {
            start(&mut tx, &job).await?;
        }
        announce_tasks(&mut tx).await?;
        sqlx::query(
            "UPDATE jobs SET state = 'queued', error = NULL, started_at = NULL, finished_at = NULL WHERE id = $1",
        )
        .bind(id.0)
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
