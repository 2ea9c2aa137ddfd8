//! Sends spans to an OpenTelemetry collector, as the standard `OTEL_*` variables say.

use std::{env, time::Duration};

use anyhow::{Context, Result, bail};
use opentelemetry::{KeyValue, global};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::{Resource, trace::SdkTracerProvider};

/// How long a process that is done waits for a collector to take its last spans.
const LAST_SPANS: Duration = Duration::from_secs(1);
/// The default of `OTEL_EXPORTER_OTLP_TIMEOUT`, in milliseconds.
const TIMEOUT_MS: u64 = 10_000;

/// Sends what is left when it is dropped.
pub struct Traces(SdkTracerProvider);

fn variable(name: &str) -> Option<String> {
    env::var(name)
        .ok()
        .map(|value| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

/// A setting of the exporter: that for traces, or else that for all signals.
fn setting(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// Without a collector spans go nowhere, but jobs still get the ids that the log shows. With one, a
/// thread of its own sends them, and those that it cannot keep up with are dropped.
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
        // A collector that is away is no reason to fail, and has been complained of.
        let _ = self.0.shutdown_with_timeout(LAST_SPANS);
    }
}
