//! `s3://` URLs, and a client for a bucket as the `AWS_*` variables describe it.

use std::{fmt, str::FromStr, time::Duration};

use object_store::{
    ClientConfigKey as Client, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key},
    path::Path,
};

/// A bucket, and a key or prefix in it. As with other S3 tools, the key is not percent-decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct S3Url {
    pub bucket: String,
    pub key: String,
}

impl FromStr for S3Url {
    type Err = &'static str;

    fn from_str(url: &str) -> Result<Self, Self::Err> {
        let rest = url
            .strip_prefix("s3://")
            .ok_or("it must start with s3://")?;
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric()) || !bucket.chars().all(plain) {
            return Err("it must name a bucket, as in s3://BUCKET/KEY");
        } else if key.starts_with('/') || Path::parse(key).is_err() {
            return Err("its key cannot have an empty part, `.`, `..` or a control character");
        }
        Ok(Self {
            bucket: bucket.to_owned(),
            key: key.to_owned(),
        })
    }
}

impl S3Url {
    /// Whether it names a prefix rather than one object.
    pub fn is_folder(&self) -> bool {
        self.key.is_empty() || self.key.ends_with('/')
    }
}

impl fmt::Display for S3Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, self.key)
    }
}

pub(super) fn connect(bucket: &str, instance_credentials: bool) -> Result<AmazonS3, String> {
    let builder = AmazonS3Builder::from_env();
    let has = |keys: &[Key]| {
        keys.iter()
            .all(|key| builder.get_config_value(key).is_some())
    };
    let has_credentials = has(&[Key::AccessKeyId])
        || has(&[Key::WebIdentityTokenFile, Key::RoleArn])
        || has(&[Key::ContainerCredentialsRelativeUri])
        || has(&[
            Key::ContainerCredentialsFullUri,
            Key::ContainerAuthorizationTokenFile,
        ]);
    if !has_credentials && !instance_credentials {
        return Err("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or pass --instance-credentials to use this machine's role".into());
    }
    let endpoint = [Key::S3Endpoint, Key::Endpoint]
        .iter()
        .find_map(|key| builder.get_config_value(key));
    // Retry only briefly: callers retry too, and can report what they are waiting for.
    let retry = RetryConfig {
        max_retries: 3,
        retry_timeout: Duration::from_secs(20),
        ..RetryConfig::default()
    };
    builder
        .with_bucket_name(bucket)
        .with_allow_http(endpoint.is_some_and(|url| url.starts_with("http://")))
        .with_retry(retry)
        // Transferring a large file may take hours, but should never stall for long.
        .with_config(Key::Client(Client::Timeout), "24h")
        .with_config(Key::Client(Client::ReadTimeout), "120s")
        .build()
        .map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn key_is_taken_as_typed_and_cannot_leave_its_bucket() {
        let url: S3Url = "s3://films/a b/100%é.mp4".parse().unwrap();
        assert_eq!((&*url.bucket, &*url.key), ("films", "a b/100%é.mp4"));
        assert!("s3://films".parse::<S3Url>().unwrap().is_folder());
        for url in [
            "s3://",
            "s3://../a",
            "s3://films/../other/a",
            "s3://films//a",
            "s3://a@b/c",
            "s3://a?b",
        ] {
            assert!(url.parse::<S3Url>().is_err(), "{url}");
        }
    }
}
