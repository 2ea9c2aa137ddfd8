//! The list of workers. No lease depends on it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use protocol::{
    JobId, WorkerId,
    job::{RunningTask, Worker},
    lease::Claim,
};
use sqlx::Row;

use super::{Columns, Db};
use crate::error::Result;

/// A worker that is silent for this long is removed from the list. An idle worker is seen at every
/// claim, and a busy one at every heartbeat.
const WORKER_TIMEOUT: Duration = Duration::from_secs(3 * protocol::lease::CLAIM_WAIT.as_secs());
/// A worker's row is written at most this often.
const WRITE_INTERVAL: Duration = Duration::from_secs(15);

/// For each worker, when this coordinator last wrote its row, and whether that write included `fps`.
#[derive(Default)]
pub(super) struct RecentWrites(Mutex<HashMap<WorkerId, (Instant, bool)>>);

impl RecentWrites {
    fn times(&self) -> MutexGuard<'_, HashMap<WorkerId, (Instant, bool)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// If the row was written recently, whether that write included `fps`.
    fn fresh(&self, id: WorkerId) -> Option<bool> {
        let &(time, has_speed) = self.times().get(&id)?;
        (time.elapsed() < WRITE_INTERVAL).then_some(has_speed)
    }
}

impl Db {
    pub async fn record_worker(&self, Claim { worker, fps, .. }: &Claim) -> Result<()> {
        // Skip the write if there was a recent one, unless this claim has the `fps` that it lacked.
        if self.recent_writes.fresh(worker.id) >= Some(fps.is_some()) {
            return Ok(());
        }
        sqlx::query(
            "INSERT INTO workers (id, name, slots, threads, cpu, build, fps, codecs) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
             ON CONFLICT (id) DO UPDATE SET last_seen_at = now(), fps = coalesce($7, workers.fps)",
        )
        .bind(worker.id.0)
        .bind(&worker.name)
        .bind(i64::from(worker.slots))
        .bind(i64::from(worker.threads))
        .bind(&worker.cpu)
        .bind(&worker.build)
        .bind(fps)
        .bind(worker.codec_names())
        .execute(&self.pool)
        .await?;
        self.recent_writes
            .times()
            .insert(worker.id, (Instant::now(), fps.is_some()));
        Ok(())
    }

    pub async fn record_busy_worker(&self, id: WorkerId) -> Result<()> {
        if self.recent_writes.fresh(id).is_none() {
            let update = sqlx::query("UPDATE workers SET last_seen_at = now() WHERE id = $1");
            if update.bind(id.0).execute(&self.pool).await?.rows_affected() > 0 {
                self.recent_writes
                    .times()
                    .insert(id, (Instant::now(), false));
            }
        }
        Ok(())
    }

    /// The tasks that each worker holds, oldest first.
    async fn running_tasks(&self) -> Result<HashMap<WorkerId, Vec<RunningTask>>> {
        let rows = sqlx::query(
            "SELECT worker_id, job_id, name, source, kind, position, frames, frames_done, t.started_at
             FROM tasks t, LATERAL (SELECT name, source FROM jobs WHERE id = job_id LIMIT 1) j
             WHERE state = 'running' AND worker_id IS NOT NULL ORDER BY t.started_at, t.id",
        )
        .fetch_all(&self.pool)
        .await?;
        let mut tasks = HashMap::<_, Vec<_>>::new();
        for row in rows {
            let worker = WorkerId(row.try_get("worker_id")?);
            tasks.entry(worker).or_default().push(RunningTask {
                job: JobId(row.try_get("job_id")?),
                name: row.try_get("name")?,
                source: row.try_get("source")?,
                kind: row.try_get("kind")?,
                position: row.try_get::<i32, _>("position")?.cast_unsigned(),
                frames: row.count("frames")?,
                frames_done: row.count("frames_done")?,
                started_at: row.time("started_at")?.unwrap_or_default(),
            });
        }
        Ok(tasks)
    }

    pub async fn workers(&self) -> Result<Vec<Worker>> {
        let mut running = self.running_tasks().await?;
        let rows = sqlx::query("SELECT * FROM workers ORDER BY name, id")
            .fetch_all(&self.pool)
            .await?;
        let worker = |row: sqlx::postgres::PgRow| {
            let id = WorkerId(row.try_get("id")?);
            let tasks = running.remove(&id).unwrap_or_default();
            Ok(Worker {
                id,
                name: row.try_get("name")?,
                slots: row.count("slots")? as u32,
                threads: row.count("threads")? as u32,
                cpu: row.try_get("cpu")?,
                running: tasks.len() as u32,
                tasks,
                fps: row.try_get("fps")?,
                last_seen_at: row.time("last_seen_at")?.unwrap_or_default(),
            })
        };
        rows.into_iter().map(worker).collect()
    }

    pub async fn forget_worker(&self, id: WorkerId) -> Result<()> {
        sqlx::query("DELETE FROM workers WHERE id = $1")
            .bind(id.0)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    pub async fn forget_silent_workers(&self) -> Result<()> {
        self.recent_writes
            .times()
            .retain(|_, (time, _)| time.elapsed() < WRITE_INTERVAL);
        sqlx::query("DELETE FROM workers WHERE last_seen_at < now() - make_interval(secs => $1)")
            .bind(WORKER_TIMEOUT.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
