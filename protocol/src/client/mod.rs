//! The HTTP client. It never retries: that is the caller's decision.

mod jobs;
mod tasks;

use std::{error::Error, io, path::Path, time::Duration};

use bytes::Bytes;
use reqwest::{
    Body, ClientBuilder, Method, RequestBuilder, Response,
    header::{self, HeaderValue},
};
use serde::de::DeserializeOwned;
use tokio_util::io::ReaderStream;

use crate::problem::{LEASE_LOST, Problem};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The timeout for a call that transfers no file, and for each pause in a download.
const CALL_TIMEOUT: Duration = Duration::from_secs(60);
/// Shorter than the coordinator's default client timeout, so that we close an idle connection first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(25);
const UPLOAD_BLOCK: usize = 64 << 10;

/// Why a call to the coordinator failed.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// The client cannot be set up as asked.
    #[error("{0}")]
    Setup(String),
    /// The coordinator answered with an error.
    #[error("{} [{}]", .0.detail, .0.code)]
    Refused(Problem),
    /// No answer came, or it broke off.
    #[error("cannot reach {server}: {reason}")]
    Unreachable { server: String, reason: String },
    /// The answer is not what a coordinator of this release would send.
    #[error("{server} did not answer as a Reelmill coordinator does: {reason}")]
    Unexpected { server: String, reason: String },
    /// A local file could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl ClientError {
    /// Whether the worker has lost its lease, and must abandon the task.
    pub fn is_lease_lost(&self) -> bool {
        matches!(self, Self::Refused(problem) if problem.code == LEASE_LOST)
    }

    /// Whether an object is missing, or is shorter than the requested range.
    pub fn is_object_lost(&self) -> bool {
        matches!(self, Self::Refused(problem) if matches!(problem.status, 404 | 416))
    }

    /// Whether the same call may succeed a little later.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable { .. } => true,
            Self::Refused(problem) => matches!(problem.status, 408 | 429 | 500 | 502..=504),
            Self::Setup(_) | Self::Unexpected { .. } | Self::Io(_) => false,
        }
    }
}

/// A connection pool to one coordinator. Clones share it.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    server: String,
    /// Not a default header, because presigned requests to the store must not carry the token.
    authorization: Option<HeaderValue>,
}

impl Client {
    /// A client for the coordinator at `server`, such as `http://127.0.0.1:8080`.
    pub fn new(server: &str, token: Option<&str>) -> Result<Self, ClientError> {
        let url = parse_server(server)?;
        let server = url.as_str().trim_end_matches('/').to_owned();
        let authorization = token.map(|token| {
            let mut value = HeaderValue::try_from(format!("Bearer {token}")).map_err(|_| {
                ClientError::Setup("the token has characters that HTTP does not allow".into())
            })?;
            value.set_sensitive(true);
            Ok::<_, ClientError>(value)
        });
        let is_local = matches!(url.host_str(), Some("127.0.0.1" | "[::1]" | "localhost"));
        let http = http_client(|builder| {
            if is_local {
                builder.no_proxy()
            } else {
                builder
            }
        })
        .map_err(|error| ClientError::Setup(root_cause(&error)))?;
        Ok(Self {
            http,
            server,
            authorization: authorization.transpose()?,
        })
    }

    /// A request without a timeout, for transferring a file.
    fn transfer(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.server));
        match &self.authorization {
            Some(value) => request.header(header::AUTHORIZATION, value),
            None => request,
        }
    }

    fn call(&self, method: Method, path: &str) -> RequestBuilder {
        self.transfer(method, path).timeout(CALL_TIMEOUT)
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response, ClientError> {
        let response = request
            .send()
            .await
            .map_err(|error| unreachable(&self.origin(error.url()), &error))?;
        let (status, origin) = (response.status(), self.origin(Some(response.url())));
        if status.is_success() {
            return Ok(response);
        }
        // An error from the store or from a proxy has no problem+json body.
        let problem = response.json().await.unwrap_or_else(|_| Problem {
            status: status.as_u16(),
            title: status.canonical_reason().unwrap_or_default().to_owned(),
            code: "http_error".to_owned(),
            detail: format!("{origin} answered {status}"),
        });
        Err(ClientError::Refused(problem))
    }

    /// The server to name in an error. Only the origin is given, because the rest of a presigned
    /// URL is secret.
    fn origin(&self, url: Option<&reqwest::Url>) -> String {
        url.filter(|url| !url.as_str().starts_with(&self.server))
            .map_or_else(
                || self.server.clone(),
                |url| url.origin().ascii_serialization(),
            )
    }

    async fn parse<T: DeserializeOwned>(&self, response: Response) -> Result<T, ClientError> {
        let body = response
            .bytes()
            .await
            .map_err(|error| unreachable(&self.server, &error))?;
        serde_json::from_slice(&body).map_err(|error| self.unexpected(error))
    }

    async fn fetch<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, ClientError> {
        self.parse(self.send(request).await?).await
    }

    async fn download(&self, request: RequestBuilder) -> Result<Download, ClientError> {
        let response = tokio::time::timeout(CALL_TIMEOUT, self.send(request))
            .await
            .map_err(|error| unreachable(&self.server, &error))??;
        Ok(Download {
            server: self.origin(Some(response.url())),
            response,
        })
    }

    fn unexpected(&self, reason: impl ToString) -> ClientError {
        ClientError::Unexpected {
            server: self.server.clone(),
            reason: reason.to_string(),
        }
    }
}

/// Builds an HTTP client with Reelmill's defaults, which `adjust` may change.
pub fn http_client(
    adjust: impl Fn(ClientBuilder) -> ClientBuilder,
) -> reqwest::Result<reqwest::Client> {
    let builder = || {
        adjust(
            reqwest::Client::builder()
                .user_agent(concat!("reelmill/", env!("CARGO_PKG_VERSION")))
                .referer(false)
                .connect_timeout(CONNECT_TIMEOUT)
                .pool_idle_timeout(IDLE_TIMEOUT),
        )
    };
    // Plain HTTP must work on a machine that has no root certificates.
    builder()
        .build()
        .or_else(|_| builder().tls_certs_only([]).build())
}

/// Parses a coordinator's URL.
pub fn parse_server(server: &str) -> Result<reqwest::Url, ClientError> {
    reqwest::Url::parse(server)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| ClientError::Setup(format!("{server} is not an http:// or https:// URL")))
}

/// A response body that is being downloaded.
pub struct Download {
    response: Response,
    server: String,
}

impl Download {
    /// The next bytes, or `None` after the last. A body that breaks off is an error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, ClientError> {
        tokio::time::timeout(CALL_TIMEOUT, self.response.chunk())
            .await
            .map_err(|error| unreachable(&self.server, &error))?
            .map_err(|error| unreachable(&self.server, &error))
    }
}

/// Streams the file as the request's body.
async fn with_file(request: RequestBuilder, path: &Path) -> io::Result<RequestBuilder> {
    let file = tokio::fs::File::open(path).await?;
    let metadata = file.metadata().await?;
    let request = request.body(Body::wrap_stream(ReaderStream::with_capacity(
        file,
        UPLOAD_BLOCK,
    )));
    // A pipe's length is not known in advance.
    Ok(if metadata.is_file() {
        request.header(header::CONTENT_LENGTH, metadata.len())
    } else {
        request
    })
}

fn unreachable(server: &str, error: &dyn Error) -> ClientError {
    ClientError::Unreachable {
        server: server.to_owned(),
        reason: root_cause(error),
    }
}

/// The message of the innermost error. The outer layers of an HTTP error say only that a request
/// failed.
pub fn root_cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
