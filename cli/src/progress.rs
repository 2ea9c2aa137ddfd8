//! Polls a job until it ends, and shows its progress on standard error.

use std::{
    io::{self, Write},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use protocol::{
    Client, JobId, Notice,
    job::{Job, JobState, Phase},
};

/// The bounds of the poll interval.
const POLL: std::ops::Range<Duration> = Duration::from_millis(40)..Duration::from_millis(1000);
/// How long the server may be unreachable, as during a restart, before the command fails.
const OUTAGE_TIMEOUT: Duration = Duration::from_secs(120);
/// Without a terminal for the progress bar, a line is written this often.
const LINE_INTERVAL: Duration = Duration::from_secs(10);
const BAR_STEPS: u64 = 1000;

/// A frame counter for `encode` and `decode`, which have no job. It is shown only on a terminal.
pub fn frame_counter() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{pos} frames, {per_sec:1}, {elapsed}")?;
    Ok(ProgressBar::no_length()
        .with_style(style)
        .with_finish(ProgressFinish::AndClear))
}

/// Waits for the job to end, and prints its warnings. Fails unless the job succeeded.
pub async fn follow(client: &Client, id: JobId) -> Result<Job> {
    let mut display = Display::new();
    let started = Instant::now();
    let mut last_response = None;
    let job = loop {
        let mut left = None;
        match client.job(id).await {
            Ok(job) if job.state.has_ended() => break job,
            Ok(job) => {
                last_response = Some(Instant::now());
                left = job.seconds_left.filter(|_| job.phase == Phase::Encode);
                display.show(&job);
                display.warn_of_wait(&job);
            }
            Err(error)
                if error.is_transient()
                    && last_response
                        .is_some_and(|last_response| last_response.elapsed() < OUTAGE_TIMEOUT) =>
            {
                display.say(format!("waiting for the server: {error}"));
            }
            Err(error) => return Err(error.into()),
        }
        tokio::time::sleep(poll_interval(started.elapsed(), left)).await;
    };
    drop(display);
    match (&job.error, job.state) {
        (Some(error), _) => bail!("{error}"),
        (None, JobState::Cancelled) => bail!("the job was cancelled"),
        (None, _) => job
            .warnings
            .iter()
            .for_each(|warning| note(format_args!("warning: {warning}"))),
    }
    Ok(job)
}

/// The pause after a poll of a job of this `age`. It is short where the end may be near, so that
/// the end is seen at once, and long elsewhere, so that waiting costs the server little.
fn poll_interval(age: Duration, seconds_left: Option<f64>) -> Duration {
    let left = seconds_left.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    // An early estimate is rough, so the pause stays a small part of the age too.
    let until_near_end = left.map_or(Duration::ZERO, |left| (left / 4).min(age / 8));
    until_near_end.max(age / 200).clamp(POLL.start, POLL.end)
}

