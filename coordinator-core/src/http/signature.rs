//! The signatures of links. Each is an HMAC of what it opens and until when, keyed with the API
//! token. So every coordinator accepts it, nothing is stored, and a new token revokes all links.

use std::time::UNIX_EPOCH;

use axum::http::Uri;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use protocol::JobId;
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::error::{Error, Result};

/// The length of a SHA-256 hash in Base64.
const SIGNATURE_LENGTH: usize = 43;

/// The Unix time. A link is valid through the whole second of its `until`.
pub fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// Makes and checks links with one key.
pub struct Signer<'a>(pub &'a str);

impl Signer<'_> {
    fn sign(&self, message: String) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.0.as_bytes());
        let mac = mac.expect("HMAC takes a key of any length");
        URL_SAFE_NO_PAD.encode(mac.chain_update(message).finalize().into_bytes())
    }

    /// The query string that opens `path`.
    pub fn query(&self, path: &str, until: u64) -> String {
        let signature = self.sign(format!("link {until} {path}"));
        format!("until={until}&signature={signature}")
    }

    /// The `until` of a URI whose query is the one that opens its path.
    pub fn check_query(&self, uri: &Uri) -> Option<u64> {
        let query = uri.query()?;
        let (until, _) = query.strip_prefix("until=")?.split_once('&')?;
        let until = until.parse().ok()?;
        is_same(&self.query(uri.path(), until), query).then_some(until)
    }

    /// The path segment that opens the files of a package. A query would not do: players drop it
    /// when they resolve the relative names in a playlist.
    pub fn grant(&self, job: JobId, until: u64) -> String {
        format!("{until}.{}", self.sign(format!("play {until} {job}")))
    }

    /// The `until` of a grant for this job.
    pub fn check_grant(&self, job: JobId, grant: &str) -> Result<u64> {
        let until = (grant.split_once('.'))
            .filter(|(_, signature)| signature.len() == SIGNATURE_LENGTH)
            .and_then(|(until, _)| until.parse().ok())
            .ok_or(Error::NotFound("link"))?;
        match is_same(&self.grant(job, until), grant) {
            true => Ok(until),
            false => Err(Error::BadLink("the link's signature is not valid")),
        }
    }
}

fn is_same(expected: &str, given: &str) -> bool {
    expected.as_bytes().ct_eq(given.as_bytes()).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn query_is_the_one_that_the_first_release_signed() {
        assert_eq!(
            Signer("token").query("/a", 1000),
            "until=1000&signature=ysrS09FNLCmGddPWq2ChGsKD9EIiiGoNBy2XGQeTQPk"
        );
    }

    #[test]
    fn grant_holds_for_one_job_one_time_and_one_key() {
        let (job, signer) = (JobId::generate(), Signer("token"));
        let grant = signer.grant(job, 1000);
        assert_eq!(signer.check_grant(job, &grant).ok(), Some(1000));
        assert!(signer.check_grant(JobId::generate(), &grant).is_err());
        assert!(signer.check_grant(job, &format!("9{grant}")).is_err());
        assert!(Signer("").check_grant(job, &grant).is_err());
    }
}
