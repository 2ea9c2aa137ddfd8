//! `/v1/sources`.

use axum::{
    Json,
    body::{Body, HttpBody},
    http::{HeaderMap, StatusCode, header},
};
use coordinator_core::{
    error::{Error, Result},
    store::keys,
};
use protocol::{SourceId, job::UploadedSource};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    State,
    extract::{IdempotencyKey, Path, Query, body_of},
    openapi::Binary,
    uninterrupted,
};

/// A longer name is truncated to this many characters.
const MAX_NAME: usize = 255;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UploadQuery {
    /// The file's name, which its jobs will show.
    name: Option<String>,
}

/// Upload a source
///
/// The body is the file itself, and is streamed. Its contents are not checked until a job reads it.
#[utoipa::path(post, path = "/v1/sources", tag = "Sources", operation_id = "upload_source", params(UploadQuery, IdempotencyKey),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = CREATED, description = "The source", body = UploadedSource)))]
pub async fn upload(
    app: State,
    headers: HeaderMap,
    Query(UploadQuery { name }): Query<UploadQuery>,
    IdempotencyKey(key): IdempotencyKey,
    body: Body,
) -> Result<(StatusCode, Json<UploadedSource>)> {
    if headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().starts_with(b"multipart/form-data"))
    {
        return Err(Error::FormUpload);
    }
    let name: Option<String> = name.map(|name| {
        name.chars()
            .filter(|c| !c.is_control())
            .take(MAX_NAME)
            .collect()
    });
    uninterrupted(&app.clone(), async move {
        let (id, announced) = (SourceId::generate(), body.size_hint().lower());
        let body = body_of(body, app.policy.max_upload, app.policy.client_timeout)?;
        let object = app.store.put(keys::source_key(id), announced, body).await?;
        let added = match object.size {
            0 => Err(Error::EmptySource),
            _ => {
                app.db
                    .add_source(id, &object, name.as_deref(), key.as_deref())
                    .await
            }
        };
        // Discard the object unless it became a new source. After a database error the row may
        // exist after all, so the object is left for the sweep to judge.
        if !matches!(added, Err(Error::Database(_))) && added.as_ref().ok() != Some(&id) {
            app.store.discard(&object.key).await;
        }
        let (id, bytes) = (added?, object.size);
        Ok((StatusCode::CREATED, Json(UploadedSource { id, bytes })))
    })
    .await
}

/// Delete a source
///
/// It is refused with 409 while an unfinished job needs it.
#[utoipa::path(delete, path = "/v1/sources/{id}", tag = "Sources", operation_id = "delete_source", params(("id" = SourceId, Path)),
    responses((status = NO_CONTENT, description = "It is gone")))]
pub async fn delete(app: State, Path(id): Path<SourceId>) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        let unretryable = app.db.delete_source(id).await?;
        app.store.discard(&keys::source_key(id)).await;
        for job in unretryable {
            app.store.discard_job(job, &[]).await;
        }
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}
