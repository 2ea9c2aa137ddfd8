//! The way of a job, as pure functions: what follows when all tasks of a phase are done.

use std::{collections::BTreeMap, time::Duration};

use protocol::{
    JobId, Notice, Settings,
    job::Phase,
    report::{ChunkReport, Report},
    task::{
        AudioResult, AudioSpec, Chunk, EncodeResult, EncodeSpec, ObjectRef, ProbeResult, ProbeSpec,
        StitchResult, StitchSpec, TaskSpec, VerifySpec,
    },
};

use crate::plan;

/// The failed attempts after which a task fails its job.
const MAX_FAILURES: u32 = 5;
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
/// Every verify task reads the output's whole index, so ranges are longer than chunks...
const VERIFY_FRAMES: usize = 1500;
/// ...but even a short video is shared among this many, if it has the chunks.
const MIN_VERIFY_TASKS: usize = 4;
const MAX_WARNINGS: usize = 100;

/// A job, as far as its tasks depend on it.
pub struct JobInput {
    pub id: JobId,
    pub source: ObjectRef,
    pub settings: Settings,
}

/// A task to queue. It replaces one of the same kind and position.
#[derive(Debug)]
pub struct NewTask {
    pub position: usize,
    /// The pictures expected, which weigh the task in the job's progress.
    pub frames: u64,
    pub spec: TaskSpec,
}

/// A finished encode task.
pub struct Encoded {
    pub chunk: Chunk,
    pub result: EncodeResult,
    pub worker: String,
    pub attempts: u32,
}

