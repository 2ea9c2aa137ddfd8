//! The rig's steps for audio.

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
};

use protocol::{Notice, lease::Failure, task::*};

use super::rig::{Job, Rig};

/// Input options for a few tiny pictures, where only the audio matters.
pub const STILL: &str = "-f lavfi -i color=s=32x32:r=10:d=0.2";

pub const PACKAGED_VIDEO: &str = "packaged-video.mp4";

/// The byte ranges of each audio track of a package.
fn parts(stitched: &StitchResult) -> Vec<Vec<Range<u64>>> {
    let members = stitched.members.iter();
    let audio: Vec<_> = members
        .filter(|member| member.name.starts_with("audio") && !member.name.ends_with(".m3u8"))
        .collect();
    let tracks = audio.chunk_by(|_, next| next.name.ends_with(".m4s"));
    tracks
        .map(|track| {
            track
                .iter()
                .map(|file| file.offset..file.offset + file.size)
                .collect()
        })
        .collect()
}

impl Rig {
    /// Verifies all audio of a file or a package.
    pub fn verify_audio(&self, job: &Job, stitched: &StitchResult) -> Result<(), Failure> {
        let verify = |tracks: &[AudioResult], parts| {
            let spec = VerifyAudioSpec {
                file: stitched.file.clone(),
                parts,
                tracks: tracks
                    .iter()
                    .flat_map(|track| track.expected.clone())
                    .collect(),
            };
            self.run(TaskSpec::VerifyAudio(spec)).map(drop)
        };
        if stitched.members.is_empty() {
            return verify(&job.audio, Vec::new());
        }
        let parts = parts(stitched);
        assert_eq!(parts.len(), job.audio.len());
        (job.audio.chunks(1).zip(parts)).try_for_each(|(track, parts)| verify(track, parts))
    }

    /// Makes a package and verifies its audio. Returns each audio track as a file of its own, and the
    /// warnings of the probe and the audio tasks. The first chunk's video is left in [`PACKAGED_VIDEO`].
    pub fn packaged_audio(&self, source: &Path) -> (Vec<PathBuf>, Vec<Notice>) {
        let job = self.encode(source).unwrap();
        let stitched = self.stitch(&job).unwrap();
        self.verify_audio(&job, &stitched).unwrap();
        let archive = fs::read(&stitched.file.key).unwrap();
        let bytes = |part: &Range<u64>| &archive[part.start as usize..part.end as usize];
        let first_segment = stitched.segments[0][0];
        let video = stitched.members[first_segment - 1..=first_segment].iter();
        let video = video.map(|file| bytes(&(file.offset..file.offset + file.size)));
        self.write(PACKAGED_VIDEO, Vec::from_iter(video).concat());
        let join = |(number, parts): (usize, Vec<Range<u64>>)| {
            let joined = Vec::from_iter(parts.iter().map(bytes)).concat();
            self.write(&format!("track-{number}.mp4"), joined)
        };
        let tracks = parts(&stitched).into_iter().enumerate().map(join);
        let of_audio = job.audio.iter().flat_map(|audio| &audio.warnings);
        let warnings = job.probe.warnings.iter().chain(of_audio);
        (tracks.collect(), warnings.cloned().collect())
    }
}