/// Writes a line to standard error, ignoring a closed pipe.
pub fn note(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

struct Display {
    bar: ProgressBar,
    last_line: Instant,
    /// When encoding was first seen, and the job at that time. Rates are measured from there.
    origin: Option<(Instant, Job)>,
    has_warned_of_wait: bool,
}

impl Display {
    fn new() -> Self {
        let style =
            ProgressStyle::with_template("{prefix:7} [{bar:24.cyan}] {percent:>3}%  {wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> ");
        let bar = ProgressBar::new(BAR_STEPS)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        Self {
            bar,
            last_line: Instant::now(),
            origin: None,
            has_warned_of_wait: false,
        }
    }

    fn show(&mut self, job: &Job) {
        let text = match (job.state, job.phase) {
            (JobState::Queued, _) => "waiting for a worker".to_owned(),
            (_, Phase::Fetch) => "fetching the source".to_owned(),
            (_, Phase::Probe) => "reading the source".to_owned(),
            (_, Phase::Survey) => "taking a first look at the pictures".to_owned(),
            (_, Phase::Encode) => {
                let (since, first) = self
                    .origin
                    .get_or_insert_with(|| (Instant::now(), job.clone()));
                encoding(first, job, since.elapsed())
            }
            (_, Phase::Stitch) => "joining the chunks".to_owned(),
            (_, Phase::Verify) => "checking every picture".to_owned(),
            (_, Phase::Deliver) => "copying the output to its destination".to_owned(),
            (_, Phase::Done | Phase::Other) => String::new(),
        };
        self.bar.set_prefix(job.phase.as_str());
        self.bar
            .set_position((job.progress * BAR_STEPS as f64) as u64);
        self.say(text);
    }

    /// Other warnings are printed when the job ends, which this one may keep it from.
    fn warn_of_wait(&mut self, job: &Job) {
        let found = (job.warnings.iter()).find(|warning| warning.code == Notice::NO_CAPABLE_WORKER);
        if let Some(warning) = found.filter(|_| !self.has_warned_of_wait) {
            self.bar
                .suspend(|| note(format_args!("warning: {warning}")));
        }
        self.has_warned_of_wait = found.is_some();
    }

    fn say(&mut self, text: String) {
        if self.bar.is_hidden() && self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            note(format_args!(
                "{} {}%  {text}",
                self.bar.prefix(),
                self.bar.position() * 100 / BAR_STEPS
            ));
        }
        self.bar.set_message(text);
    }
}

/// The status line while encoding: frames, speed and time left. The speed is measured between the
/// snapshots `first` and `now`, which are `elapsed` apart.
fn encoding(first: &Job, now: &Job, elapsed: Duration) -> String {
    let frames = now.frames_encoded.saturating_sub(first.frames_encoded);
    let parts = [
        Some(format!(
            "{}/{} frames",
            now.frames_encoded,
            now.frames.unwrap_or_default()
        )),
        (frames > 0).then(|| format!("{:.1} fps", frames as f64 / elapsed.as_secs_f64())),
        now.seconds_left
            .map(|seconds| format!("{} left", clock(seconds))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// `m:ss`, or `h:mm:ss` from an hour on.
pub fn clock(seconds: f64) -> String {
    let seconds = seconds.round() as u64;
    match (seconds / 3600, seconds / 60 % 60, seconds % 60) {
        (0, minutes, seconds) => format!("{minutes}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn polls_are_rare_until_the_end_may_be_near() {
        let pause = |age, left| poll_interval(Duration::from_secs(age), left).as_millis();
        assert_eq!(pause(0, None), 40);
        assert_eq!(pause(2, Some(60.0)), 250);
        assert_eq!(pause(20, Some(60.0)), 1000);
        assert_eq!(pause(20, Some(1.0)), 250);
        assert_eq!(pause(20, None), 100);
        assert_eq!(pause(3600, None), 1000);
    }

    fn job(frames_encoded: u64, seconds_left: Option<f64>) -> Job {
        Job {
            id: JobId::generate(),
            state: JobState::Running,
            phase: Phase::Encode,
            progress: 0.0,
            seconds_left,
            name: None,
            trace_id: None,
            source: String::new(),
            source_bytes: None,
            source_tracks: Vec::new(),
            bytes: None,
            destination: None,
            webhook: None,
            priority: 0,
            settings: protocol::Settings::default(),
            frames: Some(1000),
            frames_encoded,
            warnings: Vec::new(),
            error: None,
            created_at: String::new(),
            started_at: None,
            finished_at: None,
        }
    }

    #[test]
    fn speed_counts_only_what_was_seen_to_happen() {
        let first = job(200, None);
        assert_eq!(encoding(&first, &first, Duration::ZERO), "200/1000 frames");
        assert_eq!(
            encoding(&first, &job(400, Some(120.0)), Duration::from_secs(40)),
            "400/1000 frames, 5.0 fps, 2:00 left"
        );
        assert_eq!(clock(3725.0), "1:02:05");
    }
}
