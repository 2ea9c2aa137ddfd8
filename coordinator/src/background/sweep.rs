//! Garbage collection: removes jobs and sources past their retention, and objects that nothing
//! refers to.

use std::{
    fs,
    path::Path,
    time::{Duration, SystemTime},
};

use coordinator_core::{
    App,
    error::Result,
    store::keys::{self, JOBS, SOURCES},
};
use futures_util::{StreamExt, TryStreamExt};
use tokio::time::sleep;

/// An upload gets its database row only after it is stored. So an object counts as orphaned only if
/// two checks this far apart find no row. The first sweep waits as long after start-up.
const ORPHAN_GRACE: Duration = Duration::from_secs(60);
/// How many keys are looked up in one query.
const BATCH: usize = 1000;

pub async fn run(app: &App) {
    let grace = ORPHAN_GRACE.min(app.policy.sweep);
    sleep(grace).await;
    loop {
        if let Err(error) = sweep(app, grace).await {
            tracing::warn!("cannot sweep the store: {error}");
        }
        sleep(app.policy.sweep).await;
    }
}

async fn sweep(app: &App, grace: Duration) -> Result<()> {
    if let Some(retention) = app.policy.retention {
        while let Some(job) = app.db.expire_job(retention).await? {
            tracing::info!(%job, "job expired");
            app.store.discard_job(job, &[]).await;
        }
        while let Some(source) = app.db.expire_source(retention).await? {
            app.store.discard(&keys::source_key(source)).await;
        }
    }

    let mut suspects = Vec::new();
    let mut batches = app
        .store
        .list(SOURCES)
        .chain(app.store.list(JOBS))
        .try_chunks(BATCH);
    while let Some(batch) = batches.try_next().await.map_err(|error| error.1)? {
        suspects.extend(app.db.orphans(&batch).await?);
    }
    sleep(grace).await;
    for batch in suspects.chunks(BATCH) {
        for key in app.db.orphans(batch).await? {
            tracing::info!(key, "removing an orphaned object");
            app.store.discard(&key).await;
        }
    }

    if let Some(folder) = app.store.local_folder().map(Path::to_owned) {
        let age = app.policy.sweep.max(2 * app.policy.client_timeout);
        let remove =
            move || [SOURCES, JOBS].map(|part| remove_partial_files(&folder.join(part), age));
        // The task returns nothing, and logs its own errors.
        let _ = tokio::task::spawn_blocking(remove).await;
    }
    Ok(())
}

/// Removes the temporary files older than `age` that a crash left behind. The folder store writes
/// an object as `name#1` and then renames it, and its listings hide such names.
fn remove_partial_files(folder: &Path, age: Duration) {
    let is_old = |time: SystemTime| time.elapsed().is_ok_and(|elapsed| elapsed > age);
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let number = name.to_str().and_then(|name| name.rsplit_once('#'));
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            remove_partial_files(&entry.path(), age);
        } else if number.is_some_and(|(_, number)| number.parse::<u32>().is_ok())
            && entry
                .metadata()
                .and_then(|file| file.modified())
                .is_ok_and(is_old)
            && let Err(error) = fs::remove_file(entry.path())
        {
            tracing::warn!("cannot remove {}: {error}", entry.path().display());
        }
    }
}
