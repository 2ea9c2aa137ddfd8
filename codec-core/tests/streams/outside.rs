//! The outside programs.

use std::{fs, process::Command};

use codec_core::Sample;

use crate::Encoded;

pub const FFMPEG_DECODE: &str = "ffmpeg -v error -err_detect crccheck+explode -f hevc -i in.hevc -fps_mode passthrough -f rawvideo out";

/// The path of an FFmpeg that decodes a second view, which is installed if need be.
pub fn new_ffmpeg() -> String {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/new-ffmpeg");
    let output = Command::new(script).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

/// Runs `command` in a folder that holds `in.hevc`, and returns the file `out` or else standard output.
pub fn run(command: &str, stream: &[u8]) -> Vec<u8> {
    run_as(command.split(' ').next().unwrap(), command, stream)
}

/// As [`run`], with `program` in the place of the command's first word.
pub fn run_as(program: &str, command: &str, stream: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.hevc"), stream).unwrap();
    let output = Command::new(program)
        .args(command.split(' ').skip(1))
        .current_dir(&folder)
        .output();
    let output =
        output.unwrap_or_else(|error| panic!("{command}: {error}; scripts/test installs it"));
    let log = String::from_utf8_lossy(&output.stderr);
    let complained = if command.starts_with("ff") {
        !log.is_empty()
    } else {
        log.contains("WARNING")
    };
    assert!(output.status.success() && !complained, "{command}: {log}");
    fs::read(folder.path().join("out")).unwrap_or(output.stdout)
}

pub fn assert_decoders_agree<S: Sample>(encoded: &Encoded<S>, case: &str) {
    encoded.assert_decodes(case);
    let samples = encoded.samples();
    for command in [FFMPEG_DECODE, "libde265-dec265 -q -c -o out in.hevc"] {
        let decoded = run(command, &encoded.bytes);
        assert!(
            decoded == bytemuck::cast_slice::<S, u8>(&samples),
            "{command} gives other pictures: {case}"
        );
    }
}

/// 30 pictures from x265, with `settings` on top of those that turn off what our decoder lacks.
pub fn x265(pixels: &str, settings: &str) -> Vec<u8> {
    let source = "testsrc2=size=202x118:rate=25:duration=1.2,noise=alls=9:allf=t:all_seed=1,scroll=0.011:0.007";
    let plain = "log-level=none:info=0:pools=none:frame-threads=1:wpp=0:weightp=0";
    let encoder = format!("-c:v libx265 -x265-params {plain}:{settings}");
    run(
        &format!("ffmpeg -v error -f lavfi -i {source} -pix_fmt {pixels} {encoder} -f hevc out"),
        &[],
    )
}

/// Whether FFmpeg makes any picture of a file with the given name.
pub fn ffmpeg_shows_pictures(name: &str, stream: &[u8]) -> bool {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), stream).unwrap();
    let mut command = Command::new("ffmpeg");
    command
        .args(["-i", name, "-f", "rawvideo", "-"])
        .current_dir(&folder);
    !command.output().unwrap().stdout.is_empty()
}

/// What `ffprobe` prints for `entries`, a line for each stream or frame.
pub fn probe(stream: &[u8], entries: &str) -> Vec<String> {
    let text = run(
        &format!("ffprobe -v error -f hevc -show_entries {entries} -of csv=p=0 in.hevc"),
        stream,
    );
    String::from_utf8(text)
        .unwrap()
        .lines()
        .filter(|line| !line.is_empty())
        .map(String::from)
        .collect()
}
