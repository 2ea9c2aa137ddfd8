//! The Prometheus metrics of `/metrics`. Counters and histograms cover this process, and gauges the
//! whole cluster.

use std::{sync::LazyLock, time::Duration};

use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry,
    TextEncoder, core::Collector,
};
use protocol::job::JobState;

use crate::{db::ClusterStats, flow::KINDS};

const TASK_SECONDS: [f64; 13] = [
    0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 900.0,
];
const JOB_SECONDS: [f64; 10] = [
    1.0, 5.0, 15.0, 60.0, 180.0, 600.0, 1800.0, 3600.0, 10_800.0, 43_200.0,
];

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub struct Metrics {
    registry: Registry,
    task_durations: HistogramVec,
    task_waits: HistogramVec,
    retries: IntCounterVec,
    frames: IntCounter,
    jobs_ended: IntCounterVec,
    job_durations: Histogram,
    pub leases_expired: IntCounter,
    pub verifications_failed: IntCounter,
}

fn add<C: Collector + Clone + 'static>(registry: &Registry, made: prometheus::Result<C>) -> C {
    let metric = made.expect("the name and the labels are valid");
    (registry.register(Box::new(metric.clone()))).expect("no name is used twice");
    metric
}

impl Metrics {
    fn new() -> Self {
        let registry = Registry::new();
        let counter = |name, help| add(&registry, IntCounter::new(name, help));
        let counters = |name, help, label| {
            add(
                &registry,
                IntCounterVec::new(Opts::new(name, help), &[label]),
            )
        };
        let by_kind = |name, help| {
            let options = HistogramOpts::new(name, help).buckets(TASK_SECONDS.into());
            add(&registry, HistogramVec::new(options, &["kind"]))
        };
        let job_options = HistogramOpts::new(
            "reelmill_job_duration_seconds",
            "From the creation of a job to its success.",
        );
        let metrics = Self {
            task_durations: by_kind(
                "reelmill_task_duration_seconds",
                "From the claim of a task to its result.",
            ),
            task_waits: by_kind(
                "reelmill_task_wait_seconds",
                "The time in the queue before a claim.",
            ),
            retries: counters(
                "reelmill_task_retries_total",
                "Failed attempts after which the task was queued again.",
                "kind",
            ),
            frames: counter(
                "reelmill_frames_encoded_total",
                "The pictures of finished chunks.",
            ),
            jobs_ended: counters(
                "reelmill_jobs_ended_total",
                "Jobs that have ended.",
                "state",
            ),
            job_durations: add(
                &registry,
                Histogram::with_opts(job_options.buckets(JOB_SECONDS.into())),
            ),
            leases_expired: counter(
                "reelmill_leases_expired_total",
                "Attempts whose worker stopped answering.",
            ),
            verifications_failed: counter(
                "reelmill_verifications_failed_total",
                "Outputs that did not decode to what was encoded.",
            ),
            registry: registry.clone(),
        };
        // Create every series at zero. If one first appeared with its first event, `rate` would
        // miss that event.
        for (kind, _) in KINDS {
            metrics.task_durations.with_label_values(&[kind]);
            metrics.task_waits.with_label_values(&[kind]);
            metrics.retries.with_label_values(&[kind]);
        }
        for state in [JobState::Succeeded, JobState::Failed, JobState::Cancelled] {
            metrics.jobs_ended.with_label_values(&[state.as_str()]);
        }
        metrics
    }

    pub fn task_claimed(&self, kind: &str, waited: Duration) {
        self.task_waits
            .with_label_values(&[kind])
            .observe(waited.as_secs_f64());
    }

    pub fn task_done(&self, kind: &str, taken: Duration, frames: u64) {
        self.task_durations
            .with_label_values(&[kind])
            .observe(taken.as_secs_f64());
        if kind == "encode" {
            self.frames.inc_by(frames);
        }
    }

    pub fn task_retried(&self, kind: &str) {
        self.retries.with_label_values(&[kind]).inc();
    }

    pub fn job_ended(&self, state: JobState, age: Duration) {
        self.jobs_ended.with_label_values(&[state.as_str()]).inc();
        if state == JobState::Succeeded {
            self.job_durations.observe(age.as_secs_f64());
        }
    }

    /// Renders the metrics in Prometheus's text format. `stats` is `None` while the database is
    /// unreachable.
    pub fn render(&self, stats: Option<&ClusterStats>) -> prometheus::Result<String> {
        let families = [self.registry.gather(), gauges(stats).gather()].concat();
        TextEncoder::new().encode_to_string(&families)
    }
}

fn gauges(stats: Option<&ClusterStats>) -> Registry {
    let registry = Registry::new();
    let labelled =
        |name, help, labels: &[&str]| add(&registry, GaugeVec::new(Opts::new(name, help), labels));
    let single = |name, help, value: i64| {
        labelled(name, help, &[])
            .with_label_values::<&str>(&[])
            .set(value as f64)
    };
    single(
        "reelmill_database_up",
        "Whether this coordinator reaches its database.",
        stats.is_some().into(),
    );
    let Some(ClusterStats {
        tasks,
        jobs,
        workers,
    }) = stats
    else {
        return registry;
    };
    let depth = labelled(
        "reelmill_queue_depth",
        "Tasks that wait for a worker.",
        &["kind"],
    );
    let running = labelled(
        "reelmill_tasks_running",
        "Tasks that are leased.",
        &["kind"],
    );
    let age = labelled(
        "reelmill_queue_oldest_seconds",
        "How long the oldest queued task has waited.",
        &["kind"],
    );
    let mut demand = 0;
    for (kind, _) in KINDS {
        let found = tasks.iter().find(|row| row.0 == kind);
        let (queued, leased, oldest) = found.map_or((0, 0, 0.0), |row| (row.1, row.2, row.3));
        for (gauge, value) in [
            (&depth, queued as f64),
            (&running, leased as f64),
            (&age, oldest),
        ] {
            gauge.with_label_values(&[kind]).set(value);
        }
        if !matches!(kind, "fetch" | "deliver") {
            demand += queued + leased;
        }
    }
    single(
        "reelmill_slots_wanted",
        "Tasks for workers, queued or running: the figure to scale by.",
        demand,
    );
    single(
        "reelmill_workers",
        "Workers heard from in the last minute.",
        workers.0,
    );
    single(
        "reelmill_worker_slots",
        "The tasks that they can run at once.",
        workers.1,
    );
    let unfinished = labelled("reelmill_jobs", "Jobs that have not ended.", &["state"]);
    unfinished.with_label_values(&["queued"]).set(jobs.0 as f64);
    unfinished
        .with_label_values(&["running"])
        .set(jobs.1 as f64);
    registry
}
