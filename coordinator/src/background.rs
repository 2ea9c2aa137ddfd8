//! What a coordinator does unasked. Every coordinator does all of it; the database sorts them out.

use std::time::Duration;

use tokio::time::sleep;

use crate::{App, error::Result};

/// How often the queue is polled, in case a notification was lost or a back-off has run out.
const POLL: Duration = Duration::from_millis(500);
const SWEEP: Duration = Duration::from_secs(1);

/// Never returns.
pub async fn run(app: &App) {
    tokio::join!(relay_notifications(app), poll(app), sweep(app));
}

async fn relay_notifications(app: &App) {
    loop {
        if let Err(error) = app.db.listen(|| app.work.notify_one()).await {
            tracing::warn!("not notified of new tasks, so polling for them: {error}");
        }
        sleep(SWEEP).await;
    }
}

async fn poll(app: &App) {
    loop {
        sleep(POLL).await;
        app.work.notify_one();
    }
}

async fn sweep(app: &App) {
    // While no coordinator or no database was up, workers could not renew their leases. They get
    // a whole lease to do so before any is taken from them.
    let mut pause = app.lease;
    loop {
        sleep(pause).await;
        let swept: Result<()> = async {
            app.db.expire_leases().await?;
            app.db.forget_silent_workers().await
        }
        .await;
        pause = swept.map(|()| SWEEP).unwrap_or_else(|error| {
            tracing::warn!("cannot look for expired leases: {error}");
            app.lease
        });
    }
}
