//! Calls a job's webhook when the job ends, and retries with exponential back-off until it answers
//! 2xx. Calls are signed according to the Standard Webhooks specification.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD};
use coordinator_core::{App, db::WebhookCall, error::StartError};
use futures_util::{StreamExt, stream::FuturesUnordered};
use hmac::{Hmac, KeyInit, Mac};
use protocol::client::root_cause;
use reqwest::header::CONTENT_TYPE;
use sha2::Sha256;

use super::POLL;

const AT_ONCE: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(10);
/// The lease on a call: if its coordinator dies, the call is made again after this long.
const CALL_LEASE: Duration = Duration::from_secs(20);
/// The back-off doubles from one second up to this, so all attempts together span about a day.
const MAX_BACK_OFF: Duration = Duration::from_secs(3600);
const MAX_ATTEMPTS: u32 = 36;

pub struct WebhookKey(Hmac<Sha256>);

impl WebhookKey {
    /// The key is the secret's bytes or, if it starts with `whsec_`, the rest of it decoded from
    /// Base64.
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

pub async fn run(app: &App, key: Option<&WebhookKey>) {
    let Some(key) = key else { return };
    let mut running = FuturesUnordered::new();
    let mut poll = tokio::time::interval(POLL);
    poll.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = poll.tick(), if running.len() < AT_ONCE => {
                // A database that is down is reported elsewhere.
                let due = app.db.claim_calls(AT_ONCE - running.len(), CALL_LEASE).await;
                running.extend(due.unwrap_or_default().into_iter().map(|call| attempt(app, key, call)));
            }
            Some(()) = running.next() => {}
        }
    }
}

async fn attempt(app: &App, key: &WebhookKey, call: WebhookCall) {
    let pause = match send(app, key, &call).await {
        Ok(()) => None,
        Err(reason) if call.attempts < MAX_ATTEMPTS => {
            tracing::info!(job = %call.job, "the webhook will be tried again: {reason}");
            Some(Duration::from_secs(1 << (call.attempts - 1)).min(MAX_BACK_OFF))
        }
        Err(reason) => {
            tracing::warn!(job = %call.job, "the webhook is given up: {reason}");
            None
        }
    };
    if let Err(error) = app.db.retry_or_delete_call(call.id, pause).await {
        tracing::warn!(job = %call.job, "the webhook will be called again: {error}");
    }
}

async fn send(app: &App, key: &WebhookKey, call: &WebhookCall) -> Result<(), String> {
    let url = app.egress.url("webhook", &call.url).await;
    let id = call.id.to_string();
    let request = (app.egress.webhooks)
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
