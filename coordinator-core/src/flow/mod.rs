//! A job's state machine, as pure functions: given the results of a finished phase, they return the
//! tasks of the next.

mod chunks;
mod publish;
mod rate;
mod verify;
mod verify_audio;
mod verify_package;

use std::time::Duration;

use protocol::{
    JobId, Notice, Settings,
    job::Phase,
    rate_control::ChunkParams,
    task::{
        AudioResult, Chunk, DeliverSpec, EncodeResult, ObjectRef, ProbeResult, ProbeSpec,
        StitchResult, SurveyResult, TaskSpec,
    },
};

pub use self::publish::Publication;
use self::{
    chunks::{after_encode, after_probe, after_survey},
    publish::publication,
    verify::after_stitch,
};
use crate::store::S3Url;

/// A task that has failed this many times fails its job.
const MAX_FAILURES: u32 = 5;
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
const MAX_WARNINGS: usize = 100;

/// The kinds of task, in the order of their phases.
pub const KINDS: [(&str, Phase); 8] = [
    ("fetch", Phase::Fetch),
    ("probe", Phase::Probe),
    ("survey", Phase::Survey),
    ("audio", Phase::Encode),
    ("encode", Phase::Encode),
    ("stitch", Phase::Stitch),
    ("verify", Phase::Verify),
    ("deliver", Phase::Deliver),
];

pub enum JobSource {
    Upload(ObjectRef),
    Url(String),
}

/// The parts of a job that its tasks depend on.
pub struct JobInput {
    pub id: JobId,
    pub source: JobSource,
    pub destination: Option<String>,
    pub settings: Settings,
}

/// A task to queue. It replaces one of the same kind and position.
#[derive(Debug)]
pub struct NewTask {
    pub position: usize,
    /// The expected number of frames, which is the task's weight in the job's progress.
    pub frames: u64,
    pub spec: TaskSpec,
    /// Whether the chunk is held back until an earlier chunk `releases` it.
    pub waits: bool,
    /// The position of the waiting chunk to queue when this one finishes.
    pub releases: Option<usize>,
}

impl NewTask {
    fn new(position: usize, frames: u64, spec: TaskSpec) -> Self {
        Self {
            position,
            frames,
            spec,
            waits: false,
            releases: None,
        }
    }
}

/// A finished encode task.
pub struct Encoded {
    pub chunk: Chunk,
    pub params: ChunkParams,
    pub result: EncodeResult,
    pub worker: String,
    pub attempts: u32,
}

/// The results of a job's finished tasks, each kind in order of position.
#[derive(Default)]
pub struct Results {
    pub fetched: Option<ObjectRef>,
    pub probe: Option<ProbeResult>,
    pub surveyed: Vec<SurveyResult>,
    pub encoded: Vec<Encoded>,
    pub audio: Vec<AudioResult>,
    pub stitch: Option<StitchResult>,
    pub frames_verified: u64,
}

/// What happens to a job next.
#[derive(Debug)]
pub enum Step {
    Run(Phase, Vec<NewTask>),
    Publish(Box<Publication>),
    Fail(Notice),
}

/// The task with which a job starts.
pub fn first_task(job: &JobInput) -> (Phase, NewTask) {
    match &job.source {
        JobSource::Upload(source) => (Phase::Probe, probe_task(job, source)),
        JobSource::Url(url) => (
            Phase::Fetch,
            NewTask::new(0, 0, TaskSpec::Fetch(url.clone())),
        ),
    }
}

fn probe_task(job: &JobInput, source: &ObjectRef) -> NewTask {
    let spec = ProbeSpec {
        source: source.clone(),
        settings: job.settings.clone(),
    };
    NewTask::new(0, 0, TaskSpec::Probe(spec))
}

/// The phase of a kind of task, and the kinds of all later phases.
pub fn phase_and_later_kinds(kind: &str) -> Option<(Phase, Vec<&'static str>)> {
    let mut rest = KINDS.iter().skip_while(|(name, _)| *name != kind);
    let &(_, phase) = rest.next()?;
    let later = rest.filter(|(_, own)| *own != phase).map(|(name, _)| *name);
    Some((phase, later.collect()))
}

/// Decides what follows the `finished` phase. `elapsed` is the job's running time so far.
pub fn next_step(job: &JobInput, finished: Phase, results: &Results, elapsed: Duration) -> Step {
    let source = match &job.source {
        JobSource::Upload(source) => Some(source),
        JobSource::Url(_) => results.fetched.as_ref(),
    };
    let step = match (finished, source, &results.probe, &results.stitch) {
        (Phase::Fetch, Some(source), ..) => {
            Ok(Step::Run(Phase::Probe, vec![probe_task(job, source)]))
        }
        (Phase::Probe, _, Some(probe), _) => after_probe(job, probe),
        (Phase::Survey, _, Some(probe), _) => Ok(after_survey(job, probe, &results.surveyed)),
        (Phase::Encode, _, Some(probe), _) => after_encode(job, probe, results),
        (Phase::Stitch, _, Some(probe), Some(stitch)) => after_stitch(job, probe, results, stitch),
        (Phase::Verify | Phase::Deliver, Some(source), Some(probe), Some(stitch)) => {
            let destination = job
                .destination
                .as_deref()
                .filter(|_| finished == Phase::Verify);
            publication(job, (probe, stitch), results, source.size, elapsed).map(|publication| {
                match destination {
                    Some(destination) => {
                        Step::Run(Phase::Deliver, vec![deliver_task(job, stitch, destination)])
                    }
                    None => Step::Publish(Box::new(publication)),
                }
            })
        }
        _ => Err(Notice::new(
            "internal",
            format!("nothing follows the {finished} phase"),
        )),
    };
    step.unwrap_or_else(Step::Fail)
}

