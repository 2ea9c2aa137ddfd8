//! The state that all parts of a coordinator share.

use std::time::Duration;

use protocol::{
    JobId, WorkerId,
    lease::{Lease, WorkerInfo},
    task::TaskResult,
    timeline::Timing,
};
use tokio::sync::Notify;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    DatabaseOptions, Policy,
    db::Db,
    egress::Egress,
    error::{Result, StartError},
    store::{Store, StoreConfig},
};

/// A worker learns of a cancellation from its heartbeat, so heartbeats are more frequent than the
/// lease needs.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// What the handlers and the background loops share.
pub struct App {
    pub db: Db,
    pub store: Store,
    pub egress: Egress,
    pub policy: Policy,
    /// The worker identity under which this coordinator leases fetch and deliver tasks.
    pub identity: WorkerInfo,
    /// Wakes one waiting claim. A claim that finds a task wakes the next, so a burst of tasks
    /// reaches every idle worker without one task waking them all.
    pub work: Notify,
    /// Like `work`, for the fetch and deliver tasks that coordinators run.
    pub transfers: Notify,
    /// Work that must go on when the request that started it is dropped.
    pub detached: TaskTracker,
    pub shutdown: CancellationToken,
}

impl App {
    /// Opens the store, and migrates the database.
    pub async fn open(
        database: DatabaseOptions,
        store: &StoreConfig,
        policy: Policy,
    ) -> Result<Self, StartError> {
        Ok(Self {
            egress: Egress::new(&policy)?,
            store: Store::open(store, &policy).await?,
            db: Db::connect(database).await?,
            policy,
            identity: WorkerInfo {
                id: WorkerId::generate(),
                name: "coordinator".into(),
                slots: 0,
                threads: 0,
                cpu: String::new(),
                codecs: Vec::new(),
                build: String::new(),
            },
            work: Notify::new(),
            transfers: Notify::new(),
            detached: TaskTracker::new(),
            shutdown: CancellationToken::new(),
        })
    }

    pub fn heartbeat_interval(&self) -> Duration {
        HEARTBEAT.min(self.policy.lease / 4)
    }

    /// Records a task's result, and advances its job if that ends a phase.
    pub async fn complete(&self, lease: Lease, result: TaskResult, timing: Timing) -> Result<()> {
        self.advance(self.db.complete(lease, result, timing).await?)
            .await
    }

    pub async fn advance(&self, job: JobId) -> Result<()> {
        if let Some(kept) = self.db.advance(job).await? {
            self.store.discard_job(job, &kept).await;
        }
        Ok(())
    }
}
