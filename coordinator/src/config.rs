//! The settings of a coordinator.

use std::{net::SocketAddr, time::Duration};

use ipnet::IpNet;

use crate::{DatabaseOptions, StartError, StoreConfig};

/// Where a coordinator keeps things and listens, and how it behaves.
pub struct Config {
    pub database: DatabaseOptions,
    pub store: StoreConfig,
    pub listen: SocketAddr,
    pub tokens: Tokens,
    pub policy: Policy,
}

/// Limits, times, and what may be reached.
#[derive(Clone)]
pub struct Policy {
    /// How long a silent worker keeps its task.
    pub lease: Duration,
    /// The largest source, in bytes.
    pub max_upload: u64,
    /// The most jobs that may be unfinished at once.
    pub max_jobs: u32,
    /// The longest pause within a request.
    pub client_timeout: Duration,
    /// How long jobs that have ended are kept, if not for ever.
    pub retention: Option<Duration>,
    /// How often expired jobs and orphaned objects are looked for.
    pub sweep: Duration,
    /// Whether workers move objects to and from S3 themselves.
    pub presign: bool,
    /// Whether S3's credentials may be asked of the cloud's metadata address.
    pub instance_credentials: bool,
    /// The private addresses that sources and webhooks may have.
    pub allowed_addresses: Vec<IpNet>,
    /// The buckets that sources and destinations may be in.
    pub allowed_buckets: Vec<String>,
    /// Signs webhooks. Without it there are none.
    pub webhook_secret: Option<String>,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            lease: Duration::from_secs(30),
            max_upload: 1_000_000_000_000,
            max_jobs: 10_000,
            client_timeout: Duration::from_secs(30),
            retention: None,
            sweep: Duration::from_secs(3600),
            presign: true,
            instance_credentials: false,
            allowed_addresses: Vec::new(),
            allowed_buckets: Vec::new(),
            webhook_secret: None,
        }
    }
}

/// The bearer tokens. Routes that have none are open to this machine's programs only.
#[derive(Clone, Default)]
pub struct Tokens {
    /// Guards `/v1`.
    pub api: Option<String>,
    /// Guards the routes of workers.
    pub worker: Option<String>,
}

impl Tokens {
    /// Refuses to leave any route open at an address that other machines can reach.
    pub fn check(&self, listen: SocketAddr) -> Result<(), StartError> {
        if !listen.ip().is_loopback() && (self.api.is_none() || self.worker.is_none()) {
            return Err(StartError::Unguarded(listen));
        }
        Ok(())
    }
}
