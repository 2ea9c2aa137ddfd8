//! The way of a job, as pure functions: what follows when all tasks of a phase are done.

mod chunks;

use std::time::Duration;

use protocol::{
    JobId, Notice, Settings,
    job::Phase,
    report::{ChunkReport, Report},
    task::{
        AudioResult, Chunk, DeliverSpec, EncodeResult, ObjectRef, ProbeResult, ProbeSpec,
        StitchResult, TaskSpec, VerifySpec,
    },
};

use self::chunks::{after_encode, after_probe};
use crate::store::S3Url;

/// The failed attempts after which a task fails its job.
const MAX_FAILURES: u32 = 5;
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
/// Every verify task reads the output's whole index, so ranges are longer than chunks...
const VERIFY_FRAMES: usize = 1500;
/// ...but even a short video is shared among this many, if it has the chunks.
const MIN_VERIFY_TASKS: usize = 8;
const MAX_WARNINGS: usize = 100;

/// The kinds of task, in the order of their phases.
const KINDS: [(&str, Phase); 7] = [
    ("fetch", Phase::Fetch),
    ("probe", Phase::Probe),
    ("audio", Phase::Encode),
    ("encode", Phase::Encode),
    ("stitch", Phase::Stitch),
    ("verify", Phase::Verify),
    ("deliver", Phase::Deliver),
];

pub enum Origin {
    Upload(ObjectRef),
    Url(String),
}

/// A job, as far as its tasks depend on it.
pub struct JobInput {
    pub id: JobId,
    pub source: Origin,
    pub destination: Option<String>,
    pub settings: Settings,
}

/// A task to queue. It replaces one of the same kind and position.
#[derive(Debug)]
pub struct NewTask {
    pub position: usize,
    /// The pictures expected, which weigh the task in the job's progress.
    pub frames: u64,
    pub spec: TaskSpec,
    /// Whether it is a chunk that another `releases`, by its position, on finishing.
    pub waits: bool,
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
    pub result: EncodeResult,
    pub worker: String,
    pub attempts: u32,
}

/// The results of a job's finished tasks, each kind in order of position.
#[derive(Default)]
pub struct Results {
    pub fetched: Option<ObjectRef>,
    pub probe: Option<ProbeResult>,
    pub encoded: Vec<Encoded>,
    pub audio: Vec<AudioResult>,
    pub stitch: Option<StitchResult>,
    pub frames_verified: u64,
}

/// What happens to a job next.
#[derive(Debug)]
pub enum Step {
    Run(Phase, Vec<NewTask>),
    Publish(ObjectRef, Box<Report>),
    Fail(Notice),
}

