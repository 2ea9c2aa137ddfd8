//! Builds the report of a verified job, and gathers what is published with it.

use std::time::Duration;

use protocol::{
    Notice,
    object::{Archive, Member},
    report::{ChunkReport, RenditionReport, Report},
    task::{Coded, ObjectRef, ProbeResult, Still, StitchResult},
    timeline::Point,
};

use super::{Encoded, JobInput, Results};
use crate::store::keys;

/// All that is kept of a job that has succeeded.
#[derive(Debug)]
pub struct Publication {
    pub output: ObjectRef,
    pub report: Report,
    /// The archive of a single file's thumbnails.
    pub thumbnails: Option<ObjectRef>,
    /// The files in that archive, or else in the output.
    pub members: Vec<Member>,
    pub curve: Vec<Point>,
    pub stills: Vec<Still>,
}

/// The PSNR in decibels, from a mean squared error on a scale where the peak is 1.
fn psnr(error: f64) -> f32 {
    rounded((-10.0 * error.log10()).min(100.0) as f32)
}

fn rounded(value: f32) -> f32 {
    (value * 100.0).round() / 100.0
}

/// Whether an archive that a worker reports is the job's own, and holds the files that it lists.
fn is_sound(job: &JobInput, Archive { file, members }: &Archive) -> bool {
    keys::is_job_key(job.id, &file.key)
        && members.iter().all(|member| {
            Member::is_name(&member.name) && member.offset.saturating_add(member.size) <= file.size
        })
}

/// Builds the job's report and what is published with it. Fails unless every frame has been verified.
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
    let (thumbnails, members) = match &stitch.thumbnails {
        None => (None, &stitch.members),
        Some(archive) if is_sound(job, archive) => (Some(archive.file.clone()), &archive.members),
        Some(_) => {
            return Err(Notice::new(
                "internal",
                "a thumbnail is misnamed or misplaced",
            ));
        }
    };
    let non_empty = || results.non_empty().map(|encoded| &encoded.result);
    let chunks = results.non_empty().map(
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
    let renditions = sizes.enumerate().map(|(rendition, (width, height))| {
        let add = |(bytes, error), coded: Coded| {
            (
                bytes + coded.bytes,
                error + coded.squared_error * coded.pictures.len() as f64,
            )
        };
        let (bytes, error) = non_empty()
            .map(|result| result.rendition(rendition))
            .fold((0, 0.0), add);
        RenditionReport {
            codec: video.codec(rendition),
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
        files: members.iter().map(|member| member.name.clone()).collect(),
    };
    Ok(Publication {
        output: stitch.file.clone(),
        report,
        thumbnails,
        members: members.clone(),
        curve: non_empty()
            .flat_map(|result| result.curve.clone())
            .collect(),
        stills: non_empty()
            .filter_map(|result| result.still.clone())
            .collect(),
    })
}
