//! The list of workers. No lease depends on it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use protocol::{WorkerId, job::Worker, lease::Claim};
use sqlx::Row;

use super::{Columns, Db};
use crate::error::Result;

/// An idle worker is heard from with every claim, and a busy one with every heartbeat.
const SILENCE: Duration = Duration::from_secs(3 * protocol::lease::CLAIM_WAIT.as_secs());
/// A worker's row is written at most this often.
const NOTE_INTERVAL: Duration = Duration::from_secs(15);

/// When this coordinator last wrote each worker's row, and whether with a speed.
#[derive(Default)]
pub(super) struct Noted(Mutex<HashMap<WorkerId, (Instant, bool)>>);

impl Noted {
    fn times(&self) -> MutexGuard<'_, HashMap<WorkerId, (Instant, bool)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the row has a speed, if it is fresh.
    fn fresh(&self, id: WorkerId) -> Option<bool> {
        let &(time, has_speed) = self.times().get(&id)?;
        (time.elapsed() < NOTE_INTERVAL).then_some(has_speed)
    }
}

impl Db {
    pub async fn note_worker(&self, Claim { worker, fps, .. }: &Claim) -> Result<()> {
        if self.noted.fresh(worker.id) >= Some(fps.is_some()) {
            return Ok(());
        }
        sqlx::query(
            "INSERT INTO workers (id, name, slots, threads, cpu, build, fps) VALUES ($1, $2, $3, $4, $5, $6, $7)
             ON CONFLICT (id) DO UPDATE SET last_seen_at = now(), fps = coalesce($7, workers.fps)",
        )
        .bind(worker.id.0)
        .bind(&worker.name)
        .bind(i64::from(worker.slots))
        .bind(i64::from(worker.threads))
        .bind(&worker.cpu)
        .bind(&worker.build)
        .bind(fps)
        .execute(&self.pool)
        .await?;
        self.noted
            .times()
            .insert(worker.id, (Instant::now(), fps.is_some()));
        Ok(())
    }

    pub async fn note_busy_worker(&self, id: WorkerId) -> Result<()> {
        if self.noted.fresh(id).is_none() {
            let noted = sqlx::query("UPDATE workers SET last_seen_at = now() WHERE id = $1");
            if noted.bind(id.0).execute(&self.pool).await?.rows_affected() > 0 {
                self.noted.times().insert(id, (Instant::now(), false));
            }
        }
        Ok(())
    }

    pub async fn workers(&self) -> Result<Vec<Worker>> {
        let rows = sqlx::query(
            "SELECT w.*, (SELECT count(*) FROM tasks WHERE worker_id = w.id AND state = 'running') AS running
             FROM workers w ORDER BY name, id",
        )
        .fetch_all(&self.pool)
        .await?;
        let worker = |row: sqlx::postgres::PgRow| {
            Ok(Worker {
                id: WorkerId(row.try_get("id")?),
                name: row.try_get("name")?,
                slots: row.count("slots")? as u32,
                threads: row.count("threads")? as u32,
                cpu: row.try_get("cpu")?,
                running: row.count("running")? as u32,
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
        self.noted
            .times()
            .retain(|_, (time, _)| time.elapsed() < NOTE_INTERVAL);
        sqlx::query("DELETE FROM workers WHERE last_seen_at < now() - make_interval(secs => $1)")
            .bind(SILENCE.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
