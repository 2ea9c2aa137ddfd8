//! `/v1/sources`.

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, StatusCode, header},
};
use protocol::{SourceId, job::Source};

use super::{
    State,
    extract::{self, Path},
    uninterrupted,
};
use crate::{
    error::{Error, Result},
    store,
};

pub async fn upload(
    app: State,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Source>)> {
    if headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().starts_with(b"multipart/form-data"))
    {
        return Err(Error::FormUpload);
    }
    uninterrupted(&app.clone(), async move {
        let id = SourceId::generate();
        let object = app
            .store
            .put(
                store::source_key(id),
                extract::limited(body, app.max_upload)?,
            )
            .await?;
        let source = Source {
            id,
            bytes: object.size,
        };
        let added = match source.bytes {
            0 => Err(Error::EmptySource),
            _ => app.db.add_source(&source).await,
        };
        if added.is_err() {
            app.store.discard(&object.key).await;
        }
        added.map(|()| (StatusCode::CREATED, Json(source)))
    })
    .await
}

pub async fn delete(app: State, Path(id): Path<SourceId>) -> Result<StatusCode> {
    uninterrupted(&app.clone(), async move {
        let stranded = app.db.delete_source(id).await?;
        app.store.discard(&store::source_key(id)).await;
        for job in stranded {
            app.store.discard_job(job, None).await;
        }
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}
