//! Sends spans to an OpenTelemetry collector, as the standard `OTEL_*` variables say.

use std::{env, time::Duration};

use anyhow::{Context, Result, bail};
use opentelemetry::{KeyValue, global};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::{Resource, trace::SdkTracerProvider};

/// How long an exiting process waits for the collector to accept its last spans.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// The default of `OTEL_EXPORTER_OTLP_TIMEOUT`, in milliseconds.
const TIMEOUT_MS: u64 = 10_000;

/// Flushes the remaining spans when it is dropped.
pub struct Traces(SdkTracerProvider);

fn variable(name: &str) -> Option<String> {
    env::var(name)
        .ok()
        .map(|value| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

/// An OTLP exporter setting: its variable for traces, or else the general one.
fn setting(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// Installs the global tracer provider. Without a collector no spans are exported, but jobs still
/// get the trace ids that the log shows. With one, a background thread exports spans, and drops
/// those that it cannot keep up with.
pub fn init(service: &'static str) -> Result<Traces> {
    let is_off =
        variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"));
    let exports = !is_off
        && match variable("OTEL_TRACES_EXPORTER").as_deref() {
            None => setting("ENDPOINT").is_some(),
            Some("otlp") => true,
            Some("none") => false,
            Some(other) => bail!("OTEL_TRACES_EXPORTER must be otlp or none, not {other}"),
        };
    let mut provider = SdkTracerProvider::builder().with_resource(resource(service));
    if exports {
        provider = provider.with_batch_exporter(
            exporter().context("cannot send traces as the OTEL_* variables say")?,
        );
    }
    let provider = provider.build();
    global::set_tracer_provider(provider.clone());
    Ok(Traces(provider))
}

fn resource(service: &'static str) -> Resource {
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|pairs| pairs.contains("service.name"));
    let name = (!is_named).then(|| KeyValue::new("service.name", service));
    let version = KeyValue::new("service.version", env!("CARGO_PKG_VERSION"));
    Resource::builder()
        .with_attributes(name.into_iter().chain([version]))
        .build()
}

fn exporter() -> Result<SpanExporter> {
    if let Some(protocol) = setting("PROTOCOL").filter(|protocol| protocol != "http/protobuf") {
        bail!(
            "the protocol must be http/protobuf, which collectors take on port 4318, and not {protocol}"
        );
    }
    let timeout = setting("TIMEOUT")
        .and_then(|text| text.parse().ok())
        .unwrap_or(TIMEOUT_MS);
    let client = || reqwest::blocking::Client::builder().timeout(Duration::from_millis(timeout));
    // Plain HTTP must work on a machine that has no root certificates.
    let client = client()
        .build()
        .or_else(|_| client().tls_certs_only([]).build())?;
    Ok(SpanExporter::builder()
        .with_http()
        .with_http_client(client)
        .build()?)
}

impl Drop for Traces {
    fn drop(&mut self) {
        // An unreachable collector does not fail the command, and the exporter has already logged it.
        let _ = self.0.shutdown_with_timeout(FLUSH_TIMEOUT);
    }
}
