//! Plans the survey and encode tasks, checks the seams between encoded chunks, and plans the stitch.

use std::collections::BTreeMap;

use protocol::{
    Notice,
    job::Phase,
    rate_control::{ChunkParams, Goal, VbvTiming},
    task::{AudioSpec, Chunk, EncodeSpec, ProbeResult, StitchSpec, SurveyResult, TaskSpec},
};

use super::{Encoded, JobInput, NewTask, Results, Step, rate};
use crate::plan;

/// How many worker slots may share the chunks between two source keyframes. Each slot has to decode
/// that whole interval. Encoding costs about ten times as much as decoding, so more slots would add
/// much work and little speed.
const MAX_SLOTS_PER_KEYFRAME: usize = 16;

/// How many stills a job keeps, each from a different chunk.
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
    let chunks = plan::plan(probe, job.settings.planned_chunk_seconds(), &[])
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
    Ok(Step::Run(
        Phase::Survey,
        limit_parallel_decodes(tasks.collect()),
    ))
}

/// Plans the encode phase. The survey for a target bit rate reports no scene cuts, so the plan has
/// the same chunks as the survey and their forecasts line up.
pub(super) fn after_survey(job: &JobInput, probe: &ProbeResult, surveyed: &[SurveyResult]) -> Step {
    // An audio track cannot be split, so it is queued first and is not left running alone at the end.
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
    let chunks = plan::plan(probe, job.settings.planned_chunk_seconds(), &scenes);
    let (count, goals) = (
        chunks.len(),
        rate::goals(&job.settings, probe, &chunks, surveyed),
    );
    let task = |(position, (planned, goal)): (usize, (plan::PlannedChunk, Goal))| {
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
        audio
            .chain(limit_parallel_decodes(video.collect()))
            .collect(),
    )
}

/// Among chunks that decode from the same keyframe, makes each wait for the chunk [`MAX_SLOTS_PER_KEYFRAME`]
/// places before it. The slot that encoded the earlier chunk then takes the later one and reuses
/// its decoder, so the total decoding stays proportional to the source's length.
fn limit_parallel_decodes(mut tasks: Vec<NewTask>) -> Vec<NewTask> {
    let start = |task: &NewTask| match &task.spec {
        TaskSpec::Survey(spec) | TaskSpec::Encode(spec) => Some(spec.chunk.bytes.start),
        _ => None,
    };
    for stretch in tasks.chunk_by_mut(|a, b| start(a) == start(b)) {
        for later in MAX_SLOTS_PER_KEYFRAME..stretch.len() {
            stretch[later].waits = true;
            stretch[later - MAX_SLOTS_PER_KEYFRAME].releases = Some(stretch[later].position);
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
    let again = rate::reencodes(&job.settings, probe, results).into_iter();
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
        return Ok(Step::Run(Phase::Encode, limit_parallel_decodes(again)));
    }
    let non_empty = || results.non_empty().map(|encoded| &encoded.result);
    if non_empty().any(|result| result.smaller.len() != probe.video.smaller.len()) {
        return Err(Notice::new("internal", "a chunk lacks a rendition"));
    } else if non_empty().next().is_none() {
        return Err(Notice::new(
            "no_pictures",
            "no picture of the source could be decoded",
        ));
    }
    let spec = StitchSpec {
        video: probe.video.clone(),
        container: job.settings.container,
        chunks: non_empty().map(|result| result.chunk.clone()).collect(),
        smaller: (0..probe.video.smaller.len())
            .map(|rendition| {
                non_empty()
                    .map(|result| result.smaller[rendition].chunk.clone())
                    .collect()
            })
            .collect(),
        starts: non_empty().map(|result| result.pictures[0].time).collect(),
        thumbnails: non_empty()
            .filter_map(|result| result.thumbnails.clone())
            .collect(),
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

/// The chunks to encode again because they and a neighbour decoded different source frames at their
/// seam.
///
/// Seams are checked only once all chunks are finished, so neither the repairs nor the output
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
        // If the tail matches but is short, the earlier chunk ran out of packets. Otherwise the
        // later chunk is more likely wrong, because it decoded these frames with fewer frames
        // before them.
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
    Ok(limit_parallel_decodes(
        repairs.into_iter().map(task).collect(),
    ))
}
