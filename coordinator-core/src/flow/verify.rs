//! Plans the verify tasks, which decode the stitched output in ranges of whole chunks.

use std::{collections::HashSet, ops::Range};

use protocol::{
    Notice,
    job::Phase,
    object::Member,
    rate_control::VbvTiming,
    task::{ProbeResult, StitchResult, TaskSpec, VerifySpec},
};

use super::{Encoded, JobInput, NewTask, Results, Step};

/// The frames to aim for in a verify task. Each task reads the output's whole index, so ranges are
/// longer than chunks.
const VERIFY_FRAMES: usize = 1500;
/// Even a short video is split into up to this many verify tasks, if it has enough chunks.
const MIN_VERIFY_TASKS: usize = 8;

pub(super) fn after_stitch(
    job: &JobInput,
    probe: &ProbeResult,
    results: &Results,
    stitch: &StitchResult,
) -> Result<Step, Notice> {
    let chunks: Vec<&Encoded> = results.non_empty().collect();
    let wanted = results
        .frames()
        .div_ceil(VERIFY_FRAMES)
        .max(MIN_VERIFY_TASKS);
    let per_task = chunks.len().div_ceil(wanted).max(1);
    let pictures = chunks.iter().flat_map(|encoded| &encoded.result.pictures);
    let times: Vec<i64> = pictures.map(|picture| picture.time).collect();
    let mut tasks = Vec::new();
    for rendition in 0..=probe.video.smaller.len() {
        let mut first = 0;
        for (start, range) in (0..).step_by(per_task).zip(chunks.chunks(per_task)) {
            let pictures: Vec<_> = range
                .iter()
                .flat_map(|encoded| encoded.result.rendition(rendition).pictures)
                .collect();
            let end = first + pictures.len();
            // A range in which the encoder reported a VBV underflow is not checked for one. The job
            // gets a warning instead.
            let has_no_underflow = range
                .iter()
                .all(|encoded| encoded.result.rate_outcome.shortfall == 0);
            let cap = job
                .settings
                .cap()
                .filter(|_| has_no_underflow && first < end && end <= times.len());
            let parts = (job.settings.container.is_package())
                .then(|| parts(stitch, rendition, start..start + range.len()))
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
    // An audio track is decoded in one piece, so it goes first and is not left running alone.
    let audio = super::verify_audio::tasks(&results.audio, stitch, tasks.len())?;
    tasks.splice(..0, audio);
    let mut names = HashSet::new();
    let is_valid = |member: &Member| {
        Member::is_name(&member.name)
            && names.insert(member.name.clone())
            && member.offset.saturating_add(member.size) <= stitch.file.size
    };
    tasks.extend(super::verify_package::task(
        probe,
        &results.audio,
        stitch,
        tasks.len(),
    ));
    match stitch.members.iter().all(is_valid) {
        true => Ok(Step::Run(Phase::Verify, tasks)),
        false => Err(Notice::new(
            "internal",
            "a file of the package is misnamed or misplaced",
        )),
    }
}

/// The byte ranges, in a package's archive, of a rendition's init segment and of its segments for
/// `chunks`.
fn parts(stitch: &StitchResult, rendition: usize, chunks: Range<usize>) -> Option<Vec<Range<u64>>> {
    let places = stitch.segments.get(rendition)?;
    let header = stitch.members.get(places.first()?.checked_sub(1)?)?;
    let segments = stitch
        .members
        .get(*places.get(chunks.start)?..*places.get(chunks.end)?)?;
    let range = |member: &Member| member.offset..member.offset.saturating_add(member.size);
    Some([header].into_iter().chain(segments).map(range).collect())
}
