//! The coordinator's errors, and the one place where they become HTTP responses.

use std::{error::Error as _, io, net::SocketAddr};

use axum::{
    Json,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use protocol::{
    JobId, Problem,
    job::JobState,
    problem::{LEASE_LOST, STORAGE_FULL},
};

/// Why a coordinator could not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "listening on {0} needs both REELMILL_API_TOKEN and REELMILL_WORKER_TOKEN, because other machines can reach it"
    )]
    Unguarded(SocketAddr),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot use the store {location}: {reason}")]
    Store { location: String, reason: String },
    #[error("cannot set up an HTTP client: {0}")]
    HttpClient(reqwest::Error),
    #[error("REELMILL_WEBHOOK_SECRET starts with whsec_, but the rest of it is not Base64")]
    WebhookSecret,
    #[error("cannot connect to the database: {0}")]
    Database(sqlx::Error),
    #[error("cannot bring the database's schema up to date: {0}")]
    Migration(sqlx::migrate::MigrateError),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request was not carried out. The text is the problem's `detail`.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    InvalidField(String),
    #[error("the body is empty: send the file itself as the body")]
    EmptySource,
    #[error(
        "the body is a form: send the file itself as the body, as `curl --data-binary @FILE` does"
    )]
    FormUpload,
    #[error(
        "source: no uploaded source has the id {0:?}; upload the file to /v1/sources first, or give its https:// or s3:// URL"
    )]
    UnknownSource(String),
    #[error("the body is larger than {0} bytes")]
    TooLarge(u64),
    #[error("the body did not arrive in time")]
    TooSlow,
    #[error("{0} jobs are unfinished, which is the most that the coordinator's --max-jobs allows")]
    QueueFull(u32),
    #[error("this Idempotency-Key was used for another request")]
    KeyReused,
    #[error("{0}")]
    UrlNotAllowed(String),
    /// An error of a remote server or bucket that a job names.
    #[error("{reason}")]
    Remote { reason: String, is_transient: bool },
    #[error("the stored file is damaged")]
    Corrupt,
    #[error("this route needs `Authorization: Bearer` with the value of {0}")]
    Unauthorized(&'static str),
    #[error("{0}")]
    BadLink(&'static str),
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("no such {0}")]
    NotFound(&'static str),
    #[error("this route does not take that method")]
    MethodNotAllowed,
    #[error("the range lies outside the {0} bytes that there are")]
    RangeNotSatisfiable(u64),
    #[error("cannot {action}: the job's state is {state}")]
    WrongState {
        action: &'static str,
        state: JobState,
    },
    #[error("job {0} still needs the source")]
    SourceInUse(JobId),
    #[error("the job's source has been deleted")]
    SourceDeleted,
    #[error("the lease has expired, or the job has ended")]
    LeaseLost,
    #[error("database error: {0}")]
    Database(#[from] sqlx::Error),
    #[error("storage error: {0}")]
    Store(#[from] object_store::Error),
    #[error("internal error: {0}")]
    Internal(String),
}

impl Error {
    fn status_and_code(&self) -> (StatusCode, &'static str) {
        use StatusCode as S;
        match self {
            Self::Malformed(_) | Self::FormUpload => (S::BAD_REQUEST, "malformed_request"),
            Self::EmptySource => (S::BAD_REQUEST, "empty_source"),
            Self::InvalidField(_) => (S::UNPROCESSABLE_ENTITY, "invalid_field"),
            Self::UnknownSource(_) => (S::UNPROCESSABLE_ENTITY, "unknown_source"),
            Self::TooLarge(_) => (S::PAYLOAD_TOO_LARGE, "body_too_large"),
            Self::TooSlow => (S::REQUEST_TIMEOUT, "request_timeout"),
            Self::QueueFull(_) => (S::TOO_MANY_REQUESTS, "queue_full"),
            Self::KeyReused => (S::UNPROCESSABLE_ENTITY, "idempotency_key_reused"),
            Self::UrlNotAllowed(_) => (S::UNPROCESSABLE_ENTITY, "url_not_allowed"),
            Self::Corrupt => (S::INTERNAL_SERVER_ERROR, "damaged_object"),
            Self::Unauthorized(_) | Self::BadLink(_) => (S::UNAUTHORIZED, "unauthorized"),
            Self::Forbidden(_) => (S::FORBIDDEN, "forbidden"),
            Self::NotFound(_) | Self::Store(object_store::Error::NotFound { .. }) => {
                (S::NOT_FOUND, "not_found")
            }
            Self::MethodNotAllowed => (S::METHOD_NOT_ALLOWED, "method_not_allowed"),
            Self::RangeNotSatisfiable(_) => (S::RANGE_NOT_SATISFIABLE, "range_not_satisfiable"),
            Self::WrongState { .. } => (S::CONFLICT, "wrong_state"),
            Self::SourceInUse(_) => (S::CONFLICT, "source_in_use"),
            Self::SourceDeleted => (S::CONFLICT, "source_deleted"),
            Self::LeaseLost => (S::CONFLICT, LEASE_LOST),
            _ if self.is_disk_full() => (S::INSUFFICIENT_STORAGE, STORAGE_FULL),
            Self::Database(_) | Self::Store(_) | Self::Remote { .. } => {
                (S::SERVICE_UNAVAILABLE, "unavailable")
            }
            Self::Internal(_) => (S::INTERNAL_SERVER_ERROR, "internal"),
        }
    }

    pub fn code(&self) -> &'static str {
        self.status_and_code().1
    }

    pub fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        const DISK_FULL_STATE: &str = "53100";
        if let Self::Database(sqlx::Error::Database(error)) = self {
            return error.code().is_some_and(|state| state == DISK_FULL_STATE);
        }
        std::iter::successors(self.source(), |&cause| cause.source())
            .filter_map(|cause| cause.downcast_ref::<io::Error>())
            .any(|cause| matches!(cause.kind(), StorageFull | QuotaExceeded))
    }

    /// The message for the client. It leaves out file paths and SQL, which belong in the operator's
    /// log.
    pub fn detail(&self) -> String {
        match self {
            Self::Store(object_store::Error::NotFound { .. }) => {
                "the object is no longer in the store"
            }
            Self::Store(_) if self.is_disk_full() => "the disk of the coordinator's store is full",
            Self::Store(_) => "the store failed; the coordinator's log has the cause",
            Self::Database(_) if self.is_disk_full() => "the disk of the database is full",
            Self::Database(_) => "the database failed; the coordinator's log has the cause",
            _ => return self.to_string(),
        }
        .to_owned()
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (status, code) = self.status_and_code();
        if status.is_server_error() {
            tracing::error!("{self}");
        }
        let problem = Problem {
            status: status.as_u16(),
            title: status.canonical_reason().unwrap_or_default().to_owned(),
            code: code.to_owned(),
            detail: self.detail(),
        };
        let headers = [
            (header::CONTENT_TYPE, "application/problem+json"),
            // A CDN would otherwise keep a 404 for a while, whoever it was meant for.
            (header::CACHE_CONTROL, "no-store"),
        ];
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let size = match self {
            Self::RangeNotSatisfiable(size) => {
                Some([(header::CONTENT_RANGE, format!("bytes */{size}"))])
            }
            _ => None,
        };
        let retry = matches!(self, Self::QueueFull(_)).then_some([(header::RETRY_AFTER, "30")]);
        (status, headers, challenge, retry, size, Json(problem)).into_response()
    }
}
