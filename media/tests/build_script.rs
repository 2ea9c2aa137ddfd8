//! Runs the build script with what `ffmpeg-sys-next` tells it of each FFmpeg release.

use std::process::Command;

#[test]
fn ffmpeg_older_than_5_1_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let script = folder.path().join("build-script");
    let mut rustc = Command::new("rustc");
    rustc
        .args(["--edition=2024", "build.rs", "-o"])
        .arg(&script);
    assert!(rustc.status().unwrap().success());

    let instructions = |has_5_1, has_6_1| {
        let mut run = Command::new(&script);
        run.env("DEP_FFMPEG_FFMPEG_5_1", has_5_1);
        run.env("DEP_FFMPEG_FFMPEG_6_1", has_6_1);
        String::from_utf8(run.output().unwrap().stdout).unwrap()
    };
    assert!(instructions("", "").contains("cargo::error=Reelmill needs FFmpeg 5.1 or later"));
    for has_6_1 in ["", "true"] {
        let accepted = instructions("true", has_6_1);
        assert!(!accepted.contains("cargo::error"));
        assert_eq!(accepted.contains("rustc-cfg=ffmpeg_6_1"), has_6_1 == "true");
    }
}
