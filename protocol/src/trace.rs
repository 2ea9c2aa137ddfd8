//! The OpenTelemetry spans of a job's trace. They are exported by whichever global provider the
//! program has installed.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use opentelemetry::{
    Context, KeyValue, Value,
    global::{self, BoxedSpan},
    trace::{Span as _, SpanContext, Status, TraceContextExt, TraceFlags, TraceState, Tracer},
};
use serde::{Deserialize, Serialize};

use crate::Notice;

/// The context of a parent span, serialized as a W3C `traceparent` header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Parent {
    trace: u128,
    span: u64,
    flags: u8,
}

impl Parent {
    /// The trace id in hexadecimal, as tracing back ends show it.
    pub fn trace_id(&self) -> String {
        format!("{:032x}", self.trace)
    }

    fn context(self) -> Context {
        let flags = TraceFlags::new(self.flags);
        let span = SpanContext::new(
            self.trace.into(),
            self.span.into(),
            flags,
            true,
            TraceState::NONE,
        );
        Context::new().with_remote_span_context(span)
    }
}

impl fmt::Display for Parent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "00-{:032x}-{:016x}-{:02x}",
            self.trace, self.span, self.flags
        )
    }
}

impl FromStr for Parent {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut parts = text.trim().split('-');
        let mut field = |digits: usize| {
            let is_plain = |part: &&str| {
                part.len() == digits && part.bytes().all(|c| matches!(c, b'0'..=b'9' | b'a'..=b'f'))
            };
            u128::from_str_radix(parts.next().filter(is_plain)?, 16).ok()
        };
        // Later versions may have further fields.
        match ([2, 32, 16, 2].map(&mut field), parts.next()) {
            (
                [
                    Some(version @ ..0xff),
                    Some(trace @ 1..),
                    Some(span @ 1..),
                    Some(flags),
                ],
                rest,
            ) if version > 0 || rest.is_none() => Ok(Self {
                trace,
                span: span as u64,
                flags: flags as u8 & TraceFlags::SAMPLED.to_u8(),
            }),
            _ => Err("it is not a traceparent"),
        }
    }
}

impl From<Parent> for String {
    fn from(parent: Parent) -> Self {
        parent.to_string()
    }
}

impl TryFrom<String> for Parent {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// A span, which ends when it is dropped.
pub struct Span(BoxedSpan);

impl Span {
    /// Starts a span. Without a parent it starts a new trace.
    pub fn new(name: &str, parent: Option<Parent>) -> Self {
        Self::since(name, parent, Duration::ZERO)
    }

    /// Like [`Span::new`], with the start backdated by `ago`.
    pub fn since(name: &str, parent: Option<Parent>, ago: Duration) -> Self {
        let tracer = global::tracer("reelmill");
        let builder = tracer
            .span_builder(name.to_owned())
            .with_start_time(SystemTime::now() - ago);
        Self(builder.start_with_context(&tracer, &parent.map(Parent::context).unwrap_or_default()))
    }

    /// The context for child spans, or `None` if the program has installed no provider.
    pub fn as_parent(&self) -> Option<Parent> {
        let context = self.0.span_context();
        context.is_valid().then(|| Parent {
            trace: u128::from_be_bytes(context.trace_id().to_bytes()),
            span: u64::from_be_bytes(context.span_id().to_bytes()),
            flags: context.trace_flags().to_u8(),
        })
    }

    fn set(&mut self, key: &'static str, value: impl Into<Value>) -> &mut Self {
        self.0.set_attribute(KeyValue::new(key, value));
        self
    }

    pub fn text(&mut self, key: &'static str, value: impl ToString) -> &mut Self {
        self.set(key, value.to_string())
    }

    pub fn count(&mut self, key: &'static str, value: u64) -> &mut Self {
        self.set(key, value.cast_signed())
    }

    pub fn seconds(&mut self, key: &'static str, value: f32) -> &mut Self {
        self.set(key, f64::from(value))
    }

    pub fn fail(&mut self, error: &Notice) -> &mut Self {
        self.0.set_status(Status::error(error.message.clone()));
        self.text("error.type", &error.code)
    }

    /// Ends the span, with the end backdated by `ago`.
    pub fn end(&mut self, ago: Duration) {
        self.0.end_with_timestamp(SystemTime::now() - ago);
    }
}

#[cfg(test)]
mod tests {
    use super::Parent;

    #[test]
    fn only_a_well_formed_traceparent_is_continued() {
        let good = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
        assert_eq!(good.parse::<Parent>().unwrap().to_string(), good);
        assert_eq!(
            format!("01{}-more", &good[2..]).parse::<Parent>(),
            good.parse()
        );
        for bad in [
            good.to_uppercase(),
            format!("{good}-more"),
            format!("ff{}", &good[2..]),
            good.replace("b7ad6b7169203331", "0000000000000000"),
            good.replace("0af7", "+af7"),
            String::new(),
        ] {
            assert!(bad.parse::<Parent>().is_err(), "{bad}");
        }
    }
}
