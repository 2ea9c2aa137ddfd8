//! Logging to standard error, as text or JSON, filtered by `RUST_LOG`.

use std::{
    fmt,
    io::{self, IsTerminal},
};

use anyhow::{Result, anyhow};
use serde_json::{Map, Value};
use tracing::{Event, Subscriber, level_filters::LevelFilter};
use tracing_subscriber::{
    filter::Targets,
    fmt::{
        FmtContext, FormatEvent, FormatFields, FormattedFields,
        format::{JsonFields, Writer},
        time::{FormatTime, SystemTime},
    },
    prelude::*,
    registry::LookupSpan,
};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// Logs at `default` level, unless `RUST_LOG` says otherwise.
pub fn init(default: LevelFilter, format: Format) -> Result<()> {
    let filter = match std::env::var("RUST_LOG") {
        Ok(filter) if !filter.is_empty() => filter
            .parse()
            .map_err(|error| anyhow!("RUST_LOG: {error}"))?,
        // These crates log every Postgres notice and every step of their own at the info level.
        _ => Targets::new().with_default(default).with_targets(
            ["sqlx", "opentelemetry"].map(|target| (target, default.min(LevelFilter::WARN))),
        ),
    };
    let colour = io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(colour && format == Format::Text)
        .log_internal_errors(false);
    let lines = match format {
        Format::Text => lines.with_target(false).boxed(),
        Format::Json => lines
            .fmt_fields(JsonFields::new())
            .event_format(FlatJson)
            .boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .init();
    Ok(())
}

/// One flat JSON object per line. tracing-subscriber's own format nests the fields of spans, which
/// would put `trace_id` in different places on different lines.
struct FlatJson;

impl<S: Subscriber + for<'a> LookupSpan<'a>> FormatEvent<S, JsonFields> for FlatJson {
    fn format_event(
        &self,
        context: &FmtContext<'_, S, JsonFields>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let (mut time, mut own, mut line) = (String::new(), String::new(), Map::new());
        SystemTime.format_time(&mut Writer::new(&mut time))?;
        context
            .field_format()
            .format_fields(Writer::new(&mut own), event)?;
        let mut add = |fields: &str| {
            line.extend(serde_json::from_str::<Map<_, _>>(fields).unwrap_or_default())
        };
        for span in context
            .event_scope()
            .into_iter()
            .flat_map(|scope| scope.from_root())
        {
            if let Some(fields) = span.extensions().get::<FormattedFields<JsonFields>>() {
                add(fields);
            }
        }
        add(&own);
        line.insert("timestamp".into(), time.into());
        line.insert("level".into(), event.metadata().level().as_str().into());
        writeln!(writer, "{}", Value::Object(line))
    }
}
