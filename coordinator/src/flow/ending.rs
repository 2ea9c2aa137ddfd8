//! What follows the stitch: its verification, and the account of the job.

use std::{ops::Range, time::Duration};

use protocol::{
    Notice,
    job::Phase,
    object::Member,
    rate_control::VbvTiming,
    report::{ChunkReport, RenditionReport, Report},
    task::{Coded, ObjectRef, ProbeResult, Still, StitchResult, TaskSpec, VerifySpec},
    timeline::Point,
};

use super::{Encoded, JobInput, NewTask, Results, Step};

/// Every verify task reads the output's whole index, so ranges are longer than chunks...
const VERIFY_FRAMES: usize = 1500;
/// ...but even a short video is shared among this many, if it has the chunks.
const MIN_VERIFY_TASKS: usize = 8;

/// All that is kept of a job that has succeeded.
#[derive(Debug)]
pub struct Publication {
    pub output: ObjectRef,
    pub report: Report,
    pub members: Vec<Member>,
    pub curve: Vec<Point>,
    pub stills: Vec<Still>,
}

pub(super) fn after_stitch(
    job: &JobInput,
    probe: &ProbeResult,
    results: &Results,
    stitch: &StitchResult,
) -> Result<Step, Notice> {
    let chunks: Vec<&Encoded> = results.filled().collect();
    let wanted = results
        .frames()
        .div_ceil(VERIFY_FRAMES)
        .max(MIN_VERIFY_TASKS);
    let per_task = chunks.len().div_ceil(wanted).max(1);
    let pictures = chunks.iter().flat_map(|encoded| &encoded.result.pictures);
    let times: Vec<i64> = pictures.map(|picture| picture.time).collect();
    let mut tasks = Vec::new();
    for rung in 0..=probe.video.smaller.len() {
        let mut first = 0;
        for (start, range) in (0..).step_by(per_task).zip(chunks.chunks(per_task)) {
            let pictures: Vec<_> = range
                .iter()
                .flat_map(|encoded| encoded.result.rendition(rung).pictures)
                .collect();
            let end = first + pictures.len();
            // Where the encoder says that it could not keep to the cap, there is a warning instead.
            let is_kept = range
                .iter()
                .all(|encoded| encoded.result.rate_outcome.shortfall == 0);
            let cap = job
                .settings
                .cap()
                .filter(|_| is_kept && first < end && end <= times.len());
            let parts = (job.settings.container.is_package())
                .then(|| parts(stitch, rung, start..start + range.len()))
                .map(|parts| {
                    parts.ok_or_else(|| Notice::new("internal", "the package lacks a segment"))
                });
            let spec = VerifySpec {
                video: probe.video.clone(),
                container: job.settings.container,
                file: stitch.file.clone(),
                first_picture: first as u64,
                next_time: times.get(end).copied(),
                parts: parts.transpose()?.unwrap_or_default(),
                cap: cap.map(|(rate, size)| (rate, size, VbvTiming::of(&times, first..end))),
                pictures,
            };
            tasks.push(NewTask::new(
                tasks.len(),
                (end - first) as u64,
                TaskSpec::Verify(spec),
            ));
            first = end;
        }
    }
    let is_sound = |member: &Member| {
        Member::is_name(&member.name)
            && member.offset.saturating_add(member.size) <= stitch.file.size
    };
    match stitch.members.iter().all(is_sound) {
        true => Ok(Step::Run(Phase::Verify, tasks)),
        false => Err(Notice::new(
            "internal",
            "a file of the package is misnamed or misplaced",
        )),
    }
}

/// Where a rendition's header, and then its segments for some `chunks`, are in a package.
fn parts(stitch: &StitchResult, rung: usize, chunks: Range<usize>) -> Option<Vec<Range<u64>>> {
    let places = stitch.segments.get(rung)?;
    let header = stitch.members.get(places.first()?.checked_sub(1)?)?;
    let segments = stitch
        .members
        .get(*places.get(chunks.start)?..*places.get(chunks.end)?)?;
    let range = |member: &Member| member.offset..member.offset.saturating_add(member.size);
    Some([header].into_iter().chain(segments).map(range).collect())
}

/// In decibels, from a mean squared error where the peak is 1.
fn psnr(error: f64) -> f32 {
    rounded((-10.0 * error.log10()).min(100.0) as f32)
}

fn rounded(value: f32) -> f32 {
    (value * 100.0).round() / 100.0
}

/// The account of a job, if every picture has been verified.
pub(super) fn publication(
    job: &JobInput,
    (probe, stitch): (&ProbeResult, &StitchResult),
    results: &Results,
    source_bytes: u64,
    elapsed: Duration,
) -> Result<Publication, Notice> {
    let (video, frames, seconds) = (
        &probe.video,
        results.frames() as u64,
        results.seconds(probe),
    );
    let (encoded, verified) = (
        frames * (1 + video.smaller.len() as u64),
        results.frames_verified,
    );
    if verified != encoded {
        let message = format!("{encoded} pictures were encoded, but {verified} were verified");
        return Err(Notice::new("verification_failed", message));
    }
    let filled = || results.filled().map(|encoded| &encoded.result);
    let chunks = results.filled().map(
        |Encoded {
             result,
             worker,
             attempts,
             ..
         }| ChunkReport {
            frames: result.pictures.len() as u64,
            bytes: result.bytes,
            worker: worker.clone(),
            attempts: *attempts,
            start_seconds: Some(
                video.seconds(result.pictures[0].time.saturating_sub(results.start(probe))),
            ),
            crf: Some(rounded(result.rate_outcome.crf)),
            psnr: Some(psnr(result.squared_error)),
            xpsnr: result.rate_outcome.xpsnr.map(rounded),
        },
    );
    let sizes = [(video.width, video.height)]
        .into_iter()
        .chain(video.smaller.clone());
    let renditions = sizes.enumerate().map(|(rung, (width, height))| {
        let add = |(bytes, error), coded: Coded| {
            (
                bytes + coded.bytes,
                error + coded.squared_error * coded.pictures.len() as f64,
            )
        };
        let (bytes, error) = filled()
            .map(|result| result.rendition(rung))
            .fold((0, 0.0), add);
        RenditionReport {
            width,
            height,
            bytes,
            bitrate: (8.0 * bytes as f64 / seconds) as u64,
            psnr: psnr(error / frames as f64),
        }
    });
    let report = Report {
        job: job.id,
        verified: true,
        frames,
        source_stream: video.stream,
        width: video.width,
        height: video.height,
        duration_seconds: seconds,
        source_bytes,
        bytes: stitch.file.size,
        elapsed_seconds: elapsed.as_secs_f64(),
        settings: job.settings.clone(),
        warnings: results.warnings(&job.settings),
        chunks: chunks.collect(),
        renditions: renditions.collect(),
        files: stitch
            .members
            .iter()
            .map(|member| member.name.clone())
            .collect(),
    };
    Ok(Publication {
        output: stitch.file.clone(),
        report,
        members: stitch.members.clone(),
        curve: filled().flat_map(|result| result.curve.clone()).collect(),
        stills: filled().filter_map(|result| result.still.clone()).collect(),
    })
}
