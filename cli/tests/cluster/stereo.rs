//! `--stereo`, in jobs and in `encode`, and `decode` of what they write.

use serde_json::{Value, json};

use crate::support::{Sandbox, fail, succeed};

/// Makes 50 pairs of 96x66 with sound. The right eye sees the scene 6 samples further on.
fn pairs(sandbox: &Sandbox, stack: &str, name: &str) {
    sandbox.ffmpeg(&format!(
        "-f lavfi -i testsrc2=size=102x66:rate=25 -f lavfi -i sine -t 2 -filter_complex \
         [0]split[a][b];[a]crop=96:66:0:0[l];[b]crop=96:66:6:0[r];[l][r]{stack} -c:v libx264 -qp 0 {name}"
    ));
}

/// The MD5 of all pictures that `options` select.
fn md5(sandbox: &Sandbox, options: &str) -> String {
    sandbox.new_ffmpeg(&format!("{options} -an -fps_mode passthrough -f md5 -"))
}

/// The content of the first box of that name.
fn content<'a>(file: &'a [u8], name: &[u8; 4]) -> &'a [u8] {
    let start = file
        .array_windows()
        .position(|window| window == name)
        .unwrap();
    let size = u32::from_be_bytes(file[start - 4..start].try_into().unwrap());
    &file[start + 4..start - 4 + size as usize]
}

#[test]
fn job_in_chunks_writes_spatial_video_with_each_eye_in_its_place() {
    let sandbox = Sandbox::new();
    pairs(&sandbox, "vstack", "in.mp4");
    succeed(&mut sandbox.reelmill(
        "transcode in.mp4 out.mp4 --stereo top-bottom --baseline-mm 19.24 --field-of-view 63.4 \
         --crf 12 --chunk-seconds 0.7 --report report.json",
    ));
    let report: Value = serde_json::from_slice(&sandbox.read("report.json")).unwrap();
    let facts = ["verified", "frames", "width", "height", "warnings"].map(|key| &report[key]);
    assert_eq!(json!(facts), json!([true, 50, 96, 66, []]));
    assert_eq!(report["chunks"].as_array().unwrap().len(), 3);

    for (eye, top) in [("left", 0), ("right", 66)] {
        let graph =
            format!("[1:v]crop=96:66:0:{top}[eye];[0:v:0:vpos:{eye}][eye]psnr=stats_file=-");
        let stats = sandbox.new_ffmpeg(&format!(
            "-i out.mp4 -i in.mp4 -lavfi {graph} -an -f null -"
        ));
        let values = stats
            .split_whitespace()
            .filter_map(|field| field.strip_prefix("psnr_avg:"));
        let good = values.filter(|value| value.parse::<f64>().unwrap() > 33.0);
        assert_eq!(good.count(), 50, "{eye}: {stats}");
    }
    assert_eq!(
        sandbox.ffmpeg("-i out.mp4 -an -f md5 -"),
        md5(&sandbox, "-i out.mp4 -map 0:v:0:vpos:left")
    );
    let streams = &sandbox.ffprobe("-show_streams out.mp4")["streams"];
    assert_eq!(streams[0]["tags"]["handler_name"], "VideoHandler");
    assert_eq!(streams[1]["codec_name"], "aac");

    let file = sandbox.read("out.mp4");
    let entry = content(content(content(&file, b"moov"), b"stsd"), b"hvc1");
    assert!(content(entry, b"hvcC").ends_with(&[39 << 1, 1, 176, 4, 4, 13, 0, 32, 128]));
    assert_eq!(content(entry, b"lhvC")[5..7], [2, 0x80 | 33]);
    let (vexu, full) = (content(entry, b"vexu"), |value: &[u8]| {
        [&[0; 4], value].concat()
    });
    assert_eq!(content(vexu, b"stri"), full(&[3]));
    assert_eq!(content(vexu, b"blin"), full(&19_240_u32.to_be_bytes()));
    assert_eq!(content(vexu, b"prji"), full(b"rect"));
    assert_eq!(content(entry, b"hfov"), 63_400_u32.to_be_bytes());

    // As a source, the output has a second view that this FFmpeg may be unable to decode.
    succeed(
        &mut sandbox.reelmill("transcode out.mp4 flat.mp4 --preset fastest --report report.json"),
    );
    let report = String::from_utf8(sandbox.read("report.json")).unwrap();
    assert!(
        report.contains("layer_dropped") && report.contains("only the base view is kept"),
        "{report}"
    );
    let message = fail(
        &mut sandbox.reelmill("transcode out.mp4 again.mp4 --stereo side-by-side"),
        1,
    );
    assert!(message.contains("a layer for each view"), "{message}");
}

