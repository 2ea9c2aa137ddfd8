//! Plans the tasks that decode the output's audio: one for a file, since its tracks are interleaved,
//! and one for each track of a package.

use std::ops::Range;

use protocol::{
    Notice,
    object::Member,
    task::{AudioResult, StitchResult, TaskSpec, VerifyAudioSpec},
};

use super::NewTask;

/// The tasks, with positions from `first_position` on.
pub(super) fn tasks(
    audio: &[AudioResult],
    stitch: &StitchResult,
    first_position: usize,
) -> Result<Vec<NewTask>, Notice> {
    // An older release did not measure the tracks that it made.
    let expected: Option<Vec<_>> = audio.iter().map(|track| track.expected.clone()).collect();
    let Some(expected) = expected.filter(|tracks| !tracks.is_empty()) else {
        return Ok(Vec::new());
    };
    let task = |index, tracks, parts| {
        let spec = VerifyAudioSpec {
            file: stitch.file.clone(),
            parts,
            tracks,
        };
        NewTask::new(first_position + index, 0, TaskSpec::VerifyAudio(spec))
    };
    if stitch.members.is_empty() {
        return Ok(vec![task(0, expected, Vec::new())]);
    }
    let packaged = audio_parts(&stitch.members);
    if packaged.len() != expected.len() {
        let message = format!(
            "the package has {} audio tracks, not {}",
            packaged.len(),
            expected.len()
        );
        return Err(Notice::new("verification_failed", message));
    }
    let tracks = expected.into_iter().zip(packaged).enumerate();
    Ok(tracks
        .map(|(index, (track, parts))| task(index, vec![track], parts))
        .collect())
}

/// For each audio track of a package, the byte ranges of its init segment and of its media segments,
/// which follow that in the archive.
fn audio_parts(members: &[Member]) -> Vec<Vec<Range<u64>>> {
    let mut tracks: Vec<Vec<_>> = Vec::new();
    for member in members.iter().filter(|one| one.name.starts_with("audio")) {
        let range = member.offset..member.offset.saturating_add(member.size);
        if member.name.ends_with("-init.mp4") {
            tracks.push(vec![range]);
        } else if let Some(track) = tracks.last_mut().filter(|_| member.name.ends_with(".m4s")) {
            track.push(range);
        }
    }
    tracks
}

#[cfg(test)]
mod tests {
    use protocol::task::ObjectRef;

    use super::*;

    /// Each task's position, the offsets that it reads, and how many tracks it expects.
    fn planned(tracks: &[bool], files: &str) -> Result<Vec<(usize, Vec<u64>, usize)>, Notice> {
        let track = |&is_measured: &bool| AudioResult {
            track: ObjectRef::default(),
            warnings: Vec::new(),
            expected: is_measured.then(|| "measured".into()),
        };
        let member = |(offset, name): (u64, &str)| Member {
            name: name.into(),
            offset,
            size: 1,
            checksum: 0,
        };
        let stitch = StitchResult {
            members: (0..).zip(files.split_whitespace()).map(member).collect(),
            ..StitchResult::default()
        };
        let summary = |task: NewTask| {
            let TaskSpec::VerifyAudio(spec) = task.spec else {
                panic!("expected a check of audio")
            };
            let offsets = spec.parts.iter().map(|part| part.start).collect();
            (task.position, offsets, spec.tracks.len())
        };
        let audio: Vec<_> = tracks.iter().map(track).collect();
        Ok(tasks(&audio, &stitch, 7)?
            .into_iter()
            .map(summary)
            .collect())
    }

    #[test]
    fn file_is_read_once_for_all_its_tracks_and_only_if_they_were_measured() {
        assert_eq!(planned(&[true; 3], "").unwrap(), [(7, vec![], 3)]);
        assert_eq!(planned(&[true, false], "").unwrap(), []);
        assert_eq!(planned(&[], "").unwrap(), []);
    }

    #[test]
    fn each_track_of_a_package_is_read_from_its_own_segments_and_none_may_be_missing() {
        let files = "64p-init.mp4 64p-1.m4s audio1-init.mp4 audio1-1.m4s audio1-2.m4s \
            audio1-aac-init.mp4 audio1-aac-1.m4s audio1.m3u8 master.m3u8";
        assert_eq!(
            planned(&[true; 2], files).unwrap(),
            [(7, vec![2, 3, 4], 1), (8, vec![5, 6], 1)]
        );
        let missing = planned(&[true; 3], files).unwrap_err();
        assert_eq!(missing.code, "verification_failed");
    }
}
