//! H.264 and AV1, alone and beside HEVC, judged by FFmpeg.

use protocol::{Codec, lease::WorkerInfo};
use serde_json::{Value, json};

use crate::{
    delivery::{codes, each, scenes, transcode},
    peers::worker::{claim, probe, upload, worker},
    support::{Sandbox, eventually, fail, succeed},
};

/// Some fields of a file's first video stream, joined by spaces.
fn stream(sandbox: &Sandbox, file: &str, fields: &str) -> String {
    let probed = sandbox.ffprobe(&format!("-select_streams v:0 -show_streams {file}"));
    let field = |name| match &probed["streams"][0][name] {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    fields.split(' ').map(field).collect::<Vec<_>>().join(" ")
}

/// The index of each keyframe, in decoding order.
fn keyframes(sandbox: &Sandbox, file: &str) -> Vec<usize> {
    let probed = sandbox.ffprobe(&format!(
        "-select_streams v -show_entries packet=flags {file}"
    ));
    let packets = probed["packets"].as_array().unwrap().iter().enumerate();
    let keys = packets.filter(|(_, packet)| packet["flags"].as_str().unwrap().starts_with('K'));
    keys.map(|(index, _)| index).collect()
}

#[test]
fn chunks_join_into_the_same_bytes_on_any_cluster_and_report_their_true_psnr() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 3);
    let times = each(&sandbox, "in.mp4", "v", "frame", "pts_time");
    let jobs = [
        ("h264", "mp4", "h264 High avc1"),
        ("av1", "mp4", "av1 Main av01"),
        ("h264", "mkv", "h264 High [0][0][0][0]"),
        ("av1", "mkv", "av1 Main [0][0][0][0]"),
    ];
    let flags = "--chunk-seconds 1 --keyframe-seconds 0.6 --audio none";
    let server = sandbox.serve("--workers 1 --threads 1");
    for (codec, extension, wanted) in jobs {
        let file = &format!("{codec}.{extension}");
        let report = transcode(
            &sandbox,
            &server,
            &format!("in.mp4 {file} --codec {codec} {flags}"),
        );
        assert_eq!(
            stream(&sandbox, file, "codec_name profile codec_tag_string"),
            wanted
        );
        assert_eq!(each(&sandbox, file, "v", "frame", "pts_time"), times);
        assert_eq!(keyframes(&sandbox, file), [0, 15, 25, 40, 50, 65], "{file}");
        assert_eq!(report["renditions"][0]["codec"], codec);

        let log = sandbox.ffmpeg(&format!(
            "-i {file} -i in.mp4 -lavfi psnr=stats_file=- -f null -"
        ));
        let errors = log
            .split_whitespace()
            .filter_map(|field| field.strip_prefix("mse_y:"));
        let mean = errors
            .map(|error| error.parse::<f64>().unwrap())
            .sum::<f64>()
            / 75.0;
        let (psnr, reported) = (
            10.0 * (65_025.0 / mean).log10(),
            &report["renditions"][0]["psnr"],
        );
        assert!(
            psnr > 28.0 && (psnr - reported.as_f64().unwrap()).abs() < 0.05,
            "{psnr} {reported}"
        );
    }
    drop(server);
    let server = sandbox.serve("--workers 2 --threads 3");
    for codec in ["h264", "av1"] {
        let arguments = format!("in.mp4 again.mp4 --overwrite --codec {codec} {flags}");
        transcode(&sandbox, &server, &arguments);
        assert!(
            sandbox.read("again.mp4") == sandbox.read(&format!("{codec}.mp4")),
            "{codec}"
        );
    }
    assert!(!server.process.log().contains("Svt["));
}

