//! Errors and warnings. Each has a stable code for programs and a message for people.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The error code for a worker's call whose lease has expired or whose job has ended.
pub const LEASE_LOST: &str = "lease_lost";

/// The error code for a write that fails because the disk is full.
pub const STORAGE_FULL: &str = "storage_full";

/// A job's error, or one of its warnings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Notice {
    /// Stable, in `snake_case`.
    pub code: String,
    /// Names the cause. The wording may change.
    pub message: String,
}

impl Notice {
    /// The code of the warning that a job waits for a worker that has its encoders.
    pub const NO_CAPABLE_WORKER: &str = "no_capable_worker";

    /// A notice with the given code and message.
    pub fn new(code: impl Into<String>, message: impl Into<String>) -> Self {
        Self {
            code: code.into(),
            message: message.into(),
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} [{}]", self.message, self.code)
    }
}

/// The body of every HTTP error: `application/problem+json` (RFC 9457) with a `code`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    /// The HTTP status.
    pub status: u16,
    /// The reason phrase of the HTTP status.
    pub title: String,
    /// Stable, in `snake_case`.
    pub code: String,
    /// Names the cause. The wording may change.
    pub detail: String,
}
