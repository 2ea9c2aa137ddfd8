//! The fetch and deliver tasks: copying a source into the store, and an output to its destination.
//! Coordinators run them so that workers need no credentials. They are leased and retried like any
//! task.

use std::{error::Error as StdError, io, iter, time::Instant};

use coordinator_core::{
    App,
    db::{Claimed, Queue},
    egress::Blocked,
    error::{Error, Result},
    http::extract::limited,
    store::{ByteStream, ObjectSlice, keys},
};
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream::FuturesUnordered};
use protocol::{
    Notice,
    client::root_cause,
    lease::{Claim, Failure, Lease, Progress},
    object::{Archive, Member, ObjectRef, THUMBNAILS_SUFFIX},
    task::{DeliverSpec, TaskResult, TaskSpec},
    timeline::Timing,
    trace::Span,
};
use reqwest::StatusCode;

/// Concurrent transfers. Each buffers a few parts of a multipart upload in memory.
const AT_ONCE: usize = 4;
const MEMBERS_AT_ONCE: usize = 4;
const UNREACHABLE: &str = "source_unreachable";
const UNDELIVERABLE: &str = "destination_unreachable";

pub async fn run(app: &App) {
    let claim = Claim {
        worker: app.identity.clone(),
        warm: None,
        fps: None,
    };
    let mut running = FuturesUnordered::new();
    loop {
        tokio::select! {
            () = app.transfers.notified(), if running.len() < AT_ONCE => running.push(take_one(app, &claim)),
            Some(()) = running.next() => {}
        }
    }
}

async fn take_one(app: &App, claim: &Claim) {
    // A database that is down is reported elsewhere.
    let Ok(Some(task)) = app
        .db
        .claim(Queue::Coordinators, claim, app.policy.lease)
        .await
    else {
        return;
    };
    app.transfers.notify_one();
    let (mut span, started) = (Span::new(task.spec.kind(), task.trace), Instant::now());
    (span
        .text("job", task.job)
        .text("worker", &claim.worker.name))
    .count("attempt", task.lease.attempt.0.unsigned_abs().into());
    let outcome = tokio::select! {
        outcome = transfer(app, &task) => outcome,
        () = keep_lease(app, task.lease) => return,
    };
    let reported = match outcome {
        Ok(result) => {
            let timing = Timing {
                transfer: started.elapsed().as_secs_f32(),
                ..Timing::default()
            };
            app.complete(task.lease, result, timing).await
        }
        Err(failure) => {
            span.fail(&failure.error);
            app.db.fail(task.lease, &failure).await
        }
    };
    if let Err(error) = reported {
        tracing::warn!(job = %task.job, "cannot record the end of a transfer: {error}");
    }
}

/// Sends heartbeats, and returns only when the lease is lost.
async fn keep_lease(app: &App, lease: Lease) {
    loop {
        tokio::time::sleep(app.heartbeat_interval()).await;
        let renewed = app
            .db
            .heartbeat(lease, Progress::default(), app.policy.lease);
        if matches!(renewed.await, Err(Error::LeaseLost)) {
            return;
        }
    }
}

async fn transfer(app: &App, task: &Claimed) -> Result<TaskResult, Failure> {
    match &task.spec {
        TaskSpec::Fetch(url) => {
            let key = keys::attempt_key(task.job, task.lease, "source");
            let fetched = fetch(app, url, key).await;
            fetched
                .map(TaskResult::Fetch)
                .map_err(|error| failure(UNREACHABLE, &error))
        }
        TaskSpec::Deliver(spec) => deliver(app, spec).await.map(|()| TaskResult::Deliver {}),
        other => Err(failure(
            "internal",
            &Error::Internal(format!("a {} task is no transfer", other.kind())),
        )),
    }
}

async fn fetch(app: &App, url: &str, key: String) -> Result<ObjectRef> {
    let (size, bytes) = match url.starts_with("s3://") {
        true => open_s3(app, url).await?,
        false => open_http(app, url).await?,
    };
    let bytes = bytes.map_err(|error| remote(&error, true));
    let bytes = limited(bytes, size, app.policy.max_upload)?;
    app.store.put(key, size, bytes).await
}

/// Opens an `s3://` source, and returns its size and bytes.
async fn open_s3(app: &App, url: &str) -> Result<(u64, ByteStream)> {
    let (url, bucket) = app.egress.bucket("source", url)?;
    let size = bucket.size(&url.key).await.map_err(bucket_error)?;
    let object = ObjectRef {
        key: url.key,
        size,
        checksum: None,
    };
    Ok((
        size,
        bucket
            .get(&ObjectSlice::whole(object), 0..size)
            .await
            .map_err(bucket_error)?,
    ))
}

