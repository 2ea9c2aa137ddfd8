//! Identifiers, each with its own type so that one cannot be passed for another.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident($inner:ident)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, utoipa::ToSchema)]
        #[serde(transparent)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = <$inner as FromStr>::Err;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    };
}

id!(
    /// An uploaded file.
    SourceId(Uuid)
);
id!(
    /// A request to transcode one source.
    JobId(Uuid)
);
id!(
    /// One run of a worker, from its start to its exit.
    WorkerId(Uuid)
);
id!(
    /// One piece of a job's work.
    TaskId(i64)
);
id!(
    /// The number of an attempt at a task: it counts the task's claims, from 1. It fences off stale
    /// workers, since only the latest attempt, or a straggler that it races, may report.
    Attempt(i32)
);

impl SourceId {
    /// A new identifier, which sorts after earlier ones.
    pub fn generate() -> Self {
        Self(Uuid::now_v7())
    }
}

impl JobId {
    /// A new identifier, which sorts after earlier ones.
    pub fn generate() -> Self {
        Self(Uuid::now_v7())
    }
}

impl WorkerId {
    /// A new identifier, which sorts after earlier ones.
    pub fn generate() -> Self {
        Self(Uuid::now_v7())
    }
}
