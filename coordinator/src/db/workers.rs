//! The list of workers. No lease depends on it.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use protocol::{WorkerId, job::Worker, lease::WorkerInfo};
use sqlx::Row;

use super::{Columns, Db};
use crate::error::Result;

/// An idle worker is heard from with every claim, and a busy one with every heartbeat.
const SILENCE: Duration = Duration::from_secs(3 * protocol::lease::CLAIM_WAIT.as_secs());
/// A worker's row is written at most this often.
const NOTE_INTERVAL: Duration = Duration::from_secs(15);

/// When this coordinator last wrote each worker's row.
#[derive(Default)]
pub(super) struct Noted(Mutex<HashMap<WorkerId, Instant>>);

impl Noted {
    fn times(&self) -> MutexGuard<'_, HashMap<WorkerId, Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_fresh(&self, id: WorkerId) -> bool {
        self.times()
            .get(&id)
            .is_some_and(|time| time.elapsed() < NOTE_INTERVAL)
    }
}

impl Db {
    pub async fn note_worker(&self, worker: &WorkerInfo) -> Result<()> {
        if self.noted.is_fresh(worker.id) {
            return Ok(());
        }
        sqlx::query(
            "INSERT INTO workers (id, name, slots, threads, cpu, build) VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (id) DO UPDATE SET last_seen_at = now()",
        )
        .bind(worker.id.0)
        .bind(&worker.name)
        .bind(i64::from(worker.slots))
        .bind(i64::from(worker.threads))
        .bind(&worker.cpu)
        .bind(&worker.build)
        .execute(&self.pool)
        .await?;
        self.noted.times().insert(worker.id, Instant::now());
        Ok(())
    }

    pub async fn note_busy_worker(&self, id: WorkerId) -> Result<()> {
        if !self.noted.is_fresh(id) {
            let noted = sqlx::query("UPDATE workers SET last_seen_at = now() WHERE id = $1");
            noted.bind(id.0).execute(&self.pool).await?;
            self.noted.times().insert(id, Instant::now());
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
            .retain(|_, time| time.elapsed() < NOTE_INTERVAL);
        sqlx::query("DELETE FROM workers WHERE last_seen_at < now() - make_interval(secs => $1)")
            .bind(SILENCE.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