/// Opens an HTTP source, and returns its size (0 if the server does not say) and bytes.
async fn open_http(app: &App, url: &str) -> Result<(u64, ByteStream)> {
    let url = app.egress.url("source", url).await?;
    let response = app.egress.sources.get(url).send().await.map_err(|error| {
        let mut causes = iter::successors(error.source(), |&cause| cause.source());
        match causes.find_map(|cause| cause.downcast_ref::<Blocked>()) {
            Some(blocked) => Error::UrlNotAllowed(format!("source: {blocked}")),
            None => remote(&error, !error.is_redirect()),
        }
    })?;
    let status = response.status();
    if status != StatusCode::OK {
        return Err(Error::Remote {
            reason: format!("the server answered {status}"),
            is_transient: status.is_server_error() || matches!(status.as_u16(), 408 | 429),
        });
    }
    let size = response.content_length().unwrap_or(0);
    Ok((
        size,
        response.bytes_stream().map_err(io::Error::other).boxed(),
    ))
}

async fn deliver(
    app: &App,
    DeliverSpec {
        file,
        destination,
        members,
        thumbnails,
    }: &DeliverSpec,
) -> Result<(), Failure> {
    let copied = async {
        let (url, bucket) = app.egress.bucket("destination", destination)?;
        if app.store.size(&file.key).await? != file.size {
            return Err(Error::Corrupt);
        }
        let copy = async |key: String, part: ObjectSlice| {
            let bytes = app.store.get(&part, 0..part.object.size).await?;
            let bytes = bytes.map_err(|error| match error.kind() {
                io::ErrorKind::InvalidData => Error::Corrupt,
                _ => remote(&error, true),
            });
            bucket
                .put(key, part.object.size, bytes)
                .await
                .map(drop)
                .map_err(bucket_error)
        };
        let copy_member = |member: &Member| {
            copy(
                format!("{}{}", url.key, member.name),
                ObjectSlice::member(file, member),
            )
        };
        // Thumbnails go first, so that they are there for whoever finds the file.
        if let Some(Archive { file, members }) = thumbnails {
            for member in members {
                let key = format!("{}{THUMBNAILS_SUFFIX}/{}", url.key, member.name);
                copy(key, ObjectSlice::member(file, member)).await?;
            }
        }
        let Some((manifest, others)) = members.split_last() else {
            return copy(url.key.clone(), ObjectSlice::whole(file.clone())).await;
        };
        for batch in others.chunks(MEMBERS_AT_ONCE) {
            try_join_all(batch.iter().map(copy_member)).await?;
        }
        // The manifest goes last, so that no player finds an incomplete package.
        copy_member(manifest).await
    };
    match copied.await {
        Ok(()) => Ok(()),
        Err(Error::Corrupt | Error::Store(object_store::Error::NotFound { .. })) => {
            Err(Failure::of_object(&file.key))
        }
        Err(error) => Err(failure(UNDELIVERABLE, &error)),
    }
}

/// An error of a remote server. Only the root cause is kept: the outer layers repeat the URL, which
/// may hold a secret.
fn remote(error: &dyn StdError, is_transient: bool) -> Error {
    Error::Remote {
        reason: root_cause(error),
        is_transient,
    }
}

/// Converts an error of a user's bucket into one that the user is shown. Errors of our own store
/// are only logged.
fn bucket_error(error: Error) -> Error {
    use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
    let permanent = |reason: &str| Error::Remote {
        reason: reason.to_owned(),
        is_transient: false,
    };
    match error {
        Error::Store(NotFound { .. }) => permanent("there is no such bucket or object"),
        Error::Store(PermissionDenied { .. } | Unauthenticated { .. }) => {
            permanent("the bucket denies access")
        }
        Error::Store(error) => remote(&error, true),
        other => other,
    }
}

/// The task failure for an error. `code` is used if the remote server or bucket is at fault.
fn failure(code: &str, error: &Error) -> Failure {
    let (code, retryable) = match error {
        Error::Remote { is_transient, .. } => (code, *is_transient),
        Error::TooLarge(limit) => {
            let message = format!("the source is larger than {limit} bytes");
            return Failure::new(Notice::new("source_too_large", message), false);
        }
        Error::UrlNotAllowed(_) | Error::InvalidField(_) => (error.code(), false),
        _ => {
            tracing::error!("{error}");
            (error.code(), true)
        }
    };
    Failure::new(Notice::new(code, error.detail()), retryable)
}
