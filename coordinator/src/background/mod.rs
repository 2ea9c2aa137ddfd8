//! A coordinator's background loops. Every coordinator runs all of them, and row locks in the
//! database keep them from conflicting.

mod sweep;
mod transfers;
mod webhooks;

use std::time::Duration;

use coordinator_core::{App, error::Result};
use tokio::time::sleep;

pub use self::webhooks::WebhookKey;

/// How often the queue is polled, in case a notification was lost or a back-off has run out.
const POLL: Duration = Duration::from_millis(500);
const LEASE_CHECK: Duration = Duration::from_secs(1);
const JOB_CHECK: Duration = Duration::from_secs(3);
/// A straggler is raced only once it has run for the lease duration divided by this.
const STRAGGLER_DIVISOR: u32 = 3;
/// How many lease durations a job waits for a worker of its build before it restarts on another build.
const BUILD_WAIT_LEASES: u32 = 4;

/// Never returns.
pub async fn run(app: &App, webhook_key: Option<&WebhookKey>) {
    tokio::join!(
        relay_notifications(app),
        poll(app),
        watch_workers(app),
        watch_jobs(app),
        transfers::run(app),
        webhooks::run(app, webhook_key),
        sweep::run(app),
    );
}

fn wake(app: &App) {
    app.work.notify_one();
    app.transfers.notify_one();
}

async fn relay_notifications(app: &App) {
    loop {
        if let Err(error) = app.db.listen(|| wake(app)).await {
            tracing::warn!("not notified of new tasks, so polling for them: {error}");
        }
        sleep(LEASE_CHECK).await;
    }
}

async fn poll(app: &App) {
    loop {
        sleep(POLL).await;
        wake(app);
    }
}

async fn watch_workers(app: &App) {
    // Workers cannot renew their leases while the coordinators or the database are down. So after a
    // start or a database error, wait a whole lease duration before expiring any.
    let lease = app.policy.lease;
    let mut pause = lease;
    loop {
        sleep(pause).await;
        let checked: Result<()> = async {
            app.db.expire_leases().await?;
            app.db.forget_silent_workers().await?;
            app.db.race_stragglers(lease / STRAGGLER_DIVISOR).await?;
            app.db
                .restart_stranded_jobs(lease * BUILD_WAIT_LEASES)
                .await
        }
        .await;
        pause = checked.map(|()| LEASE_CHECK).unwrap_or_else(|error| {
            tracing::warn!("cannot look for expired leases: {error}");
            lease
        });
    }
}

/// Advances the jobs whose coordinator died after recording the last result of a phase, and warns
/// of those that no worker can do.
async fn watch_jobs(app: &App) {
    loop {
        sleep(JOB_CHECK).await;
        let checked: Result<()> = async {
            for job in app.db.idle_jobs().await? {
                if let Err(error) = app.advance(job).await {
                    tracing::warn!(%job, "cannot move the job on: {error}");
                }
            }
            app.db.warn_of_missing_encoders().await
        }
        .await;
        if let Err(error) = checked {
            tracing::debug!("cannot look for idle jobs: {error}");
        }
    }
}