/// The task with which a job starts.
pub fn first_task(job: &JobInput) -> (Phase, NewTask) {
    match &job.source {
        Origin::Upload(source) => (Phase::Probe, probe_task(job, source)),
        Origin::Url(url) => (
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
        Origin::Upload(source) => Some(source),
        Origin::Url(_) => results.fetched.as_ref(),
    };
    let step = match (finished, source, &results.probe, &results.stitch) {
        (Phase::Fetch, Some(source), ..) => {
            Ok(Step::Run(Phase::Probe, vec![probe_task(job, source)]))
        }
        (Phase::Probe, _, Some(probe), _) => after_probe(job, probe),
        (Phase::Encode, _, Some(probe), _) => after_encode(job, probe, results),
        (Phase::Stitch, _, Some(probe), Some(stitch)) => {
            Ok(after_stitch(job, probe, results, stitch))
        }
        (Phase::Verify | Phase::Deliver, Some(source), Some(probe), Some(stitch)) => {
            let sizes = [source.size, stitch.file.size];
            report(job, probe, results, sizes, elapsed).map(|report| {
                match job
                    .destination
                    .as_deref()
                    .filter(|_| finished == Phase::Verify)
                {
                    Some(destination) => Step::Run(
                        Phase::Deliver,
                        vec![deliver_task(job, &stitch.file, destination)],
                    ),
                    None => Step::Publish(stitch.file.clone(), Box::new(report)),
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

fn deliver_task(job: &JobInput, file: &ObjectRef, destination: &str) -> NewTask {
    let destination = match destination.parse::<S3Url>() {
        Ok(url) if url.is_folder() => {
            format!("{url}{}.{}", job.id, job.settings.container.extension())
        }
        _ => destination.to_owned(),
    };
    let file = file.clone();
    NewTask::new(0, 0, TaskSpec::Deliver(DeliverSpec { file, destination }))
}

fn after_stitch(
    job: &JobInput,
    probe: &ProbeResult,
    results: &Results,
    stitch: &StitchResult,
) -> Step {
    let chunks: Vec<&Encoded> = results.filled().collect();
    let wanted = results
        .frames()
        .div_ceil(VERIFY_FRAMES)
        .max(MIN_VERIFY_TASKS);
    let per_task = chunks.len().div_ceil(wanted).max(1);
    let mut first_picture = 0;
    let tasks = chunks
        .chunks(per_task)
        .enumerate()
        .map(|(position, range)| {
            let pictures = range
                .iter()
                .map(|encoded| encoded.result.pictures.as_slice())
                .collect::<Vec<_>>()
                .concat();
            let frames = pictures.len() as u64;
            let spec = VerifySpec {
                video: probe.video.clone(),
                container: job.settings.container,
                file: stitch.file.clone(),
                first_picture,
                pictures,
                next_time: chunks
                    .get((position + 1) * per_task)
                    .map(|next| next.result.pictures[0].time),
            };
            first_picture += frames;
            NewTask::new(position, frames, TaskSpec::Verify(spec))
        });
    Step::Run(Phase::Verify, tasks.collect())
}

/// The account of a job, if every picture has been verified.
fn report(
    job: &JobInput,
    probe: &ProbeResult,
    results: &Results,
    [source_bytes, bytes]: [u64; 2],
    elapsed: Duration,
) -> Result<Report, Notice> {
    let (frames, verified) = (results.frames() as u64, results.frames_verified);
    if verified != frames {
        let message = format!("{frames} pictures were encoded, but {verified} were verified");
        return Err(Notice::new("verification_failed", message));
    }
    let video = &probe.video;
    let start = results
        .filled()
        .next()
        .map_or(video.end_time, |first| first.result.pictures[0].time);
    let ticks = video.end_time.saturating_sub(start) as f64;
    let chunks = results.filled().map(|encoded| ChunkReport {
        frames: encoded.result.pictures.len() as u64,
        bytes: encoded.result.bytes,
        worker: encoded.worker.clone(),
        attempts: encoded.attempts,
    });
    Ok(Report {
        job: job.id,
        verified: true,
        frames,
        source_stream: video.stream,
        width: video.width,
        height: video.height,
        duration_seconds: ticks * f64::from(video.time_base.num) / f64::from(video.time_base.den),
        source_bytes,
        bytes,
        elapsed_seconds: elapsed.as_secs_f64(),
        settings: job.settings.clone(),
        warnings: results.warnings(),
        chunks: chunks.collect(),
    })
}

impl Results {
    /// The chunks that hold a picture. Packets are not pictures, so one may turn out to have none.
    fn filled(&self) -> impl Iterator<Item = &Encoded> {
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

    /// The warnings of all tasks, each once.
    pub fn warnings(&self) -> Vec<Notice> {
        let all = (self.probe.iter().flat_map(|probe| &probe.warnings))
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

/// How long a task waits after its `failures`-th failed attempt, or `None` if that was its last.
pub fn back_off(failures: u32) -> Option<Duration> {
    (failures < MAX_FAILURES).then(|| FIRST_BACK_OFF * (1 << failures.saturating_sub(1)))
}

/// A job's progress, from the pictures `done` of the `total` of its current phase. The shares are
/// roughly those of the time that the phases take.
pub fn progress(phase: Phase, done: u64, total: u64) -> f64 {
    let (from, to) = match phase {
        Phase::Fetch | Phase::Probe | Phase::Other => (0.0, 0.0),
        Phase::Encode => (0.01, 0.93),
        Phase::Stitch => (0.93, 0.93),
        Phase::Verify => (0.94, 0.99),
        Phase::Deliver => (0.99, 0.99),
        Phase::Done => (1.0, 1.0),
    };
    let progress = from + (to - from) * (done as f64 / total.max(1) as f64).min(1.0);
    (progress * 1e4).round() / 1e4
}

#[cfg(test)]
mod tests;
