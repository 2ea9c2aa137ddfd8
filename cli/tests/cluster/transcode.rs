//! `reelmill transcode` on a cluster of its own.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Process, Sandbox, eventually, fail, succeed};

/// When each picture is shown, in milliseconds.
fn picture_times(sandbox: &Sandbox, file: &str) -> Vec<i64> {
    let probed = sandbox.ffprobe(&format!(
        "-select_streams v -show_entries frame=pts_time {file}"
    ));
    let millis = |frame: &Value| {
        (frame["pts_time"].as_str().unwrap().parse::<f64>().unwrap() * 1e3).round() as i64
    };
    probed["frames"]
        .as_array()
        .unwrap()
        .iter()
        .map(millis)
        .collect()
}

/// The PSNR of the output's worst picture against the source's picture of the same number.
fn worst_psnr(sandbox: &Sandbox, source: &str, output: &str) -> f64 {
    let filter = "[0:v]settb=1,setpts=N[a];[1:v]settb=1,setpts=N[b];[a][b]psnr=stats_file=-";
    let stats = sandbox.ffmpeg(&format!(
        "-i {source} -i {output} -lavfi {filter} -an -f null -"
    ));
    let values = stats
        .split_whitespace()
        .filter_map(|field| field.strip_prefix("psnr_avg:"));
    values
        .map(|value| value.parse().unwrap())
        .reduce(f64::min)
        .unwrap()
}

fn sound_packets(sandbox: &Sandbox, file: &str) -> String {
    sandbox.ffmpeg(&format!("-i {file} -map 0:a -c copy -f md5 -"))
}

#[test]
fn source_with_one_keyframe_is_chunked_and_keeps_its_pictures_times_and_sound() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 4);
    let summary = succeed(
        &mut sandbox
            .reelmill("transcode in.mp4 out.mp4 --crf 18 --chunk-seconds 1 --report report.json"),
    );
    assert!(
        summary.contains("100 frames") && summary.contains("4 chunks"),
        "{summary}"
    );

    let video = &sandbox.ffprobe("-select_streams v -show_streams out.mp4")["streams"][0];
    assert_eq!(
        (&video["codec_name"], &video["codec_tag_string"]),
        (&"hevc".into(), &"hvc1".into())
    );
    let bytes = sandbox.read("out.mp4");
    let position = |name: &[u8]| bytes.windows(4).position(|window| window == name).unwrap();
    assert!(position(b"moov") < position(b"mdat"));
    assert_eq!(
        picture_times(&sandbox, "out.mp4"),
        picture_times(&sandbox, "in.mp4")
    );
    assert!(worst_psnr(&sandbox, "in.mp4", "out.mp4") > 32.0);
    assert_eq!(
        sound_packets(&sandbox, "out.mp4"),
        sound_packets(&sandbox, "in.mp4")
    );

    let report: Value = serde_json::from_slice(&sandbox.read("report.json")).unwrap();
    assert_eq!(
        (&report["verified"], &report["frames"]),
        (&true.into(), &100.into())
    );
    assert_eq!(
        (&report["bytes"], &report["warnings"]),
        (&bytes.len().into(), &Value::Array(Vec::new()))
    );
    let chunks = report["chunks"].as_array().unwrap();
    assert_eq!(chunks.len(), 4);
    for chunk in chunks {
        assert_eq!(
            (&chunk["frames"], &chunk["attempts"]),
            (&25.into(), &1.into())
        );
        assert!(chunk["bytes"].as_u64().unwrap() > 0 && chunk["worker"].is_string());
    }
    assert_eq!(sandbox.files("."), ["in.mp4", "out.mp4", "report.json"]);
    assert!(sandbox.scratch_is_empty());
    assert_eq!(sandbox.processes(), [""; 0]);
}

#[test]
fn open_gops_at_a_variable_rate_reach_matroska_whole() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(
        "-f lavfi -i testsrc2=size=128x96:rate=25:duration=4 -vf select=mod(n+1\\,7) -fps_mode vfr -pix_fmt yuv420p \
         -c:v libx264 -x264-params keyint=16:open-gop=1:bframes=3:b-adapt=0:scenecut=0 in.mkv",
    );
    succeed(
        &mut sandbox
            .reelmill("transcode in.mkv OUT.MKV --preset fastest --crf 18 --chunk-seconds 0.7"),
    );
    assert_eq!(
        sandbox.ffprobe("-show_format OUT.MKV")["format"]["format_name"],
        "matroska,webm"
    );
    assert_eq!(
        picture_times(&sandbox, "OUT.MKV"),
        picture_times(&sandbox, "in.mkv")
    );
    assert!(worst_psnr(&sandbox, "in.mkv", "OUT.MKV") > 32.0);
}

#[test]
fn bytes_do_not_depend_on_workers_threads_or_where_the_job_runs() {
    let sandbox = Sandbox::new();
    fs::copy(
        concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/sample.mp4"),
        sandbox.path("in.mp4"),
    )
    .unwrap();
    let server = sandbox.serve("--workers 1");
    let transcode = |output: &str, how: &str| {
        succeed(&mut sandbox.reelmill(&format!(
            "transcode in.mp4 {output} --preset fastest --chunk-seconds 1 {how}"
        )));
        sandbox.read(output)
    };
    let one = transcode("one.mp4", "--workers 1 --threads 2");
    assert!(one == transcode("two.mp4", "--workers 2 --threads 1"));
    assert!(one == transcode("remote.mp4", &format!("--server {}", server.url)));
    eventually("only the output to stay on the server", || {
        (sandbox.files("data/store").len() == 1).then_some(())
    });
}

