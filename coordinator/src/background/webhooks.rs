//! Tells a job's webhook that it has ended, until it listens. Calls are signed as the Standard
//! Webhooks specification has it.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD};
use futures_util::{StreamExt, stream::FuturesUnordered};
use hmac::{Hmac, KeyInit, Mac};
use protocol::client::root_cause;
use reqwest::header::CONTENT_TYPE;
use sha2::Sha256;

use super::POLL;
use crate::{App, db::Call, error::StartError};

const AT_ONCE: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(10);
/// A call whose coordinator has died is made again after this.
const CLAIM: Duration = Duration::from_secs(20);
/// Pauses double from a second up to this, and so the attempts span a day.
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
const MAX_ATTEMPTS: u32 = 36;

pub struct WebhookKey(Hmac<Sha256>);

impl WebhookKey {
    /// The secret's own bytes, or after `whsec_` those that it gives in Base64.
    pub fn new(secret: &str) -> Result<Self, StartError> {
        let key = match secret.strip_prefix("whsec_") {
            Some(encoded) => STANDARD
                .decode(encoded)
                .map_err(|_| StartError::WebhookSecret)?,
            None => secret.into(),
        };
        Hmac::new_from_slice(&key)
            .map(Self)
            .map_err(|_| StartError::WebhookSecret)
    }

    fn sign(&self, id: &str, time: i64, body: &str) -> String {
        let signed = self.0.clone().chain_update(format!("{id}.{time}.{body}"));
        format!("v1,{}", STANDARD.encode(signed.finalize().into_bytes()))
    }
}

pub async fn run(app: &App) {
    let Some(key) = &app.webhook_key else { return };
    let mut running = FuturesUnordered::new();
    let mut poll = tokio::time::interval(POLL);
    poll.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = poll.tick(), if running.len() < AT_ONCE => {
                // A database that is down is reported elsewhere.
                let due = app.db.claim_calls(AT_ONCE - running.len(), CLAIM).await;
                running.extend(due.unwrap_or_default().into_iter().map(|call| attempt(app, key, call)));
            }
            Some(()) = running.next() => {}
        }
    }
}

async fn attempt(app: &App, key: &WebhookKey, call: Call) {
    let pause = match send(app, key, &call).await {
        Ok(()) => None,
        Err(reason) if call.attempts < MAX_ATTEMPTS => {
            tracing::info!(job = %call.job, "the webhook will be tried again: {reason}");
            Some(Duration::from_secs(1 << (call.attempts - 1)).min(LONGEST_PAUSE))
        }
        Err(reason) => {
            tracing::warn!(job = %call.job, "the webhook is given up: {reason}");
            None
        }
    };
    if let Err(error) = app.db.settle_call(call.id, pause).await {
        tracing::warn!(job = %call.job, "the webhook will be called again: {error}");
    }
}

async fn send(app: &App, key: &WebhookKey, call: &Call) -> Result<(), String> {
    let url = app.outside.url("webhook", &call.url).await;
    let id = call.id.to_string();
    let request = (app.outside.calls)
        .post(url.map_err(|error| error.to_string())?)
        .timeout(TIMEOUT)
        .header(CONTENT_TYPE, "application/json")
        .header("webhook-signature", key.sign(&id, call.time, &call.body))
        .header("webhook-timestamp", call.time)
        .header("webhook-id", id)
        .body(call.body.clone());
    match request
        .send()
        .await
        .map_err(|error| root_cause(&error))?
        .status()
    {
        status if status.is_success() => Ok(()),
        status => Err(format!("it answered {status}")),
    }
}
