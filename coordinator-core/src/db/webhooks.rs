//! The outbox of webhook calls that have not been delivered yet.

use std::time::Duration;

use protocol::JobId;
use sqlx::{PgConnection, Row, postgres::PgRow};
use uuid::Uuid;

use super::{Db, jobs::read_job, to_json};
use crate::error::Result;

pub struct WebhookCall {
    pub id: Uuid,
    pub job: JobId,
    pub url: String,
    pub body: String,
    /// The number of attempts, including this one.
    pub attempts: u32,
    /// The current Unix time.
    pub time: i64,
}

/// Queues a call whose body is the job as it is now. It runs in the transaction that ends the job.
pub(super) async fn queue_call(tx: &mut PgConnection, job: JobId, url: &str) -> Result<()> {
    let body = to_json(&read_job(tx, job).await?)?;
    sqlx::query("INSERT INTO webhooks (id, job_id, url, body) VALUES ($1, $2, $3, $4)")
        .bind(Uuid::now_v7())
        .bind(job.0)
        .bind(url)
        .bind(body)
        .execute(tx)
        .await?;
    Ok(())
}

impl Db {
    /// Claims up to `limit` calls that are due, and hides them from other coordinators for `duration`.
    pub async fn claim_calls(&self, limit: usize, duration: Duration) -> Result<Vec<WebhookCall>> {
        let rows = sqlx::query(
            "UPDATE webhooks SET attempts = attempts + 1, not_before = now() + make_interval(secs => $2)
             WHERE id = ANY (ARRAY(SELECT id FROM webhooks WHERE not_before <= now()
                                   ORDER BY not_before LIMIT $1 FOR UPDATE SKIP LOCKED))
             RETURNING *, extract(epoch FROM now())::bigint AS time",
        )
        .bind(limit as i64)
        .bind(duration.as_secs_f64())
        .fetch_all(&self.pool)
        .await?;
        let call = |row: PgRow| {
            Ok(WebhookCall {
                id: row.try_get("id")?,
                job: JobId(row.try_get("job_id")?),
                url: row.try_get("url")?,
                body: row.try_get("body")?,
                attempts: row.try_get::<i32, _>("attempts")?.cast_unsigned(),
                time: row.try_get("time")?,
            })
        };
        rows.into_iter().map(call).collect()
    }

    /// Schedules a retry of the call after `pause`, or deletes the call if that is `None`.
    pub async fn retry_or_delete_call(&self, id: Uuid, pause: Option<Duration>) -> Result<()> {
        let query = match pause {
            Some(pause) => sqlx::query(
                "UPDATE webhooks SET not_before = now() + make_interval(secs => $2) WHERE id = $1",
            )
            .bind(id)
            .bind(pause.as_secs_f64()),
            None => sqlx::query("DELETE FROM webhooks WHERE id = $1").bind(id),
        };
        query.execute(&self.pool).await?;
        Ok(())
    }
}