/// The results of a job's finished tasks, each kind in order of position.
pub struct Results {
    pub probe: ProbeResult,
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

/// The task with which every job starts.
pub fn first_task(job: &JobInput) -> NewTask {
    let spec = ProbeSpec {
        source: job.source.clone(),
        settings: job.settings.clone(),
    };
    NewTask {
        position: 0,
        frames: 0,
        spec: TaskSpec::Probe(spec),
    }
}

/// Decides what follows the `finished` phase. `elapsed` is the job's running time so far.
pub fn next_step(job: &JobInput, finished: Phase, results: &Results, elapsed: Duration) -> Step {
    let step = match (finished, &results.stitch) {
        (Phase::Probe, _) => after_probe(job, &results.probe),
        (Phase::Encode, _) => after_encode(job, results),
        (Phase::Stitch, Some(stitch)) => Ok(after_stitch(job, results, stitch)),
        (Phase::Verify, Some(stitch)) => after_verify(job, results, stitch, elapsed),
        _ => Err(Notice::new(
            "internal",
            format!("nothing follows the {finished} phase"),
        )),
    };
    step.unwrap_or_else(Step::Fail)
}

fn after_probe(job: &JobInput, probe: &ProbeResult) -> Result<Step, Notice> {
    let base = probe.video.time_base;
    if base.num <= 0 || base.den <= 0 || !probe.index.times.is_sorted_by(|a, b| a < b) {
        return Err(Notice::new(
            "internal",
            "the probe reported times that are out of order",
        ));
    }
    // A track cannot be shared out, so it starts first and does not end up alone at the finish.
    let audio = probe
        .audio
        .iter()
        .enumerate()
        .map(|(position, track)| NewTask {
            position,
            frames: 0,
            spec: TaskSpec::Audio(AudioSpec {
                source: job.source.clone(),
                track: track.clone(),
                settings: job.settings.clone(),
            }),
        });
    let chunks = plan::plan(probe, job.settings.chunk_seconds)
        .into_iter()
        .enumerate();
    let video = chunks.map(|(position, planned)| encode_task(job, probe, position, planned));
    Ok(Step::Run(Phase::Encode, audio.chain(video).collect()))
}

fn encode_task(
    job: &JobInput,
    probe: &ProbeResult,
    position: usize,
    planned: plan::Planned,
) -> NewTask {
    let spec = EncodeSpec {
        video: probe.video.clone(),
        settings: job.settings.clone(),
        packets: probe.packets.clone(),
        chunk: planned.chunk,
    };
    NewTask {
        position,
        frames: planned.frames,
        spec: TaskSpec::Encode(spec),
    }
}

fn after_encode(job: &JobInput, results: &Results) -> Result<Step, Notice> {
    let repairs = repair_seams(job, results)?;
    if !repairs.is_empty() {
        return Ok(Step::Run(Phase::Encode, repairs));
    }
    let chunks: Vec<ObjectRef> = results
        .filled()
        .map(|encoded| encoded.result.chunk.clone())
        .collect();
    if chunks.is_empty() {
        return Err(Notice::new(
            "no_pictures",
            "no picture of the source could be decoded",
        ));
    }
    let spec = StitchSpec {
        video: results.probe.video.clone(),
        container: job.settings.container,
        chunks,
        audio: results
            .audio
            .iter()
            .map(|audio| audio.track.clone())
            .collect(),
    };
    Ok(Step::Run(
        Phase::Stitch,
        vec![NewTask {
            position: 0,
            frames: 0,
            spec: TaskSpec::Stitch(spec),
        }],
    ))
}

/// The chunks to encode again because they saw other source pictures than their neighbours did.
///
/// Seams are judged only when all chunks are in, so the repairs, and with them the output, do not
/// depend on the order in which workers finish.
fn repair_seams(job: &JobInput, results: &Results) -> Result<Vec<NewTask>, Notice> {
    let (probe, encoded) = (&results.probe, &results.encoded);
    let mut repairs = BTreeMap::new();
    let mut beyond_repair = None;
    for after in 1..encoded.len() {
        let before = after - 1;
        let (tail, head) = (&encoded[before].result.tail, &encoded[after].result.head);
        if tail == head {
            continue;
        }
        // A tail that is right but short ran out of packets. Otherwise the later chunk is the
        // suspect, having decoded these pictures with less history.
        let suspects = if head.starts_with(tail) {
            [before, after]
        } else {
            [after, before]
        };
        let widened =
            |position: usize| Some((position, plan::widen(probe, &encoded[position].chunk)?));
        match suspects.into_iter().find_map(widened) {
            Some((position, chunk)) => drop(repairs.insert(position, chunk)),
            None => beyond_repair = beyond_repair.or(Some(after)),
        }
    }
    if let Some(after) = beyond_repair {
        let message = format!(
            "chunks {} and {after} see different source pictures at their seam, even when both decode from the start",
            after - 1
        );
        return Err(Notice::new("seam_mismatch", message));
    }
    let task = |(position, chunk): (usize, Chunk)| {
        let frames = encoded[position].result.pictures.len() as u64;
        encode_task(job, probe, position, plan::Planned { chunk, frames })
    };
    Ok(repairs.into_iter().map(task).collect())
}

fn after_stitch(job: &JobInput, results: &Results, stitch: &StitchResult) -> Step {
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
                video: results.probe.video.clone(),
                container: job.settings.container,
                file: stitch.file.clone(),
                first_picture,
                pictures,
                next_time: chunks
                    .get((position + 1) * per_task)
                    .map(|next| next.result.pictures[0].time),
            };
            first_picture += frames;
            NewTask {
                position,
                frames,
                spec: TaskSpec::Verify(spec),
            }
        });
    Step::Run(Phase::Verify, tasks.collect())
}

fn after_verify(
    job: &JobInput,
    results: &Results,
    stitch: &StitchResult,
    elapsed: Duration,
) -> Result<Step, Notice> {
    let (frames, verified) = (results.frames() as u64, results.frames_verified);
    if verified != frames {
        let message = format!("{frames} pictures were encoded, but {verified} were verified");
        return Err(Notice::new("verification_failed", message));
    }
    let video = &results.probe.video;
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
    let report = Report {
        job: job.id,
        verified: true,
        frames,
        source_stream: video.stream,
        width: video.width,
        height: video.height,
        duration_seconds: ticks * f64::from(video.time_base.num) / f64::from(video.time_base.den),
        source_bytes: job.source.size,
        bytes: stitch.file.size,
        elapsed_seconds: elapsed.as_secs_f64(),
        settings: job.settings.clone(),
        warnings: results.warnings(),
        chunks: chunks.collect(),
    };
    Ok(Step::Publish(stitch.file.clone(), Box::new(report)))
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
        let all = (self.probe.warnings.iter())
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
        Phase::Probe | Phase::Other => (0.0, 0.0),
        Phase::Encode => (0.01, 0.93),
        Phase::Stitch => (0.93, 0.93),
        Phase::Verify => (0.94, 0.99),
        Phase::Done => (1.0, 1.0),
    };
    let progress = from + (to - from) * (done as f64 / total.max(1) as f64).min(1.0);
    (progress * 1e4).round() / 1e4
}

#[cfg(test)]
mod tests;