#[test]
fn encode_and_decode_agree_with_ffmpeg_on_both_views() {
    let sandbox = Sandbox::new();
    pairs(&sandbox, "hstack", "across.mp4");
    pairs(&sandbox, "vstack", "down.mp4");
    sandbox.ffmpeg("-i down.mp4 down.y4m");
    for (stream, arguments) in [
        (
            "out.rmx",
            "across.mp4 --stereo side-by-side --mv-scheme inter-view",
        ),
        ("out.hevc", "down.y4m --stereo top-bottom"),
    ] {
        succeed(&mut sandbox.reelmill(&format!(
            "encode {arguments} {stream} --recon recon.y4m --overwrite"
        )));
        succeed(&mut sandbox.reelmill(&format!("decode {stream} both.y4m --overwrite")));
        assert!(
            sandbox.read("both.y4m") == sandbox.read("recon.y4m"),
            "{arguments}"
        );
    }
    // It is recognised by its content alone, and its second view is noticed.
    succeed(
        &mut sandbox.reelmill("transcode out.hevc flat.mp4 --preset fastest --report report.json"),
    );
    let report: Value = serde_json::from_slice(&sandbox.read("report.json")).unwrap();
    assert_eq!(
        json!([report["frames"], report["warnings"][0]["code"]]),
        json!([50, "layer_dropped"])
    );
    assert_eq!(report["warnings"].as_array().unwrap().len(), 1, "{report}");
    for (view, eye, left) in [("base", "left", 0), ("second", "right", 96)] {
        succeed(&mut sandbox.reelmill(&format!("decode out.hevc {view}.y4m --view {view}")));
        let theirs = md5(
            &sandbox,
            &format!("-f hevc -i out.hevc -map 0:v:0:vpos:{eye}"),
        );
        assert_eq!(md5(&sandbox, &format!("-i {view}.y4m")), theirs);
        assert_eq!(
            md5(&sandbox, &format!("-i recon.y4m -vf crop=96:66:{left}:0")),
            theirs
        );
    }
}

#[test]
fn what_cannot_be_stereo_is_refused_with_its_cause_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg("-f lavfi -i testsrc2=size=98x66:duration=0.2 in.y4m");
    sandbox.ffmpeg("-i in.y4m -vf scale=97:66 -c:v ffv1 odd.mkv");
    succeed(&mut sandbox.reelmill("encode in.y4m mono.hevc"));
    let before = sandbox.files("");
    for (command, status, cause) in [
        (
            "encode in.y4m out.hevc --stereo side-by-side",
            1,
            "98x66: a side-by-side frame must split",
        ),
        (
            "encode odd.mkv out.hevc --stereo side-by-side",
            1,
            "97x66: a side-by-side frame must split",
        ),
        (
            "transcode in.y4m out.mp4 --stereo top-bottom",
            1,
            "height must be a multiple of 4",
        ),
        (
            "transcode in.y4m out.mkv --stereo top-bottom",
            2,
            "MP4 only",
        ),
        (
            "transcode in.y4m out.mp4 --stereo left-right",
            2,
            "side-by-side or top-bottom",
        ),
        ("transcode in.y4m out.mp4 --baseline-mm 20", 2, "--stereo"),
        (
            "encode in.y4m out.rmx --mv-scheme inter-view",
            2,
            "needs a stereo source",
        ),
        (
            "encode in.y4m out.rmx --mv-scheme median --stereo top-bottom",
            2,
            "hevc or inter-view",
        ),
        (
            "decode mono.hevc out.y4m --view second",
            1,
            "no second view",
        ),
    ] {
        let message = fail(&mut sandbox.reelmill(command), status);
        assert!(message.contains(cause), "{command}: {message}");
    }
    assert_eq!(sandbox.files(""), before);
}

#[test]
fn stereo_is_a_job_field_and_splits_the_upright_picture() {
    let sandbox = Sandbox::new();
    pairs(&sandbox, "hstack,transpose=clock", "turned.mp4");
    sandbox.rotate("turned.mp4", "in.mp4");
    let server = sandbox.serve("--workers 1");
    let source = server.upload("in.mp4");
    let post = |fields: &str| {
        let body = format!(r#"{{"source": "{source}", "preset": "fastest", {fields}}}"#);
        server.curl("POST /v1/jobs", &["-d", &body])
    };
    for (fields, cause) in [
        (
            r#""stereo": "side-by-side", "container": "mkv""#,
            "MP4 only",
        ),
        (
            r#""stereo": "side-by-side", "field_of_view": 0"#,
            "field_of_view: must be from 1 to 180",
        ),
        (r#""baseline_mm": 20"#, "baseline_mm: needs a stereo layout"),
        (r#""stereo": "sbs""#, "side-by-side"),
    ] {
        let detail = post(fields).problem(422, "invalid_field");
        assert!(detail.contains(cause), "{detail}");
    }
    let job = post(r#""stereo": "side-by-side""#).json(201);
    let id = job["id"].as_str().unwrap();
    assert_eq!(server.wait_for(id, "succeeded")["stereo"], "side-by-side");
    let report = server
        .curl(&format!("GET /v1/jobs/{id}/report"), &[])
        .json(200);
    assert_eq!(json!([report["width"], report["height"]]), json!([96, 66]));
    let file = server.curl(&format!("GET /v1/jobs/{id}/output"), &[]).body;
    assert_eq!(content(&file, b"blin")[4..], 63_000_u32.to_be_bytes());
}
