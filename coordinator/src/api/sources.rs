//! `/v1/sources`.

use axum::{
    Json,
    body::{Body, HttpBody},
    http::{HeaderMap, StatusCode, header},
};
use protocol::{SourceId, job::Source};

use super::{
    State,
    extract::{IdempotencyKey, Path, body_of},
    uninterrupted,
};
use crate::{
    error::{Error, Result},
    store::keys,
};

pub async fn upload(
    app: State,
    headers: HeaderMap,
    IdempotencyKey(key): IdempotencyKey,
    body: Body,
) -> Result<(StatusCode, Json<Source>)> {
    if headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().starts_with(b"multipart/form-data"))
    {
        return Err(Error::FormUpload);
    }
    uninterrupted(&app.clone(), async move {
        let (id, announced) = (SourceId::generate(), body.size_hint().lower());
        let body = body_of(body, app.policy.max_upload, app.policy.client_timeout)?;
        let object = app.store.put(keys::source_key(id), announced, body).await?;
        let added = match object.size {
            0 => Err(Error::EmptySource),
            _ => app.db.add_source(id, &object, key.as_deref()).await,
        };
        // A database that failed to answer may yet have the row. If not, the sweep finds the object.
        if !matches!(added, Err(Error::Database(_))) && added.as_ref().ok() != Some(&id) {
            app.store.discard(&object.key).await;
        }
        let (id, bytes) = (added?, object.size);
        Ok((StatusCode::CREATED, Json(Source { id, bytes })))
    })
    .await
}

pub async fn delete(app: State, Path(id): Path<SourceId>) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        let stranded = app.db.delete_source(id).await?;
        app.store.discard(&keys::source_key(id)).await;
        for job in stranded {
            app.store.discard_job(job, None).await;
        }
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}
