//! The places that a job names, and which of them may be reached: URLs and buckets.

mod guard;

use std::{collections::HashMap, time::Duration};

use protocol::client::http_client;
use reqwest::redirect;
use url::Url;

pub use self::guard::Barred;
use self::guard::Guard;
use crate::{
    Policy,
    error::{Error, Result, StartError},
    store::{S3Url, Store},
};

const MAX_URL: usize = 8192;
const MAX_REDIRECTS: usize = 10;
/// The longest silence of a server in mid-answer.
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a request waits to learn that a name is barred. Otherwise its job finds out.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Outside {
    guard: Guard,
    /// For sources. It follows redirections.
    pub downloads: reqwest::Client,
    /// For webhooks. It does not, since a redirected call loses its body.
    pub calls: reqwest::Client,
    buckets: HashMap<String, Store>,
}

impl Outside {
    pub fn new(policy: &Policy) -> Result<Self, StartError> {
        let guard = Guard(policy.allowed_addresses.as_slice().into());
        let client = |redirects: &dyn Fn() -> redirect::Policy| {
            // A proxy would resolve names itself, unguarded.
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
                Err(barred) => attempt.error(barred),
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
            downloads: client(&guarded)?,
            calls: client(&redirect::Policy::none)?,
            buckets: policy
                .allowed_buckets
                .iter()
                .map(bucket)
                .collect::<Result<_, _>>()?,
            guard,
        })
    }

    /// The web address in a request's `field`, as it may be given to either client.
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
        let barred = |barred| Error::Barred(format!("{field}: {barred}"));
        self.guard.check(&url).map_err(barred)?;
        if let Some(name) = url.domain()
            && let Ok(Ok(found)) =
                tokio::time::timeout(LOOKUP_TIMEOUT, self.guard.lookup(name)).await
        {
            found.map_err(barred)?;
        }
        Ok(url)
    }

    /// The `s3://` URL in a request's `field`, and its bucket.
    pub fn bucket(&self, field: &str, text: &str) -> Result<(S3Url, &Store)> {
        let url: S3Url = text
            .parse()
            .map_err(|reason| Error::InvalidField(format!("{field}: {reason}")))?;
        let store = self.buckets.get(&url.bucket).ok_or_else(|| {
            Error::Barred(format!(
                "{field}: the coordinator's --allow-bucket does not list {}",
                url.bucket
            ))
        })?;
        Ok((url, store))
    }
}
