//! Outgoing access to the URLs and S3 buckets that jobs name, limited by the SSRF guard and the
//! list of allowed buckets.

mod ssrf;

use std::{collections::HashMap, time::Duration};

use protocol::client::http_client;
use reqwest::redirect;
use url::Url;

pub use self::ssrf::Blocked;
use self::ssrf::SsrfGuard;
use crate::{
    Policy,
    error::{Error, Result, StartError},
    store::{S3Url, Store},
};

const MAX_URL: usize = 8192;
const MAX_REDIRECTS: usize = 10;
/// The longest pause in a remote server's response.
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// How long an API request waits for DNS in order to refuse a blocked host early. After that the
/// job is accepted, and the host is checked when it is connected to.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Egress {
    guard: SsrfGuard,
    /// The client for sources. It follows redirects.
    pub sources: reqwest::Client,
    /// The client for webhooks. It follows no redirects, since a redirected `POST` loses its body.
    pub webhooks: reqwest::Client,
    buckets: HashMap<String, Store>,
}

impl Egress {
    pub fn new(policy: &Policy) -> Result<Self, StartError> {
        let guard = SsrfGuard(policy.allowed_addresses.as_slice().into());
        let client = |redirects: &dyn Fn() -> redirect::Policy| {
            // A proxy would resolve names itself, bypassing the guard.
            let client = http_client(|builder| {
                let builder = builder.no_proxy().dns_resolver(guard.clone());
                builder.redirect(redirects()).read_timeout(READ_TIMEOUT)
            });
            client.map_err(StartError::HttpClient)
        };
        let guarded = || {
            let guard = guard.clone();
            redirect::Policy::custom(move |attempt| match guard.check(attempt.url()) {
                Ok(()) => redirect::Policy::limited(MAX_REDIRECTS).redirect(attempt),
                Err(blocked) => attempt.error(blocked),
            })
        };
        let bucket = |name: &String| match Store::bucket(name, "", policy) {
            Ok(store) => Ok((name.clone(), store)),
            Err(reason) => Err(StartError::Store {
                location: format!("s3://{name}"),
                reason,
            }),
        };
        Ok(Self {
            sources: client(&guarded)?,
            webhooks: client(&redirect::Policy::none)?,
            buckets: policy
                .allowed_buckets
                .iter()
                .map(bucket)
                .collect::<Result<_, _>>()?,
            guard,
        })
    }

    /// Parses and checks the HTTP or HTTPS URL in a request's `field`. Give the two clients only
    /// URLs from here.
    pub async fn url(&self, field: &str, text: &str) -> Result<Url> {
        let is_plain = text.len() <= MAX_URL && !text.contains(char::is_control);
        let url = Url::parse(text)
            .ok()
            .filter(|url| is_plain && matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or_else(|| {
            Error::InvalidField(format!(
                "{field}: must be an https:// or http:// URL of at most {MAX_URL} bytes"
            ))
        })?;
        let blocked = |blocked| Error::UrlNotAllowed(format!("{field}: {blocked}"));
        self.guard.check(&url).map_err(blocked)?;
        if let Some(name) = url.domain()
            && let Ok(Ok(found)) =
                tokio::time::timeout(LOOKUP_TIMEOUT, self.guard.lookup(name)).await
        {
            found.map_err(blocked)?;
        }
        Ok(url)
    }

    /// Parses the `s3://` URL in a request's `field`, and returns it with its bucket if that is
    /// allowed.
    pub fn bucket(&self, field: &str, text: &str) -> Result<(S3Url, &Store)> {
        let url: S3Url = text
            .parse()
            .map_err(|reason| Error::InvalidField(format!("{field}: {reason}")))?;
        let store = self.buckets.get(&url.bucket).ok_or_else(|| {
            Error::UrlNotAllowed(format!(
                "{field}: the coordinator's --allow-bucket does not list {}",
                url.bucket
            ))
        })?;
        Ok((url, store))
    }
}
