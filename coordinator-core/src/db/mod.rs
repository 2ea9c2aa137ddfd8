//! All SQL. Times come from the database's clock, so the coordinators' clocks need not agree.
//!
//! Row locks are always taken in the order source, job, task. A transaction that changes a job's
//! state or phase, or more than one of its tasks, first locks the job's row.

mod advance;
mod codecs;
mod jobs;
mod leases;
mod locked;
mod outputs;
mod queue;
mod search;
mod sources;
mod stats;
mod sweep;
mod timeline;
mod webhooks;
mod workers;

use std::time::Duration;

use bytes::{BufMut, BytesMut};
use chrono::{DateTime, SecondsFormat, Utc};
use protocol::trace::Parent;
use serde::{Serialize, de::DeserializeOwned};
use sqlx::{
    Connection, Executor, PgConnection, PgPool, Row, SqlSafeStr,
    migrate::{Migration, MigrationType, Migrator},
    postgres::{PgConnectOptions, PgListener, PgPoolOptions, PgRow},
};

pub use self::{
    jobs::NewJob,
    outputs::Side,
    queue::{Claimed, Queue},
    stats::ClusterStats,
    webhooks::WebhookCall,
};
use crate::error::{Error, Result, StartError};

/// Listed here so that the build does not need sqlx's macros. A test compares the list with the folder.
const MIGRATIONS: &[(&str, &str)] = &[
    (
        "0001_jobs_and_tasks",
        include_str!("../../../migrations/0001_jobs_and_tasks.sql"),
    ),
    (
        "0002_fair_queue_and_transfers",
        include_str!("../../../migrations/0002_fair_queue_and_transfers.sql"),
    ),
    (
        "0003_traces_history_and_packages",
        include_str!("../../../migrations/0003_traces_history_and_packages.sql"),
    ),
    (
        "0004_source_tracks",
        include_str!("../../../migrations/0004_source_tracks.sql"),
    ),
    (
        "0005_codecs",
        include_str!("../../../migrations/0005_codecs.sql"),
    ),
    (
        "0006_thumbnails",
        include_str!("../../../migrations/0006_thumbnails.sql"),
    ),
];

/// Forces index scans. Postgres caches query plans, and the queue can grow a thousandfold before
/// its statistics are updated, so a plan made for a small table would be very slow. Every statement
/// is written for an index, so no other plan is worth considering.
const SESSION_SETTINGS: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan";
/// A pooled connection that has been idle for longer than this is pinged before use.
const PING_AFTER_IDLE: Duration = Duration::from_millis(200);

const TASKS_CHANNEL: &str = "reelmill_tasks";
const MAX_CONNECTIONS: u32 = 10;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Db {
    pool: PgPool,
    recent_writes: workers::RecentWrites,
}

impl Db {
    /// Connects and migrates. An advisory lock serializes coordinators that start together.
    pub async fn connect(options: PgConnectOptions) -> Result<Self, StartError> {
        // Connect directly: the pool would report a timeout instead of the cause.
        let mut connection =
            tokio::time::timeout(CONNECT_TIMEOUT, PgConnection::connect_with(&options))
                .await
                .unwrap_or_else(|elapsed| Err(sqlx::Error::Io(elapsed.into())))
                .map_err(StartError::Database)?;
        let migrations = (1..).zip(MIGRATIONS).map(|(version, &(name, sql))| {
            Migration::new(
                version,
                name.into(),
                MigrationType::Simple,
                sql.into_sql_str(),
                false,
            )
        });
        let migrator = Migrator::with_migrations(migrations.collect());
        migrator
            .run(&mut connection)
            .await
            .map_err(StartError::Migration)?;
        connection.close().await.map_err(StartError::Database)?;

        let pool = PgPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .acquire_timeout(CONNECT_TIMEOUT)
            .after_connect(|connection, _| {
                Box::pin(async move { connection.execute(SESSION_SETTINGS).await.map(drop) })
            })
            .test_before_acquire(false)
            .before_acquire(|connection, about| {
                Box::pin(async move {
                    Ok(about.idle_for < PING_AFTER_IDLE || connection.ping().await.is_ok())
                })
            });
        Ok(Self {
            pool: pool.connect_lazy_with(options),
            recent_writes: workers::RecentWrites::default(),
        })
    }

