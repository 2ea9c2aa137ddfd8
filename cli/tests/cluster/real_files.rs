//! Whole jobs on files and requests as people make them, and on ones that are beyond the limits.

use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, fail, succeed};

fn report(sandbox: &Sandbox) -> Value {
    serde_json::from_slice(&sandbox.read("report.json")).unwrap()
}

#[test]
fn odd_names_and_wrong_extensions_are_only_names() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mkv", 1);
    for (input, output) in [
        ("-take 1: 100%d é日本.AVI", "-out: %03d ü.MP4"),
        ("concat:in.mkv|in.mkv", "pipe:1.Mkv"),
    ] {
        fs::copy(sandbox.path("in.mkv"), sandbox.path(input)).unwrap();
        let mut command = sandbox.reelmill("transcode --preset fastest --report report.json --");
        succeed(command.args([input, output]));
        assert_eq!(report(&sandbox)["frames"], 25);
        assert_eq!(report(&sandbox)["bytes"], sandbox.read(output).len());
    }
}

#[test]
fn seams_of_intra_refresh_are_repaired_to_the_pictures_of_a_decode_from_the_start() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(
        "-f lavfi -i testsrc2=size=128x96:rate=25:duration=4 -c:v libx264 \
         -x264-params intra-refresh=1:keyint=16:bframes=0:scenecut=0 refresh.mkv",
    );
    sandbox.ffmpeg("-i refresh.mkv -c:v ffv1 -g 999 whole.mkv");
    let pictures = |name: &str| {
        // The keyframes of one lie on cuts that the other has too.
        succeed(&mut sandbox.reelmill(&format!(
            "transcode {name}.mkv {name}.mp4 --preset fastest --chunk-seconds 0.16 --report report.json"
        )));
        let chunks = report(&sandbox)["chunks"].take();
        let repaired = chunks
            .as_array()
            .unwrap()
            .iter()
            .any(|chunk| chunk["attempts"] != 1);
        (sandbox.ffmpeg(&format!("-i {name}.mp4 -f md5 -")), repaired)
    };
    let (whole, _) = pictures("whole");
    assert_eq!(pictures("refresh"), (whole, true));
}

#[test]
fn cut_off_file_fails_at_the_first_try_unless_damage_is_tolerated() {
    let sandbox = Sandbox::new();
    sandbox.video("whole.mkv", 4);
    let whole = sandbox.read("whole.mkv");
    fs::write(sandbox.path("half.mkv"), &whole[..whole.len() / 2]).unwrap();
    for command in ["transcode half.mkv out.mp4", "encode half.mkv out.hevc"] {
        let message = fail(&mut sandbox.reelmill(command), 1);
        assert!(
            message.contains("cut off") && message.contains("--tolerate-damage"),
            "{message}"
        );
        assert!(!message.contains("times"), "{message}");
    }
    assert_eq!(sandbox.files(""), ["half.mkv", "whole.mkv"]);

    succeed(&mut sandbox.reelmill("encode half.mkv out.hevc --tolerate-damage"));
    succeed(&mut sandbox.reelmill(
        "transcode half.mkv out.mp4 --tolerate-damage --audio opus --report report.json",
    ));
    let report = report(&sandbox);
    assert!(
        (30..60).contains(&report["frames"].as_u64().unwrap()),
        "{report}"
    );
    assert_eq!(report["warnings"][0]["code"], "source_damaged");
    assert_eq!(
        sandbox.ffprobe("-show_streams out.mp4")["streams"][1]["codec_name"],
        "opus"
    );
}

#[test]
fn sources_beyond_the_limits_are_refused_under_a_memory_cap() {
    let sandbox = Sandbox::new();
    let frame = b"YUV4MPEG2 W16000 H16000 F25:1 Ip C420\nFRAME\n";
    fs::write(sandbox.path("huge.y4m"), [&frame[..], &[0; 9999]].concat()).unwrap();
    sandbox.ffmpeg("-f lavfi -i testsrc2=s=32x32:r=1/36000 -frames:v 6 -c:v ffv1 long.mkv");
    sandbox.ffmpeg(&format!(
        "-f lavfi -i testsrc2=s=32x32 -f lavfi -i sine -t 0.1 -map 0 {} -c:a pcm_u8 tracks.mkv",
        "-map 1 ".repeat(900)
    ));
    for (file, cause) in [
        ("huge.y4m", "16000x16000"),
        ("long.mkv", "hours"),
        ("tracks.mkv", "901 tracks"),
    ] {
        let mut capped = sandbox.command("prlimit", "--as=2000000000");
        capped.args([env!("CARGO_BIN_EXE_reelmill"), "transcode", file, "out.mp4"]);
        let message = fail(&mut capped, 1);
        assert!(
            message.contains(cause) && message.contains("source_too_large"),
            "{message}"
        );
    }
}

#[test]
fn requests_may_come_from_any_editor_and_uploads_have_a_limit() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let server = sandbox.serve("--workers 0 --max-upload-mb 1");
    let source = server.upload("in.mp4");
    let post = |fields: &str| {
        let body = format!("\u{feff}{{\r\n  \"source\": \"{source}\",\r\n  {fields}\r\n}}\r\n");
        fs::write(sandbox.path("job.json"), body).unwrap();
        server.curl("POST /v1/jobs", &["--data-binary", "@job.json"])
    };
    assert_eq!(post(r#""audio": "none""#).json(201)["audio"], "none");
    let text = format!("\u{feff}{{\"source\": \"{source}\", \"audio\": \"opus\"}}");
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(sandbox.path("job.json"), utf16).unwrap();
    let answer = server.curl("POST /v1/jobs", &["--data-binary", "@job.json"]);
    assert_eq!(answer.json(201)["audio"], "opus");
    for (fields, typed, likely) in [
        (
            r#""chunkSeconds": 1"#,
            "chunkSeconds",
            Some("chunk_seconds"),
        ),
        (r#""CRF": 1"#, "CRF", Some("crf")),
        (
            r#""tolerate-damage": true"#,
            "tolerate-damage",
            Some("tolerate_damage"),
        ),
        (r#""preset": "meduim""#, "meduim", Some("medium")),
        (r#""zzz": 1"#, "zzz", None),
    ] {
        let detail = post(fields).problem(422, "invalid_field");
        let suggested = detail
            .split_once("did you mean `")
            .map(|(_, name)| name.trim_end_matches("`?"));
        assert!(detail.contains(typed) && suggested == likely, "{detail}");
    }

    fs::write(sandbox.path("large"), vec![7; 1_000_001]).unwrap();
    for announced in ["Expect: 100-continue", "Transfer-Encoding: chunked"] {
        let answer = server.curl(
            "POST /v1/sources",
            &["-H", announced, "--data-binary", "@large"],
        );
        assert!(
            answer
                .problem(413, "body_too_large")
                .contains("1000000 bytes")
        );
    }
    assert_eq!(sandbox.files("data/store"), [format!("sources/{source}")]);
}
