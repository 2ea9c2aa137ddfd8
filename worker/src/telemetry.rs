//! The telemetry of one attempt: its trace spans, and where its time went.

use std::time::{Duration, Instant};

use protocol::{
    lease::{Assignment, Failure},
    task::TaskResult,
    timeline::Timing,
    trace::Span,
};

/// The most transfers that get a span. A stitch downloads every chunk, and that many spans would
/// crowd out those of other tasks.
const MAX_TRANSFER_SPANS: u32 = 64;

pub(crate) struct Telemetry {
    span: Span,
    started: Instant,
    /// Whether the task's time outside transfers and the encoder counts as decoding.
    decodes: bool,
    transfers: u32,
    transferred_bytes: u64,
    pub(crate) timing: Timing,
}

impl Telemetry {
    pub(crate) fn start(assignment: &Assignment, worker: &str) -> Self {
        let kind = assignment.spec.kind();
        let named = |name, ago| {
            let mut span = Span::since(name, assignment.trace, ago);
            span.text("job", assignment.job)
                .count("chunk", assignment.position.into())
                .count("attempt", assignment.lease.attempt.0.unsigned_abs().into());
            span
        };
        named("wait", assignment.waited).text("task", kind);
        let mut span = named(kind, Duration::ZERO);
        span.text("worker", worker)
            .seconds("wait_seconds", assignment.waited.as_secs_f32());
        Self {
            span,
            started: Instant::now(),
            decodes: matches!(kind, "survey" | "encode" | "verify"),
            transfers: 0,
            transferred_bytes: 0,
            timing: Timing::default(),
        }
    }

    /// Counts a `download` or an `upload` that has just ended.
    pub(crate) fn transfer(&mut self, name: &str, started: Instant, bytes: u64) {
        self.timing.transfer += started.elapsed().as_secs_f32();
        (self.transfers, self.transferred_bytes) =
            (self.transfers + 1, self.transferred_bytes + bytes);
        if self.transfers <= MAX_TRANSFER_SPANS {
            Span::since(name, self.span.as_parent(), started.elapsed()).count("bytes", bytes);
        }
    }

    /// Records the time spent decoding and encoding. The two alternate picture by picture, so each
    /// gets one span of its total length.
    pub(crate) fn record_work(&mut self, encoding: Duration) {
        if self.decodes {
            let work = (self.started.elapsed())
                .saturating_sub(Duration::from_secs_f32(self.timing.transfer));
            (self.timing.decode, self.timing.encode) = (
                work.saturating_sub(encoding).as_secs_f32(),
                encoding.as_secs_f32(),
            );
            Span::since("decoding", self.span.as_parent(), work).end(encoding.min(work));
        }
        if !encoding.is_zero() {
            drop(Span::since("encoding", self.span.as_parent(), encoding));
        }
    }

    /// Records the outcome. Returns the speed in pictures per second, if the task encoded a chunk.
    pub(crate) fn end(&mut self, outcome: &Result<TaskResult, Failure>) -> Option<f32> {
        let Timing {
            transfer,
            decode,
            encode,
        } = self.timing;
        (self.span.seconds("transfer_seconds", transfer))
            .seconds("decode_seconds", decode)
            .seconds("encode_seconds", encode);
        match outcome {
            Ok(result) => {
                let bytes = result.bytes().unwrap_or(self.transferred_bytes);
                self.span
                    .count("frames", result.frames())
                    .count("bytes", bytes);
                let fps = result.frames() as f32 / self.started.elapsed().as_secs_f32();
                matches!(result, TaskResult::Encode(_)).then_some(fps)
            }
            Err(failure) => {
                self.span.fail(&failure.error);
                None
            }
        }
    }

    /// Says why the attempt ends without an outcome.
    pub(crate) fn abandon(&mut self, reason: &'static str) {
        self.span.text("abandoned", reason);
    }
}
