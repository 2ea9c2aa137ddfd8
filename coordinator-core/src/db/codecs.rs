//! Warns of jobs that no worker can do, for want of an encoder.

use protocol::{Notice, Settings};
use sqlx::Row;

use super::{Columns, Db, to_json};
use crate::error::Result;

impl Db {
    /// Gives a warning to each unfinished job that needs a codec that all present workers lack. The
    /// job goes on waiting, since such a worker may yet start. Its next phase removes the warning.
    pub async fn warn_of_missing_encoders(&self) -> Result<()> {
        let rows = sqlx::query(
            "WITH present AS MATERIALIZED (SELECT DISTINCT codecs FROM workers)
             SELECT id, settings, warnings FROM jobs
             WHERE finished_at IS NULL AND phase NOT IN ('fetch', 'deliver')
               AND (SELECT NOT bool_or(codecs @> string_to_array(settings->>'codec', ',')) FROM present)",
        )
        .fetch_all(&self.pool)
        .await?;
        for row in rows {
            let codec = row.json::<Settings>("settings")?.codec;
            let message = format!(
                "no worker can encode {codec}, so the job waits for one; \
                 a worker's FFmpeg needs libx264 for h264, and libsvtav1 and libdav1d for av1"
            );
            let warning = Notice::new(Notice::NO_CAPABLE_WORKER, message);
            let mut warnings: Vec<Notice> = row.json("warnings")?;
            if warnings.contains(&warning) {
                continue;
            }
            let (job, before) = (row.try_get::<uuid::Uuid, _>("id")?, to_json(&warnings)?);
            tracing::warn!(%job, "{warning}");
            warnings.push(warning);
            // If the job has moved on meanwhile, its new warnings stand.
            sqlx::query(
                "UPDATE jobs SET warnings = $2::json WHERE id = $1 AND warnings::text = $3 AND finished_at IS NULL",
            )
            .bind(job)
            .bind(to_json(&warnings)?)
            .bind(before)
            .execute(&self.pool)
            .await?;
        }
        Ok(())
    }
}
