//! Uploaded sources.

use protocol::{JobId, SourceId, object::ObjectRef};
use sqlx::Row;

use super::{Columns, Db};
use crate::error::{Error, Result};

impl Db {
    /// Records an upload and returns its id. If an earlier upload has the same idempotency `key`,
    /// returns that one's id, or fails if its bytes differ.
    pub async fn add_source(
        &self,
        id: SourceId,
        object: &ObjectRef,
        name: Option<&str>,
        key: Option<&str>,
    ) -> Result<SourceId> {
        let source = sqlx::query_scalar(
            "INSERT INTO sources AS s (id, bytes, checksum, idempotency_key, name) VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (idempotency_key) DO UPDATE SET bytes = s.bytes WHERE (s.bytes, s.checksum) = ($2, $3)
             RETURNING id",
        )
        .bind(id.0)
        .bind(object.size.cast_signed())
        .bind(object.checksum.map(u64::cast_signed))
        .bind(key)
        .bind(name)
        .fetch_optional(&self.pool)
        .await?;
        source.map(SourceId).ok_or(Error::KeyReused)
    }

    /// Deletes a source that no unfinished job needs. Returns the failed and cancelled jobs that
    /// can now never be retried.
    pub async fn delete_source(&self, id: SourceId) -> Result<Vec<JobId>> {
        let mut tx = self.pool.begin().await?;
        // Waits for any job that is being created or retried, so that the next query sees it.
        sqlx::query("SELECT FROM sources WHERE id = $1 FOR UPDATE")
            .bind(id.0)
            .fetch_optional(&mut *tx)
            .await?
            .ok_or(Error::NotFound("source"))?;
        let rows =
            sqlx::query("SELECT id, state FROM jobs WHERE source_id = $1 AND state <> 'succeeded'")
                .bind(id.0)
                .fetch_all(&mut *tx)
                .await?;
        let mut unretryable = Vec::new();
        for row in rows {
            let job = JobId(row.try_get("id")?);
            if !row.variant::<protocol::job::JobState>("state")?.has_ended() {
                return Err(Error::SourceInUse(job));
            }
            unretryable.push(job);
        }
        sqlx::query("DELETE FROM sources WHERE id = $1")
            .bind(id.0)
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        Ok(unretryable)
    }
}
