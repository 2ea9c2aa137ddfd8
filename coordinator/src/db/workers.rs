//! The list of workers. It is for people to look at: no lease depends on it.

use std::time::Duration;

use protocol::{WorkerId, job::Worker, lease::WorkerInfo};
use sqlx::Row;

use super::{Columns, Db};
use crate::error::Result;

/// An idle worker is heard from with every claim, and a busy one with every heartbeat.
const SILENCE: Duration = Duration::from_secs(3 * protocol::lease::CLAIM_WAIT.as_secs());

impl Db {
    pub async fn note_worker(&self, worker: &WorkerInfo) -> Result<()> {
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
        sqlx::query("DELETE FROM workers WHERE last_seen_at < now() - make_interval(secs => $1)")
            .bind(SILENCE.as_secs_f64())
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
