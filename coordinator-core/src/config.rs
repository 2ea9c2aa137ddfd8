//! The settings of a coordinator.

use std::{net::SocketAddr, time::Duration};

use ipnet::IpNet;

use crate::{DatabaseOptions, error::StartError, http::AllowedOrigin, store::StoreConfig};

/// A coordinator's database, store, address, tokens and limits.
pub struct Config {
    pub database: DatabaseOptions,
    pub store: StoreConfig,
    pub listen: SocketAddr,
    pub tokens: Tokens,
    pub policy: Policy,
}

/// Limits, timeouts, and the addresses and buckets that jobs may name.
#[derive(Clone)]
pub struct Policy {
    /// The lease duration: how long a worker keeps its task without a heartbeat.
    pub lease: Duration,
    /// The largest source, in bytes.
    pub max_upload: u64,
    /// The maximum number of unfinished jobs.
    pub max_jobs: u32,
    /// The longest pause within a request.
    pub client_timeout: Duration,
    /// How long jobs are kept after they end. `None` keeps them for ever.
    pub retention: Option<Duration>,
    /// How often expired jobs and orphaned objects are looked for.
    pub sweep: Duration,
    /// Whether workers get presigned URLs, and so transfer objects directly to and from S3.
    pub presign: bool,
    /// Whether S3 credentials may come from the cloud's instance metadata service.
    pub instance_credentials: bool,
    /// The private networks that the SSRF guard lets source and webhook URLs reach.
    pub allowed_addresses: Vec<IpNet>,
    /// The buckets that sources and destinations may be in.
    pub allowed_buckets: Vec<String>,
    /// The origins whose pages may use the API.
    pub allowed_origins: Vec<AllowedOrigin>,
    /// The secret that signs webhooks. Without it, a job with a webhook is refused.
    pub webhook_secret: Option<String>,
    /// Whether jobs make the stills that the dashboard shows.
    pub stills: bool,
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
            stills: true,
            presign: true,
            instance_credentials: false,
            allowed_addresses: Vec::new(),
            allowed_buckets: Vec::new(),
            allowed_origins: Vec::new(),
            webhook_secret: None,
        }
    }
}

/// The bearer tokens. Routes without a token accept only requests from this machine.
#[derive(Clone, Default)]
pub struct Tokens {
    /// Guards `/v1`.
    pub api: Option<String>,
    /// Guards the routes of workers.
    pub worker: Option<String>,
}

impl Tokens {
    /// Fails if `listen` is not a loopback address and either token is missing.
    pub fn check(&self, listen: SocketAddr) -> Result<(), StartError> {
        if !listen.ip().is_loopback() && (self.api.is_none() || self.worker.is_none()) {
            return Err(StartError::Unguarded(listen));
        }
        Ok(())
    }
}
