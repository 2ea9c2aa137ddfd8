//! The outside programs.

use std::{fs, process::Command};

use codec_core::Sample;

use crate::Encoded;

/// Runs `command` in a folder that holds `in.hevc`, and returns the file `out` or else standard output.
fn run(command: &str, stream: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.hevc"), stream).unwrap();
    let mut words = command.split(' ');
    let output = Command::new(words.next().unwrap())
        .args(words)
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
    let samples = encoded.samples();
    for command in [
        "ffmpeg -v error -err_detect crccheck+explode -f hevc -i in.hevc -fps_mode passthrough -f rawvideo out",
        "libde265-dec265 -q -c -o out in.hevc",
    ] {
        let decoded = run(command, &encoded.bytes);
        assert!(
            decoded == bytemuck::cast_slice::<S, u8>(&samples),
            "{command} gives other pictures: {case}"
        );
    }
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
