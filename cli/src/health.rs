//! `reelmill health`, a container's health check. A worker has no port to probe, so every server
//! shows that it is healthy by touching a file.

use std::{
    fs::{self, File},
    path::PathBuf,
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, ensure};

const VARIABLE: &str = "REELMILL_HEALTH_FILE";
const INTERVAL: Duration = Duration::from_secs(2);
const STALE: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub struct Args {
    /// The server's --health-file
    #[arg(long, env = VARIABLE, value_name = "FILE")]
    health_file: PathBuf,
}

pub fn run(Args { health_file }: Args) -> Result<()> {
    let touched = fs::metadata(&health_file).and_then(|file| file.modified());
    let touched =
        touched.with_context(|| format!("no server has touched {}", health_file.display()))?;
    let age = touched.elapsed().unwrap_or_default();
    ensure!(
        age < STALE,
        "the server was last well {} s ago",
        age.as_secs()
    );
    Ok(())
}

#[derive(clap::Args)]
pub struct HealthFlags {
    /// Touch this file while the server is healthy, for `reelmill health`
    #[arg(long, env = VARIABLE, value_name = "FILE")]
    health_file: Option<PathBuf>,
}

impl HealthFlags {
    pub fn is_wanted(&self) -> bool {
        self.health_file.is_some()
    }

    /// Starts a task that touches the file at intervals, whenever `is_healthy` returns true.
    pub fn report<F: Future<Output = bool> + Send>(
        self,
        is_healthy: impl Fn() -> F + Send + 'static,
    ) -> Result<()> {
        let Some(path) = self.health_file else {
            return Ok(());
        };
        let cannot_write = || format!("cannot write {}", path.display());
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(cannot_write)?;
        file.set_modified(SystemTime::UNIX_EPOCH)
            .with_context(cannot_write)?;
        tokio::spawn(async move {
            loop {
                if is_healthy().await {
                    // If this fails, the file goes stale and the health check reports it.
                    let _ = file.set_modified(SystemTime::now());
                }
                tokio::time::sleep(INTERVAL).await;
            }
        });
        Ok(())
    }
}