#[test]
fn bit_rates_are_met_and_caps_hold_across_seams() {
    let sandbox = Sandbox::new();
    scenes(&sandbox);
    let server = sandbox.serve("--workers 2 --threads 1");
    for codec in ["h264", "av1"] {
        let sizes = |flags: &str| {
            let arguments =
                format!("in.mp4 out.mp4 --overwrite --codec {codec} --chunk-seconds 4 {flags}");
            let report = transcode(&sandbox, &server, &arguments);
            assert!(codes(&report).is_empty(), "{report}");
            each(&sandbox, "out.mp4", "v", "packet", "size")
        };
        // The lowest level of a buffer of 120 kb that starts three quarters full.
        let lowest = |sizes: &[f64]| {
            let levels = sizes.iter().scan(90e3, |level: &mut f64, size| {
                let low = *level - 8.0 * size;
                *level = (low + 80e3 / 25.0).min(120e3);
                Some(low)
            });
            levels.fold(f64::INFINITY, f64::min)
        };
        let rate = |sizes: &[f64]| 8.0 * sizes.iter().sum::<f64>() / 12.0;

        let free = sizes("--bitrate 120k");
        assert!(
            (rate(&free) / 120e3 - 1.0).abs() <= 0.03,
            "{codec}: {}",
            rate(&free)
        );
        let capped = sizes("--crf 10 --max-bitrate 80k --buffer-size 120k");
        assert!(lowest(&free) < 0.0 && lowest(&capped) >= 0.0, "{codec}");
        assert!(rate(&capped) > 50e3, "{codec}: {}", rate(&capped));
    }
}

#[test]
fn hdr_stays_hdr_in_hevc_and_av1_and_becomes_sdr_in_h264_or_on_request() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(
        "-f lavfi -i testsrc2=s=192x128:d=0.4 -pix_fmt yuv420p10le \
         -vf setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc -c:v libx265 -x265-params \
         log-level=none:max-cll=900,300:master-display=G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(10000000,50) in.mp4",
    );
    let server = sandbox.serve("--workers 1");
    let (hdr, sdr) = (
        "yuv420p10le smpte2084 bt2020 bt2020nc",
        "yuv420p bt709 bt709 bt709",
    );
    let colour = |file: &str| {
        stream(
            &sandbox,
            file,
            "pix_fmt color_transfer color_primaries color_space",
        )
    };

    let arguments =
        "in.mp4 hls --container hls --codec h264,av1,hevc --ladder 128,64 --bitrate 300k";
    let report = transcode(&sandbox, &server, arguments);
    let renditions = report["renditions"].as_array().unwrap().iter();
    let listed: Vec<_> = renditions
        .map(|one| json!([one["codec"], one["height"]]))
        .collect();
    assert_eq!(
        json!(listed),
        json!([
            ["hevc", 128],
            ["hevc", 64],
            ["av1", 128],
            ["av1", 64],
            ["h264", 128],
            ["h264", 64]
        ])
    );
    for (name, wanted) in [
        ("128p", hdr),
        ("64p-av1", hdr),
        ("128p-h264", sdr),
        ("64p-h264", sdr),
    ] {
        assert_eq!(colour(&format!("hls/{name}.m3u8")), wanted, "{name}");
    }

    transcode(&sandbox, &server, "in.mp4 sdr.mp4 --sdr");
    assert_eq!(colour("sdr.mp4"), sdr);
    let side_data = |file: &str| {
        let probed = sandbox.ffprobe(&format!("-show_frames -read_intervals %+#1 {file}"));
        probed["frames"][0]["side_data_list"].to_string()
    };
    assert!(!side_data("sdr.mp4").contains("max_content"));
    // A raw stream, so that only what is inside the video counts.
    transcode(&sandbox, &server, "in.mp4 av1.mkv --codec av1");
    sandbox.ffmpeg("-i av1.mkv -c copy av1.ivf");
    let found = side_data("av1.ivf");
    for field in [
        r#""max_content":900"#,
        r#""red_x":"46399/65536""#,
        r#""max_luminance":"256000/256""#,
    ] {
        assert!(found.contains(field), "{found}");
    }
}

