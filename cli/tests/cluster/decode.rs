//! `reelmill decode`, and the research streams of `reelmill encode`.

use std::fs::{self, File};

use crate::support::{Sandbox, fail, succeed};

const PICTURES: &str = "-f lavfi -i testsrc2=size=98x66:rate=30:duration=0.6,setsar=4/3";

#[test]
fn every_kind_of_stream_decodes_to_the_encoders_reconstruction() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(&format!("{PICTURES} in.y4m"));
    for (stream, flags) in [
        ("out.hevc", "--picture-hash --loss-resilient"),
        ("out.hevc", "--mv-scheme hevc --depth 10"),
        ("out.rmx", ""),
        ("out.rmx", "--mv-scheme ctb-temporal:test=row,cell=32"),
        ("out.RMX", "--mv-scheme split-list"),
        ("out.rmx", "--mv-scheme median --depth 10"),
        ("out.bin", "--mv-scheme resilient"),
    ] {
        succeed(&mut sandbox.reelmill(&format!(
            "encode in.y4m {stream} --recon recon.y4m --overwrite {flags}"
        )));
        assert_eq!(&sandbox.read(stream)[5..8] == b"RMX", stream != "out.hevc");
        let mut piped = sandbox.reelmill("decode - out.y4m --overwrite");
        succeed(piped.stdin(File::open(sandbox.path(stream)).unwrap()));
        assert!(
            sandbox.read("out.y4m") == sandbox.read("recon.y4m"),
            "{flags}"
        );
    }
}

#[test]
fn bad_streams_are_refused_with_their_cause_and_leave_nothing() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    sandbox.ffmpeg(&format!("{PICTURES} in.y4m"));
    sandbox.ffmpeg("-i in.y4m -c:v libx265 -x265-params log-level=none:cu-lossless=1 x265.hevc");
    succeed(&mut sandbox.reelmill("encode in.y4m small.hevc"));
    succeed(&mut sandbox.reelmill("encode in.y4m deep.hevc --depth 10"));
    let (small, deep) = (sandbox.read("small.hevc"), sandbox.read("deep.hevc"));
    fs::write(sandbox.path("cut.hevc"), &small[..small.len() - 2]).unwrap();
    fs::write(sandbox.path("joined.hevc"), [small, deep].concat()).unwrap();
    fs::write(sandbox.path("zeros.hevc"), [0; 99]).unwrap();
    let before = sandbox.files("");
    for (arguments, status, cause) in [
        ("missing.hevc out.y4m", 1, "cannot read missing.hevc"),
        ("in.mp4 out.y4m", 1, "neither raw H.265"),
        ("zeros.hevc out.y4m", 1, "no pictures"),
        ("cut.hevc out.y4m", 1, "malformed stream"),
        (
            "x265.hevc out.y4m",
            1,
            "unsupported stream: it uses lossless coding units",
        ),
        ("joined.hevc out.y4m", 1, "change in size or depth"),
        ("small.hevc in.y4m", 1, "already exists"),
        ("small.hevc small.hevc --overwrite", 1, "is the input"),
        ("small.hevc out.mp4", 2, "Y4M only"),
    ] {
        let message = fail(
            &mut sandbox.reelmill(&format!("decode {arguments}")),
            status,
        );
        assert!(message.contains(cause), "{arguments}: {message}");
    }
    assert_eq!(sandbox.files(""), before);
}

#[test]
fn research_scheme_is_refused_wherever_a_standard_stream_is_expected() {
    let sandbox = Sandbox::new();
    for (command, cause) in [
        (
            "encode in.y4m out.hevc --mv-scheme median",
            "name the output OUT.rmx",
        ),
        (
            "encode in.y4m out.rmx --mv-scheme mean",
            "it must be hevc, ctb-temporal",
        ),
        (
            "transcode in.mp4 out.mp4 --mv-scheme median",
            "standard streams only",
        ),
        (
            "jobs submit in.mp4 --mv-scheme median",
            "standard streams only",
        ),
    ] {
        let message = fail(&mut sandbox.reelmill(command), 2);
        assert!(message.contains(cause), "{command}: {message}");
    }
}

#[test]
fn loss_resilient_job_has_temporal_candidates_only_outside_reference_pictures() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    succeed(&mut sandbox.reelmill("transcode in.mp4 out.mp4 --loss-resilient --mv-scheme hevc"));
    let mut trace = sandbox.command(
        "ffmpeg",
        "-i out.mp4 -an -c copy -bsf:v trace_headers -f null -",
    );
    let log = String::from_utf8(trace.output().unwrap().stderr).unwrap();
    // NAL unit type 1 is a reference picture, and 0 is not.
    let (mut kind, mut seen) = ("", Vec::new());
    for line in log.lines() {
        let value = line.rsplit(' ').next().unwrap();
        if line.contains(" nal_unit_type ") {
            kind = value;
        } else if line.contains(" slice_temporal_mvp_enabled_flag ") {
            seen.push((kind, value));
        }
    }
    seen.sort_unstable();
    seen.dedup();
    assert_eq!(seen, [("0", "1"), ("1", "0")]);
}
