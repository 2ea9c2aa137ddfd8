//! Repeats calls to the coordinator that may succeed a little later.

use std::time::Duration;

use protocol::ClientError;
use tokio::time::{Instant, sleep};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// The longest back-off. It bounds how long a worker takes to notice that the coordinator is back.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Repeats the call until it succeeds, fails permanently, or has kept failing for `retry_limit`.
pub(crate) async fn with_retries<T, F>(
    retry_limit: Duration,
    mut call: impl FnMut() -> F,
) -> Result<T, ClientError>
where
    F: Future<Output = Result<T, ClientError>>,
{
    let mut pause = FIRST_PAUSE;
    let mut failing_since: Option<Instant> = None;
    loop {
        match call().await {
            Err(error) if error.is_transient() => {
                if failing_since.is_none() {
                    tracing::warn!("{error}; trying again");
                }
                if failing_since.get_or_insert_with(Instant::now).elapsed() >= retry_limit {
                    return Err(error);
                }
            }
            outcome => {
                if failing_since.is_some() && outcome.is_ok() {
                    tracing::info!("the coordinator answers again");
                }
                return outcome;
            }
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}