fn deliver_task(job: &JobInput, stitch: &StitchResult, destination: &str) -> NewTask {
    let container = job.settings.container;
    let destination = match destination.parse::<S3Url>() {
        Ok(url) if url.is_folder() && !container.is_package() => {
            format!("{url}{}.{}", job.id, container.extension())
        }
        Ok(url) if !url.is_folder() && container.is_package() => format!("{url}/"),
        _ => destination.to_owned(),
    };
    let spec = DeliverSpec {
        file: stitch.file.clone(),
        destination,
        members: stitch.members.clone(),
        thumbnails: stitch.thumbnails.clone(),
    };
    NewTask::new(0, 0, TaskSpec::Deliver(spec))
}

impl Results {
    /// The chunks that have frames. A packet may decode to no frame, so a chunk can turn out empty.
    fn non_empty(&self) -> impl Iterator<Item = &Encoded> {
        self.encoded
            .iter()
            .filter(|encoded| !encoded.result.pictures.is_empty())
    }

    fn frames(&self) -> usize {
        self.encoded
            .iter()
            .map(|encoded| encoded.result.pictures.len())
            .sum()
    }

    /// The time of the first frame.
    fn start(&self, probe: &ProbeResult) -> i64 {
        (self.non_empty().next())
            .map_or(probe.video.end_time, |first| first.result.pictures[0].time)
    }

    /// How long the video plays.
    fn seconds(&self, probe: &ProbeResult) -> f64 {
        probe
            .video
            .seconds(probe.video.end_time.saturating_sub(self.start(probe)))
    }

    /// The warnings of all tasks, without duplicates.
    pub fn warnings(&self, settings: &Settings) -> Vec<Notice> {
        let stitched = self.probe.as_ref().filter(|_| self.stitch.is_some());
        let of_rate = stitched.map_or(Vec::new(), |probe| rate::warnings(settings, probe, self));
        let all = (self.probe.iter().flat_map(|probe| &probe.warnings))
            .chain(&of_rate)
            .chain(self.audio.iter().flat_map(|audio| &audio.warnings))
            .chain(self.stitch.iter().flat_map(|stitch| &stitch.warnings))
            .chain(
                self.encoded
                    .iter()
                    .flat_map(|encoded| &encoded.result.warnings),
            );
        let mut warnings = Vec::new();
        for warning in all {
            if warnings.contains(warning) {
                continue;
            }
            if warnings.len() == MAX_WARNINGS {
                let message = format!("only the first {MAX_WARNINGS} warnings are listed");
                warnings.push(Notice::new("more_warnings", message));
                break;
            }
            warnings.push(warning.clone());
        }
        warnings
    }
}

/// The exponential back-off after a task's `failures`-th failed attempt, or `None` if it may not be
/// retried again.
pub fn back_off(failures: u32) -> Option<Duration> {
    (failures < MAX_FAILURES).then(|| FIRST_BACK_OFF * (1 << failures.saturating_sub(1)))
}

/// A job's progress from 0 to 1, when `done` of the `total` frames of its current phase are
/// finished. Each phase gets a share of the range that roughly matches its share of the time.
pub fn progress(settings: &Settings, phase: Phase, done: u64, total: u64) -> f64 {
    let surveyed = if settings.uses_crf() { 0.01 } else { 0.18 };
    let (from, to) = match phase {
        Phase::Fetch | Phase::Probe | Phase::Other => (0.0, 0.0),
        Phase::Survey => (0.01, surveyed),
        Phase::Encode => (surveyed, 0.93),
        Phase::Stitch => (0.93, 0.93),
        Phase::Verify => (0.94, 0.99),
        Phase::Deliver => (0.99, 0.99),
        Phase::Done => (1.0, 1.0),
    };
    let progress = from + (to - from) * (done as f64 / total.max(1) as f64).min(1.0);
    (progress * 1e4).round() / 1e4
}

/// Estimates the remaining time of a job of `frames` frames whose progress is `now`, given that it
/// has recently `encoded` that many frames in `time`.
pub fn seconds_left(
    settings: &Settings,
    now: f64,
    frames: u64,
    (encoded, time): (u64, Duration),
) -> Option<f64> {
    let [from, to] = [0, encoded].map(|done| progress(settings, Phase::Encode, done, frames));
    (to > from).then(|| ((1.0 - now) / (to - from) * time.as_secs_f64()).ceil())
}

#[cfg(test)]
mod tests;