    pub async fn ping(&self) -> Result<()> {
        Ok(self.pool.acquire().await?.ping().await?)
    }

    /// Calls `wake` whenever any coordinator queues tasks, until the database fails.
    pub async fn listen(&self, wake: impl Fn()) -> Result<()> {
        let mut listener = PgListener::connect_with(&self.pool).await?;
        listener.listen(TASKS_CHANNEL).await?;
        loop {
            wake();
            listener.recv().await?;
        }
    }
}

/// Tells all coordinators that there are tasks to claim, once the transaction commits.
async fn announce_tasks(tx: &mut PgConnection) -> Result<()> {
    sqlx::query("SELECT pg_notify($1, '')")
        .bind(TASKS_CHANNEL)
        .execute(tx)
        .await?;
    Ok(())
}

/// Serializes a value for a `json` column. sqlx's own binding would convert it through `jsonb`.
fn to_json(value: &impl Serialize) -> Result<String> {
    // Not `to_string`: see "The release profile" in docs/development.md.
    let mut writer = BytesMut::new().writer();
    serde_json::to_writer(&mut writer, value).map_err(internal)?;
    String::from_utf8(writer.into_inner().into()).map_err(internal)
}

fn internal(error: impl ToString) -> Error {
    Error::Internal(error.to_string())
}

/// Reads the column types that sqlx does not map by itself.
trait Columns {
    fn json<T: DeserializeOwned>(&self, column: &str) -> Result<T>;
    fn optional_json<T: DeserializeOwned>(&self, column: &str) -> Result<Option<T>>;
    /// An enum, from its name in JSON.
    fn variant<T: DeserializeOwned>(&self, column: &str) -> Result<T>;
    /// A `bigint` that is never negative.
    fn count(&self, column: &str) -> Result<u64>;
    /// A `float8` of seconds. Null and negative values become zero.
    fn duration(&self, column: &str) -> Result<Duration>;
    fn time(&self, column: &str) -> Result<Option<String>>;
    fn trace(&self) -> Result<Option<Parent>>;
}

impl Columns for PgRow {
    fn json<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        let value = self.optional_json(column)?;
        value.ok_or_else(|| Error::Internal(format!("{column} is null")))
    }

    fn optional_json<T: DeserializeOwned>(&self, column: &str) -> Result<Option<T>> {
        // A `json` value is sent as its text. sqlx's own `Json` would parse it with `from_slice`:
        // see "The release profile" in docs/development.md.
        let text: Option<&str> = self.try_get_unchecked(column)?;
        (text.map(serde_json::from_str).transpose())
            .map_err(|error| Error::Internal(format!("{column}: {error}")))
    }

    fn variant<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        serde_json::from_value(self.try_get::<&str, _>(column)?.into())
            .map_err(|error| Error::Internal(format!("{column}: {error}")))
    }

    fn count(&self, column: &str) -> Result<u64> {
        Ok(self.try_get::<i64, _>(column)?.max(0).cast_unsigned())
    }

    fn duration(&self, column: &str) -> Result<Duration> {
        let seconds: Option<f64> = self.try_get(column)?;
        Ok(Duration::try_from_secs_f64(seconds.unwrap_or(0.0)).unwrap_or_default())
    }

    fn trace(&self) -> Result<Option<Parent>> {
        let text: Option<&str> = self.try_get("traceparent")?;
        Ok(text.and_then(|text| text.parse().ok()))
    }

    fn time(&self, column: &str) -> Result<Option<String>> {
        let time: Option<DateTime<Utc>> = self.try_get(column)?;
        Ok(time.map(|time| time.to_rfc3339_opts(SecondsFormat::Millis, true)))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_migration_is_compiled_in_and_in_order() {
        let folder =
            std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../migrations")).unwrap();
        let mut files: Vec<String> = folder
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        files.sort();
        let listed: Vec<String> = super::MIGRATIONS
            .iter()
            .map(|(name, _)| format!("{name}.sql"))
            .collect();
        assert_eq!(files, listed);
    }
}