#[test]
fn bad_input_gets_one_message_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    sandbox.ffmpeg("-f lavfi -i sine=duration=1 sound.wav");
    fs::write(
        sandbox.path("text.mp4"),
        "These are not the pictures.\n".repeat(100),
    )
    .unwrap();
    fs::write(sandbox.path("empty.mp4"), "").unwrap();
    let before = sandbox.files(".");

    for (arguments, status, cause) in [
        (
            "missing.mp4 out.mp4",
            1,
            "cannot read missing.mp4: No such file",
        ),
        (". out.mp4", 1, "is a folder"),
        ("empty.mp4 out.mp4", 1, "empty.mp4 is empty"),
        (
            "text.mp4 out.mp4 --report report.json",
            1,
            "cannot transcode text.mp4",
        ),
        ("sound.wav out.mp4", 1, "no_video_track"),
        (
            "in.mp4 nowhere/out.mp4",
            1,
            "cannot write nowhere/out.mp4: No such file",
        ),
        (
            "in.mp4 out.mp4 --report nowhere/report.json",
            1,
            "cannot write nowhere/report.json",
        ),
        ("in.mp4 out.mp4 --report in.mp4", 1, "same file"),
        ("in.mp4 ./in.mp4 --overwrite", 1, "same file"),
        ("in.mp4 out.avi", 2, ".mp4 or .mkv"),
        ("in.mp4 out.mp4 --crf 52", 2, "from 0 to 51"),
        ("in.mp4 out.mp4 --crf NaN", 2, "from 0 to 51"),
        (
            "in.mp4 out.mp4 --preset quick",
            2,
            "fastest, fast, medium, slow or slower",
        ),
        ("in.mp4 out.mp4 --merge-level 7", 2, "from 2 to 6"),
        ("in.mp4 out.mp4 --chunk-seconds 0", 2, "--chunk-seconds"),
        ("in.mp4 out.mp4 --workers 0", 2, "--workers"),
        ("in.mp4 out.mp4 --server localhost:8080", 2, "http://"),
        ("in.mp4 out.mp4 --quality 3", 2, "--quality"),
    ] {
        let message = fail(
            &mut sandbox.reelmill(&format!("transcode {arguments}")),
            status,
        );
        assert!(message.contains(cause), "{arguments}: {message}");
        assert_eq!(sandbox.files("."), before, "{arguments}");
        assert!(sandbox.scratch_is_empty(), "{arguments}");
    }
}

#[test]
fn existing_output_is_replaced_only_on_request_and_only_by_a_finished_one() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    fs::write(sandbox.path("text.mp4"), "no video").unwrap();
    fs::write(sandbox.path("out.mp4"), "precious").unwrap();

    assert!(fail(&mut sandbox.reelmill("transcode in.mp4 out.mp4"), 1).contains("--overwrite"));
    fail(
        &mut sandbox.reelmill("transcode text.mp4 out.mp4 --overwrite"),
        1,
    );
    assert_eq!(sandbox.read("out.mp4"), b"precious");

    succeed(&mut sandbox.reelmill("transcode in.mp4 out.mp4 --overwrite --preset fastest"));
    assert_eq!(picture_times(&sandbox, "out.mp4").len(), 25);
}

#[test]
fn missing_postgres_is_met_with_the_package_to_install() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let message = fail(
        sandbox
            .reelmill("transcode in.mp4 out.mp4")
            .env("REELMILL_POSTGRES_BIN", sandbox.path("")),
        1,
    );
    assert!(
        message.contains("Install the package postgresql"),
        "{message}"
    );
    assert!(sandbox.scratch_is_empty());
}

/// Starts a job far too long to finish, and waits until the probe has stored its packets.
fn start_long_job(sandbox: &Sandbox) -> Process {
    sandbox.video("short.mp4", 4);
    sandbox.ffmpeg("-stream_loop 500 -i short.mp4 -an -c copy in.mp4");
    let mut command =
        sandbox.reelmill("transcode in.mp4 out.mp4 --preset slow --crf 0 --workers 2");
    let mut process = sandbox.spawn(command.env("RUST_LOG", "coordinator=debug"));
    process.wait_for_log("kind=\"encode\"");
    let processes = sandbox.processes();
    assert!(
        processes
            .iter()
            .any(|process| process.contains("media-child")),
        "{processes:?}"
    );
    process
}

#[test]
fn ctrl_c_leaves_no_process_and_no_file() {
    let sandbox = Sandbox::new();
    let mut process = start_long_job(&sandbox);
    assert_eq!(process.stop(Signal::SIGINT).code(), Some(130));
    assert_eq!(sandbox.processes(), [""; 0]);
    assert_eq!(sandbox.files("."), ["in.mp4", "short.mp4"]);
    assert!(sandbox.scratch_is_empty());
}

#[test]
fn killed_run_takes_its_processes_along_and_the_next_run_removes_its_files() {
    let sandbox = Sandbox::new();
    start_long_job(&sandbox).stop(Signal::SIGKILL);
    eventually("Postgres and the encoders to go", || {
        sandbox.processes().is_empty().then_some(())
    });
    assert!(!sandbox.scratch_is_empty());

    succeed(&mut sandbox.reelmill("transcode short.mp4 out.mp4 --preset fastest"));
    assert!(sandbox.scratch_is_empty());
}
