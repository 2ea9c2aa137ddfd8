//! The phases that go chunk by chunk: their tasks, the repair of seams, and the stitch that follows.

use std::collections::BTreeMap;

use protocol::{
    Notice,
    job::Phase,
    rate_control::{ChunkParams, Goal, VbvTiming},
    task::{AudioSpec, Chunk, EncodeSpec, ProbeResult, StitchSpec, SurveyResult, TaskSpec},
};

use super::{Encoded, JobInput, NewTask, Results, Step, rate};
use crate::plan;

/// The most slots that share the chunks between two keyframes of the source. Each decodes the whole
/// stretch, so more would add much work and little speed: an encode takes some ten decodes.
const MAX_LANES: usize = 16;

/// The chunks that give a still each.
const STILLS: usize = 3;

pub(super) fn after_probe(job: &JobInput, probe: &ProbeResult) -> Result<Step, Notice> {
    let base = probe.video.time_base;
    if base.num <= 0 || base.den <= 0 || !probe.index.times.is_sorted_by(|a, b| a < b) {
        return Err(Notice::new(
            "internal",
            "the probe reported times that are out of order",
        ));
    }
    if job.settings.uses_crf() {
        return Ok(after_survey(job, probe, &[]));
    }
    let chunks = plan::plan(probe, job.settings.chunk_seconds, &[])
        .into_iter()
        .enumerate();
    let tasks = chunks.map(|(position, planned)| {
        let spec = spec_of(job, probe, planned.chunk, ChunkParams::default());
        NewTask::new(
            position,
            planned.pictures.len() as u64,
            TaskSpec::Survey(spec),
        )
    });
    Ok(Step::Run(Phase::Survey, in_lanes(tasks.collect())))
}

/// A job with a bit rate keeps the chunks of its survey, which looks for no cuts.
pub(super) fn after_survey(job: &JobInput, probe: &ProbeResult, surveyed: &[SurveyResult]) -> Step {
    // A track cannot be shared out, so it starts first and does not end up alone at the finish.
    let audio = probe.audio.iter().enumerate().map(|(position, track)| {
        let spec = AudioSpec {
            track: track.clone(),
            settings: job.settings.clone(),
        };
        NewTask::new(position, 0, TaskSpec::Audio(spec))
    });
    let mut scenes: Vec<i64> = surveyed
        .iter()
        .flat_map(|survey| survey.cuts.clone())
        .collect();
    scenes.sort_unstable();
    let chunks = plan::plan(probe, job.settings.chunk_seconds, &scenes);
    let (count, goals) = (
        chunks.len(),
        rate::goals(&job.settings, probe, &chunks, surveyed),
    );
    let task = |(position, (planned, goal)): (usize, (plan::Planned, Goal))| {
        let is_capped = job.settings.cap().is_some() && !planned.pictures.is_empty();
        let params = ChunkParams {
            goal,
            misses: 0,
            frames: planned.pictures.len() as u64,
            vbv_timing: is_capped.then(|| VbvTiming::of(&probe.index.times, planned.pictures)),
            has_still: (0..STILLS).any(|still| (2 * still + 1) * count / (2 * STILLS) == position),
        };
        encode_task(job, probe, position, planned.chunk, params)
    };
    let video = chunks.into_iter().zip(goals).enumerate().map(task);
    Step::Run(
        Phase::Encode,
        audio.chain(in_lanes(video.collect())).collect(),
    )
}

/// Makes each chunk wait for the one [`MAX_LANES`] before it that decodes from the same keyframe.
/// The slot that did that one takes it, so the decoding stays in proportion to the source's length.
fn in_lanes(mut tasks: Vec<NewTask>) -> Vec<NewTask> {
    let start = |task: &NewTask| match &task.spec {
        TaskSpec::Survey(spec) | TaskSpec::Encode(spec) => Some(spec.chunk.bytes.start),
        _ => None,
    };
    for stretch in tasks.chunk_by_mut(|a, b| start(a) == start(b)) {
        for later in MAX_LANES..stretch.len() {
            stretch[later].waits = true;
            stretch[later - MAX_LANES].releases = Some(stretch[later].position);
        }
    }
    tasks
}

fn spec_of(job: &JobInput, probe: &ProbeResult, chunk: Chunk, params: ChunkParams) -> EncodeSpec {
    EncodeSpec {
        video: probe.video.clone(),
        settings: job.settings.clone(),
        packets: probe.packets.clone(),
        chunk,
        params,
    }
}

fn encode_task(
    job: &JobInput,
    probe: &ProbeResult,
    position: usize,
    chunk: Chunk,
    params: ChunkParams,
) -> NewTask {
    NewTask::new(
        position,
        params.frames,
        TaskSpec::Encode(spec_of(job, probe, chunk, params)),
    )
}

pub(super) fn after_encode(
    job: &JobInput,
    probe: &ProbeResult,
    results: &Results,
) -> Result<Step, Notice> {
    let repairs = repair_seams(job, probe, &results.encoded)?;
    if !repairs.is_empty() {
        return Ok(Step::Run(Phase::Encode, repairs));
    }
    let again = rate::second_thoughts(&job.settings, probe, results).into_iter();
    let again: Vec<_> = again
        .map(|(position, params)| {
            encode_task(
                job,
                probe,
                position,
                results.encoded[position].chunk.clone(),
                params,
            )
        })
        .collect();
    if !again.is_empty() {
        return Ok(Step::Run(Phase::Encode, in_lanes(again)));
    }
    let filled = || results.filled().map(|encoded| &encoded.result);
    if filled().any(|result| result.smaller.len() != probe.video.smaller.len()) {
        return Err(Notice::new("internal", "a chunk lacks a rendition"));
    } else if filled().next().is_none() {
        return Err(Notice::new(
            "no_pictures",
            "no picture of the source could be decoded",
        ));
    }
    let spec = StitchSpec {
        video: probe.video.clone(),
        container: job.settings.container,
        chunks: filled().map(|result| result.chunk.clone()).collect(),
        smaller: (0..probe.video.smaller.len())
            .map(|rung| {
                filled()
                    .map(|result| result.smaller[rung].chunk.clone())
                    .collect()
            })
            .collect(),
        starts: filled().map(|result| result.pictures[0].time).collect(),
        audio: results
            .audio
            .iter()
            .map(|audio| audio.track.clone())
            .collect(),
    };
    Ok(Step::Run(
        Phase::Stitch,
        vec![NewTask::new(0, 0, TaskSpec::Stitch(spec))],
    ))
}

/// The chunks to encode again because they saw other source pictures than their neighbours did.
///
/// Seams are judged only when all chunks are in, so the repairs, and with them the output, do not
/// depend on the order in which workers finish.
fn repair_seams(
    job: &JobInput,
    probe: &ProbeResult,
    encoded: &[Encoded],
) -> Result<Vec<NewTask>, Notice> {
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
        encode_task(
            job,
            probe,
            position,
            chunk,
            encoded[position].params.clone(),
        )
    };
    Ok(in_lanes(repairs.into_iter().map(task).collect()))
}