#[test]
fn summary_of_a_package_says_who_cannot_play_it() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg("-f lavfi -i testsrc2=s=64x64:d=0.2 -pix_fmt yuv422p10le -c:v ffv1 in.mkv");
    let server = sandbox.serve("--workers 1");
    let summary = |arguments: &str| {
        succeed(&mut sandbox.reelmill(&format!(
            "transcode in.mkv {arguments} --server {}",
            server.url
        )))
    };
    let alone = summary("a --container hls");
    assert!(
        alone.contains("cannot play HEVC") && alone.contains("--codec hevc,h264"),
        "{alone}"
    );
    let both = summary("b --container dash --codec hevc,h264");
    assert!(
        both.contains("H.265 and H.264") && !both.contains("cannot play"),
        "{both}"
    );
    assert_eq!(
        stream(&sandbox, "b/64p-h264-init.mp4", "codec_name height"),
        "h264 64"
    );
}

#[test]
fn what_an_encoder_cannot_do_is_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    for (flags, cause) in [
        ("--codec vp9", "it must be hevc, h264 or av1"),
        (
            "--codec hevc,h264",
            "several codecs need the container hls or dash",
        ),
        (
            "--codec h264 --target-quality 38",
            "--target-quality: needs the codec hevc",
        ),
        (
            "--codec av1 --stereo top-bottom",
            "two views need the codec hevc",
        ),
        (
            "--codec h264 --loss-resilient",
            "--loss-resilient: needs the codec hevc",
        ),
        (
            "--codec av1 --merge-level 2",
            "--merge-level: needs the codec hevc",
        ),
    ] {
        let error = fail(
            &mut sandbox.reelmill(&format!("transcode in.mp4 out.mp4 {flags}")),
            2,
        );
        assert!(error.contains(cause), "{error}");
    }
    let server = sandbox.serve("--workers 1");
    let job = server
        .submit_with(json!({ "source": server.upload("in.mp4"), "codec": "av1", "height": 48 }));
    let job = server.wait_for(&job, "failed");
    assert_eq!(job["phase"], "probe");
    assert!(
        job["error"]["message"]
            .as_str()
            .unwrap()
            .contains("at least 64x64"),
        "{job}"
    );
}

#[tokio::test]
async fn job_waits_for_a_worker_that_has_its_encoders_and_says_so() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0");
    let (client, source, plain) = (server.client(), upload(&sandbox, &server), worker());
    let job =
        server.submit_with(json!({ "source": source, "codec": "hevc,h264", "container": "hls" }));
    let later = server.submit(&source);
    assert_eq!(claim(&client, &plain).await.job.to_string(), later);
    let warning = eventually("a warning", || server.job(&job)["warnings"].get(0).cloned());
    assert_eq!(warning["code"], "no_capable_worker");
    assert!(warning["message"].as_str().unwrap().contains("hevc,h264"));

    let able = WorkerInfo {
        codecs: vec![Codec::Hevc, Codec::H264],
        ..worker()
    };
    probe(&client, &able, 3, 1).await;
    assert_eq!(server.job(&job)["warnings"], json!([]));
    // Its chunks are now at the head of the queue, and both workers have the same build.
    let last = server.submit_with(json!({ "source": source, "priority": -1 }));
    assert_eq!(claim(&client, &plain).await.job.to_string(), last);
    assert_eq!(claim(&client, &able).await.job.to_string(), job);
}

#[test]
fn each_tune_reaches_the_encoders() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let server = sandbox.serve("--workers 1");
    let source = server.upload("in.mp4");
    for codec in ["hevc", "h264"] {
        let [default, visual, psnr, grain] = [None, Some("visual"), Some("psnr"), Some("grain")]
            .map(|tune| {
                server.output(
                    &server.submit_with(json!({ "source": source, "codec": codec, "tune": tune })),
                )
            });
        assert!(
            default == visual && visual != psnr && visual != grain && psnr != grain,
            "{codec}"
        );
    }
}
