//! Uploaded sources.

use protocol::{JobId, SourceId, job::Source};
use sqlx::Row;

use super::{Columns, Db};
use crate::error::{Error, Result};

impl Db {
    pub async fn add_source(&self, source: &Source) -> Result<()> {
        sqlx::query("INSERT INTO sources (id, bytes) VALUES ($1, $2)")
            .bind(source.id.0)
            .bind(source.bytes.cast_signed())
            .execute(&self.pool)
            .await?;
        Ok(())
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
        let mut stranded = Vec::new();
        for row in rows {
            let job = JobId(row.try_get("id")?);
            if !row.variant::<protocol::job::JobState>("state")?.has_ended() {
                return Err(Error::SourceInUse(job));
            }
            stranded.push(job);
        }
        sqlx::query("DELETE FROM sources WHERE id = $1")
            .bind(id.0)
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        Ok(stranded)
    }
}
