//! Stores and reads what a successful job publishes: its output, report, package files and stills.

use base64::{Engine, engine::general_purpose::STANDARD};
use protocol::{
    Container, JobId, Settings,
    job::JobState,
    object::{Member, ObjectRef},
    report::Report,
};
use serde::Deserialize;
use sqlx::{PgConnection, Row, postgres::PgRow};

use super::{Columns, Db, to_json};
use crate::{
    error::{Error, Result},
    flow::Publication,
};

pub struct Output {
    pub object: ObjectRef,
    pub container: Container,
    pub has_thumbnails: bool,
    /// The job's `source` and `name`.
    pub source: String,
    pub name: Option<String>,
    /// The object in which the job's members lie: a package, or a single file's thumbnails.
    pub archive: ObjectRef,
}

/// Which image of a still: the source's frame or the output's.
#[derive(Clone, Copy, PartialEq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    Source,
    Output,
}

/// Marks a job as succeeded and stores its publication. The transaction must have locked the job's row.
pub(super) async fn publish(
    tx: &mut PgConnection,
    job: JobId,
    publication: &Publication,
) -> Result<()> {
    sqlx::query(
        "UPDATE jobs SET state = 'succeeded', phase = 'done', output = $2::json, report = $3::json, curve = $4::json,
                         thumbnails = $5::json, finished_at = now()
         WHERE id = $1",
    )
    .bind(job.0)
    .bind(to_json(&publication.output)?)
    .bind(to_json(&publication.report)?)
    .bind(to_json(&publication.curve)?)
    .bind(publication.thumbnails.as_ref().map(to_json).transpose()?)
    .execute(&mut *tx)
    .await?;
    let members = publication.members.iter();
    let column = |of: fn(&Member) -> u64| {
        members
            .clone()
            .map(of)
            .map(u64::cast_signed)
            .collect::<Vec<_>>()
    };
    sqlx::query("INSERT INTO members SELECT $1, * FROM unnest($2::text[], $3::bigint[], $4::bigint[], $5::bigint[])")
        .bind(job.0)
        .bind(&publication.report.files)
        .bind(column(|member| member.offset))
        .bind(column(|member| member.size))
        .bind(column(|member| member.checksum))
        .execute(&mut *tx)
        .await?;
    for (number, still) in (0..).zip(&publication.stills) {
        // A still is not worth failing the job for.
        let [source, output] =
            [&still.source, &still.output].map(|text| STANDARD.decode(text).unwrap_or_default());
        sqlx::query("INSERT INTO stills VALUES ($1, $2, $3, $4, $5)")
            .bind(job.0)
            .bind::<i32>(number)
            .bind(still.seconds)
            .bind(source)
            .bind(output)
            .execute(&mut *tx)
            .await?;
    }
    // Drop the specs and results, whose frame hashes have done their work. The rows stay for the
    // timeline.
    sqlx::query("UPDATE tasks SET spec = 'null', result = NULL WHERE job_id = $1")
        .bind(job.0)
        .execute(tx)
        .await?;
    Ok(())
}

impl Db {
    pub async fn output(&self, id: JobId) -> Result<Output> {
        let row = self
            .published(
                "SELECT state, output, coalesce(thumbnails, output) AS archive, settings, source, name
                 FROM jobs WHERE id = $1",
                id,
                "give the output",
            )
            .await?;
        let settings: Settings = row.json("settings")?;
        Ok(Output {
            object: row.json("output")?,
            archive: row.json("archive")?,
            container: settings.container,
            has_thumbnails: settings.thumbnails,
            source: row.try_get("source")?,
            name: row.try_get("name")?,
        })
    }

    pub async fn report(&self, id: JobId) -> Result<Report> {
        self.published(
            "SELECT state, report FROM jobs WHERE id = $1",
            id,
            "give the report",
        )
        .await?
        .json("report")
    }

    async fn published(
        &self,
        query: &'static str,
        id: JobId,
        action: &'static str,
    ) -> Result<PgRow> {
        let row = sqlx::query(query)
            .bind(id.0)
            .fetch_optional(&self.pool)
            .await?
            .ok_or(Error::NotFound("job"))?;
        match row.variant("state")? {
            JobState::Succeeded => Ok(row),
            state => Err(Error::WrongState { action, state }),
        }
    }

    pub async fn member(&self, id: JobId, name: String) -> Result<Member> {
        let row = sqlx::query(
            "SELECT start, bytes, checksum FROM members WHERE job_id = $1 AND name = $2",
        );
        let row = row
            .bind(id.0)
            .bind(&name)
            .fetch_optional(&self.pool)
            .await?;
        let row = row.ok_or(Error::NotFound("file"))?;
        Ok(Member {
            name,
            offset: row.count("start")?,
            size: row.count("bytes")?,
            checksum: row.try_get::<i64, _>("checksum")?.cast_unsigned(),
        })
    }

    pub async fn still(&self, id: JobId, number: u16, side: Side) -> Result<Vec<u8>> {
        let jpeg = sqlx::query_scalar(
            "SELECT CASE WHEN $3 THEN source ELSE output END FROM stills WHERE job_id = $1 AND number = $2",
        );
        let jpeg = jpeg
            .bind(id.0)
            .bind(i32::from(number))
            .bind(side == Side::Source);
        jpeg.fetch_optional(&self.pool)
            .await?
            .ok_or(Error::NotFound("still"))
    }
}
