//! Plans the task that checks the manifests of a package against its segments.

use protocol::task::{AudioResult, ProbeResult, StitchResult, TaskSpec, VerifyPackageSpec};

use super::NewTask;

/// `None` for a single file, and for a package that an older release began: its tracks need not
/// span the same time. Such a release's probe lists no codecs.
pub(super) fn task(
    probe: &ProbeResult,
    audio: &[AudioResult],
    stitch: &StitchResult,
    position: usize,
) -> Option<NewTask> {
    if stitch.members.is_empty() || probe.video.codecs.is_empty() {
        return None;
    }
    let mut warnings = audio.iter().flat_map(|track| &track.warnings);
    let spec = VerifyPackageSpec {
        file: stitch.file.clone(),
        members: stitch.members.clone(),
        is_audio_padded: warnings.all(|warning| warning.code != "audio_unchecked"),
    };
    Some(NewTask::new(position, 0, TaskSpec::VerifyPackage(spec)))
}

#[cfg(test)]
mod tests {
    use protocol::{Codec, object::Member};

    use super::*;
    use crate::plan::tests::regular;

    #[test]
    fn package_is_checked_unless_an_older_release_began_it() {
        let (mut probe, mut stitch) = (regular(25, 25), StitchResult::default());
        probe.video.codecs = vec![Codec::Hevc];
        assert!(task(&probe, &[], &stitch, 3).is_none());
        stitch.members.push(Member {
            name: "master.m3u8".into(),
            offset: 0,
            size: 1,
            checksum: 0,
        });
        let planned = task(&probe, &[], &stitch, 3).unwrap();
        assert!(matches!(planned.spec, TaskSpec::VerifyPackage(spec) if spec.is_audio_padded));
        probe.video.codecs.clear();
        assert!(task(&probe, &[], &stitch, 3).is_none());
    }
}
