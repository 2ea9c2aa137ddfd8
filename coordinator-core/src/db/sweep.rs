//! Garbage collection queries: expired jobs and sources, and orphaned objects.

use std::time::Duration;

use protocol::{JobId, SourceId};
use uuid::Uuid;

use super::Db;
use crate::{
    error::Result,
    store::keys::{self, Owner},
};

impl Db {
    /// Deletes one job that ended longer than `retention` ago.
    pub async fn expire_job(&self, retention: Duration) -> Result<Option<JobId>> {
        let id = sqlx::query_scalar(
            "DELETE FROM jobs WHERE id = (SELECT id FROM jobs WHERE finished_at < now() - make_interval(secs => $1)
                                          LIMIT 1 FOR UPDATE SKIP LOCKED)
             RETURNING id",
        );
        Ok(id
            .bind(retention.as_secs_f64())
            .fetch_optional(&self.pool)
            .await?
            .map(JobId))
    }

    /// Deletes one source that is older than `retention` and that no job refers to.
    pub async fn expire_source(&self, retention: Duration) -> Result<Option<SourceId>> {
        let mut tx = self.pool.begin().await?;
        let id: Option<Uuid> = sqlx::query_scalar(
            "SELECT id FROM sources s
             WHERE created_at < now() - make_interval(secs => $1) AND NOT EXISTS (SELECT FROM jobs WHERE source_id = s.id)
             LIMIT 1 FOR UPDATE SKIP LOCKED",
        )
        .bind(retention.as_secs_f64())
        .fetch_optional(&mut *tx)
        .await?;
        // Check again now that the row is locked, and no new job can refer to the source.
        let deleted = sqlx::query_scalar(
            "DELETE FROM sources WHERE id = $1 AND NOT EXISTS (SELECT FROM jobs WHERE source_id = $1) RETURNING id",
        );
        let deleted = deleted.bind(id).fetch_optional(&mut *tx).await?;
        tx.commit().await?;
        Ok(deleted.map(SourceId))
    }

    /// The keys that no source or job refers to. An object whose owner is older than the database
    /// is never an orphan, so a coordinator that is given the wrong database does not empty the
    /// store.
    pub async fn orphans(&self, keys: &[String]) -> Result<Vec<String>> {
        let known = keys.iter().filter_map(|key| {
            let (Owner::Source(SourceId(id)) | Owner::Task(JobId(id), _)) = keys::owner(key)?;
            let (seconds, nanoseconds) = id.get_timestamp()?.to_unix();
            Some((
                key.as_str(),
                (id, Duration::new(seconds, nanoseconds).as_secs_f64()),
            ))
        });
        let (keys, (ids, times)): (Vec<_>, (Vec<_>, Vec<_>)) = known.unzip();
        let orphans = sqlx::query_scalar(
            "SELECT key FROM unnest($1::text[], $2::uuid[], $3::float8[]) AS object (key, owner, made)
             WHERE to_timestamp(made) > (SELECT min(installed_on) FROM _sqlx_migrations)
               AND (SELECT true FROM sources WHERE id = owner) IS NULL
               AND (SELECT output IS NULL OR key IN (output->>'key', thumbnails->>'key')
                    FROM jobs WHERE id = owner) IS NOT TRUE",
        );
        Ok(orphans
            .bind(keys)
            .bind(ids)
            .bind(times)
            .fetch_all(&self.pool)
            .await?)
    }
}
