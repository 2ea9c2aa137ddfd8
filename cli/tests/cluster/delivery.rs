//! Scaling, ladders, packages, bit rates, caps and qualities, judged by FFmpeg.

use std::fs;

use serde_json::{Value, json};

use crate::{
    peers::s3::S3,
    support::{Sandbox, Server, fail, succeed},
};

/// Runs a job with the command, and returns its report.
pub fn transcode(sandbox: &Sandbox, server: &Server, arguments: &str) -> Value {
    succeed(&mut sandbox.reelmill(&format!(
        "transcode {arguments} --preset fastest --server {} --report report",
        server.url
    )));
    serde_json::from_slice(&sandbox.read("report")).unwrap()
}

fn text(sandbox: &Sandbox, name: &str) -> String {
    String::from_utf8(sandbox.read(name)).unwrap()
}

pub fn codes(report: &Value) -> Vec<&str> {
    let warnings = report["warnings"].as_array().unwrap().iter();
    warnings
        .map(|warning| warning["code"].as_str().unwrap())
        .collect()
}

/// A field of each of a stream's `packets` or `frames`.
pub fn each(sandbox: &Sandbox, file: &str, stream: &str, what: &str, field: &str) -> Vec<f64> {
    let probed = sandbox.ffprobe(&format!(
        "-select_streams {stream} -show_entries {what}={field} {file}"
    ));
    let all = probed[format!("{what}s")].as_array().unwrap().iter();
    all.map(|one| one[field].as_str().unwrap().parse().unwrap())
        .collect()
}

/// Twelve seconds in three scenes, which differ much in what they cost.
pub fn scenes(sandbox: &Sandbox) {
    sandbox.ffmpeg(
        "-lavfi testsrc2=s=160x96:d=4.4[a];mandelbrot=s=160x96:start_scale=0.2,trim=duration=3.2[b];\
         rgbtestsrc=s=160x96:d=4.4,rotate=t/2,noise=alls=12:allf=t[c];[a][b][c]concat=3,format=yuv420p -crf 10 -preset ultrafast in.mp4",
    );
}

/// When the sound first gets loud, in seconds after the first picture.
fn onset(sandbox: &Sandbox, file: &str) -> f64 {
    sandbox.ffmpeg(&format!(
        "-y -i {file} -map 0:a:0 -ac 1 -ar 48000 -f u8 sound"
    ));
    let quiet = sandbox
        .read("sound")
        .iter()
        .position(|sample| sample.abs_diff(128) > 32)
        .unwrap();
    let start = |stream| each(sandbox, file, stream, "frame", "pts_time")[0];
    start("a:0") + quiet as f64 / 48_000.0 - start("v:0")
}

#[test]
fn ladder_plays_in_both_packagings_and_its_segments_can_be_mixed() {
    let sandbox = Sandbox::new();
    fs::write(
        sandbox.path("text.srt"),
        "1\n00:00:01,000 --> 00:00:02,500\nGrüße\n",
    )
    .unwrap();
    sandbox.ffmpeg(
        "-f lavfi -i testsrc2=s=192x108:d=3 -f lavfi -i aevalsrc=gte(t\\,1)*sin(3000*t):s=48000:d=3 -i text.srt \
         -map 0 -map 1 -map 1 -map 2 -c:a:0 flac -c:a:1 ac3 -metadata:s:a:0 language=ger -metadata:s:a:1 title=\"A&B\" \
         -metadata:s:s language=deu -pix_fmt yuv420p10le \
         -vf setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc in.mkv",
    );
    let server = sandbox.serve("--workers 1");
    let times = each(&sandbox, "in.mkv", "v", "frame", "pts_time");
    for (container, manifest) in [("hls", "master.m3u8"), ("dash", "manifest.mpd")] {
        // FFmpeg finds no segment of a DASH manifest whose path is relative and has a folder.
        let manifest = &format!("{}/{manifest}", sandbox.path(container).display());
        let report = transcode(
            &sandbox,
            &server,
            &format!(
                "in.mkv {container} --container {container} --ladder 36,720,72 --chunk-seconds 1"
            ),
        );
        assert_eq!(codes(&report), ["not_enlarged", "audio_converted"]);
        assert_eq!(
            sandbox.files(container).len(),
            report["files"].as_array().unwrap().len()
        );
        let streams = sandbox.ffprobe(&format!(
            "-select_streams v -show_entries stream=width,height {manifest}"
        ));
        let ladder = [(192, 108), (128, 72), (64, 36)]
            .map(|(width, height)| json!({"width": width, "height": height}));
        // In HLS, each rendition is a variant with AAC and one with AC-3. Older FFmpeg lists both.
        let listed = streams["streams"].as_array().unwrap();
        assert!(
            *listed == ladder || container == "hls" && *listed == vec![ladder; 2].concat(),
            "{listed:?}"
        );
        for rung in 0..3 {
            let shown = each(
                &sandbox,
                manifest,
                &format!("v:{rung}"),
                "frame",
                "pts_time",
            );
            assert!(
                shown.len() == 75
                    && (0..75).all(|at| (shown[at] - shown[0] - times[at] + times[0]).abs() < 1e-3)
            );
        }
        assert!((onset(&sandbox, manifest) - onset(&sandbox, "in.mkv")).abs() < 0.002);
        assert!(text(&sandbox, &format!("{container}/subtitles1.vtt")).contains("Grüße"));
    }

    let cues = ["init.mp4", "1.m4s"].map(|part| sandbox.read(&format!("dash/subtitles1-{part}")));
    fs::write(sandbox.path("cues.mp4"), cues.concat()).unwrap();
    let changes = each(&sandbox, "cues.mp4", "0", "packet", "pts_time");
    assert!(
        changes.len() == 3 && changes[2] - changes[1] == 1.5,
        "{changes:?}"
    );
    assert_eq!(
        each(&sandbox, "cues.mp4", "0", "packet", "size"),
        [8.0, 16.0 + "Grüße".len() as f64, 8.0]
    );

    let mut mixed = Vec::new();
    for (number, rung) in (1..).zip(["36p", "108p", "72p"]) {
        let parts = ["init.mp4".into(), format!("{number}.m4s")]
            .map(|part| sandbox.read(&format!("hls/{rung}-{part}")));
        fs::write(sandbox.path("one.mp4"), parts.concat()).unwrap();
        mixed.extend(each(&sandbox, "one.mp4", "v", "frame", "pts_time"));
    }
    assert_eq!(
        mixed,
        each(&sandbox, "hls/108p.m3u8", "v", "frame", "pts_time")
    );

    let (master, mpd) = (
        text(&sandbox, "hls/master.m3u8"),
        text(&sandbox, "dash/manifest.mpd"),
    );
    for part in [
        r#"CODECS="hvc1.2.4.L30.90,ac-3,mp4a.40.2",RESOLUTION=192x108,FRAME-RATE=25.000,VIDEO-RANGE=PQ"#,
        r#"LANGUAGE="de",DEFAULT=YES"#,
        r#"NAME="'A&B'""#,
        r#"SUBTITLES="subtitles""#,
    ] {
        assert!(master.contains(part), "{part}: {master}");
    }
    let peak = (1..=3)
        .map(|number| 8 * sandbox.read(&format!("dash/72p-{number}.m4s")).len())
        .max()
        .unwrap();
    for part in [
        &format!(r#"bandwidth="{peak}""#),
        r#"TransferCharacteristics" value="16""#,
        "'A&amp;B'",
        "wvtt",
    ] {
        assert!(mpd.contains(part), "{part}: {mpd}");
    }
}

#[test]
fn sound_of_a_one_segment_hls_package_is_cut_in_two() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg("-f lavfi -i testsrc2=s=96x64:d=2 -f lavfi -i sine=r=48000:d=2 in.mp4");
    let server = sandbox.start_server(&mut sandbox.serve_command("--workers 1"));
    transcode(&sandbox, &server, "in.mp4 out --container hls");
    let tenths = |playlist: &str| -> Vec<f64> {
        let text = text(&sandbox, playlist);
        let seconds = text
            .lines()
            .filter_map(|line| line.strip_prefix("#EXTINF:")?.strip_suffix(','));
        let tenths = |seconds: &str| (seconds.parse::<f64>().unwrap() * 10.0).round();
        seconds.map(tenths).collect()
    };
    assert_eq!(tenths("out/64p.m3u8"), [20.0]);
    assert_eq!(tenths("out/audio1.m3u8"), [10.0, 10.0]);
}

#[test]
fn package_is_served_copied_to_a_bucket_and_replaces_only_another_package() {
    let sandbox = Sandbox::new();
    let s3 = S3::start(&sandbox, &["site"]);
    // Its sound has ADTS headers, and starts before its pictures, whose rate varies.
    sandbox.ffmpeg(
        "-itsoffset 0.4 -f lavfi -i testsrc2=s=96x64:d=3 -f lavfi -i aevalsrc=gte(t\\,1)*sin(3000*t):s=48000:d=3.4 \
         -vf select=lt(mod(n\\,25)\\,20) -fps_mode vfr -c:v libx264 -c:a aac in.ts",
    );
    let server = sandbox
        .start_server(s3.grant(&mut sandbox.serve_command("--workers 1 --allow-bucket site")));
    let job = server.submit_with(json!({ "source": server.upload("in.ts"), "container": "hls", "destination": "s3://site/film" }));
    fs::write(sandbox.path("all.tar"), server.output(&job)).unwrap();
    let served = format!("{}/v1/jobs/{job}/output/master.m3u8", server.url);
    let gaps = |file: &str| {
        let times = each(&sandbox, file, "v:0", "frame", "pts_time");
        times
            .iter()
            .map(|time| ((time - times[0]) * 1e3).round())
            .collect::<Vec<_>>()
    };
    // The first picture is shown from the start of the sound too.
    let (held, own) = (gaps(&served), gaps("in.ts"));
    let lead = held[1];
    assert!((380.0..440.0).contains(&lead), "{held:?}");
    assert_eq!(
        Vec::from_iter(held[1..].iter().map(|time| time - lead)),
        own
    );
    assert!((onset(&sandbox, &served) - lead / 1e3 - onset(&sandbox, "in.ts")).abs() < 0.002);
    let file = |name: &str| server.curl(&format!("GET /v1/jobs/{job}/output/{name}"), &[]);
    assert_eq!(
        file("master.m3u8").content_type,
        "application/vnd.apple.mpegurl"
    );
    file("..%2Fother").problem(404, "not_found");

    fs::create_dir(sandbox.path("out")).unwrap();
    for name in ["index.html", "1080p-9.m4s"] {
        fs::write(sandbox.path(&format!("out/{name}")), "old").unwrap();
    }
    let download = |flag: &str| {
        sandbox.reelmill(&format!(
            "jobs download {job} out --server {} {flag}",
            server.url
        ))
    };
    assert!(fail(&mut download(""), 1).contains("--overwrite"));
    succeed(&mut download("--overwrite"));
    fs::remove_file(sandbox.path("out/index.html")).unwrap();
    succeed(&mut sandbox.command("diff", "-r out s3/site/film"));
    succeed(&mut sandbox.command("tar", "-xf all.tar --one-top-level"));
    succeed(&mut sandbox.command("diff", "-r out all"));
}

#[test]
fn height_is_that_of_the_picture_as_shown_and_grows_only_on_request() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg("-f lavfi -i testsrc2=s=128x96:d=0.2 -pix_fmt yuv420p flat.mp4");
    sandbox.rotate("flat.mp4", "in.mp4");
    let server = sandbox.serve("--workers 1");
    for (arguments, size) in [
        ("a.mp4 --height 64", [64, 48]),
        ("b.mkv --height 64", [48, 64]),
        ("c.mkv --height 256", [96, 128]),
        ("d.mkv --height 256 --upscale", [192, 256]),
    ] {
        let report = transcode(&sandbox, &server, &format!("in.mp4 {arguments}"));
        assert_eq!(
            [&report["width"], &report["height"]],
            size.map(Value::from).each_ref(),
            "{arguments}"
        );
        assert_eq!(
            codes(&report).contains(&"not_enlarged"),
            arguments.starts_with('c')
        );
    }
    let error = sandbox.ffmpeg(
        "-i b.mkv -i in.mp4 -lavfi [1]scale=48:64[small];[0][small]psnr=stats_file=- -f null -",
    );
    let levels = error
        .split_whitespace()
        .filter_map(|field| field.strip_prefix("psnr_y:"));
    assert!(
        levels
            .map(|level| level.parse::<f64>().unwrap())
            .all(|level| level > 25.0),
        "{error}"
    );
}

#[test]
fn bit_rate_is_met_and_cap_holds_across_seams_whatever_the_threads() {
    let sandbox = Sandbox::new();
    scenes(&sandbox);
    let mut server = sandbox.serve("--workers 2 --threads 1");
    let capped = "--bitrate 60k --max-bitrate 80k --buffer-size 60k --chunk-seconds 3";
    for (file, flags, wanted) in [
        ("free.mp4", "--bitrate 0.1Mbps --chunk-seconds 3", 100e3),
        ("capped.mp4", capped, 60e3),
    ] {
        let report = transcode(&sandbox, &server, &format!("in.mp4 {file} {flags}"));
        let rate = 8.0
            * each(&sandbox, file, "v", "packet", "size")
                .iter()
                .sum::<f64>()
            / 12.0;
        assert!(
            (rate / wanted - 1.0).abs() <= 0.03 && codes(&report).is_empty(),
            "{rate}: {report}"
        );
    }
    // The lowest level of a buffer of 60 kb that starts three quarters full.
    let lowest = |file: &str| {
        let levels = each(&sandbox, file, "v", "packet", "size")
            .into_iter()
            .scan(45e3, |level: &mut f64, size| {
                let low = *level - 8.0 * size;
                *level = (low + 80e3 / 25.0).min(60e3);
                Some(low)
            });
        levels.fold(f64::INFINITY, f64::min)
    };
    transcode(
        &sandbox,
        &server,
        "in.mp4 crf.mp4 --crf 10 --max-bitrate 80k --buffer-size 60k --chunk-seconds 1",
    );
    assert!(lowest("capped.mp4") >= 0.0 && lowest("crf.mp4") >= 0.0 && lowest("free.mp4") < 0.0);
    let report = transcode(
        &sandbox,
        &server,
        "in.mp4 tiny.mp4 --bitrate 1k --max-bitrate 1k --height 32",
    );
    assert_eq!(codes(&report), ["bitrate_missed", "cap_exceeded"]);

    server.process.stop(nix::sys::signal::Signal::SIGTERM);
    transcode(
        &sandbox,
        &sandbox.serve("--workers 1 --threads 3"),
        &format!("in.mp4 again.mp4 {capped}"),
    );
    assert!(sandbox.read("again.mp4") == sandbox.read("capped.mp4"));
}

#[test]
fn bits_that_the_cap_denies_to_a_burst_are_spent_elsewhere() {
    let sandbox = Sandbox::new();
    sandbox.ffmpeg(
        "-f lavfi -i testsrc2=s=160x90:d=8,noise=alls=10:allf=t,noise=alls=100:allf=t:enable=between(t\\,5\\,6),\
         fade=in:st=3:d=1 -preset ultrafast -crf 12 in.mp4",
    );
    let flags = "in.mp4 out.mp4 --bitrate 75k --max-bitrate 125k --chunk-seconds 4";
    let report = transcode(&sandbox, &sandbox.serve("--workers 1"), flags);
    let rate: f64 = each(&sandbox, "out.mp4", "v", "packet", "size")
        .iter()
        .sum();
    assert!(
        (rate / 75e3 - 1.0).abs() <= 0.03 && codes(&report).is_empty(),
        "{rate}: {report}"
    );
}

#[test]
fn each_scene_is_a_chunk_that_has_the_quality_asked_for() {
    let sandbox = Sandbox::new();
    scenes(&sandbox);
    let report = transcode(
        &sandbox,
        &sandbox.serve("--workers 1"),
        "in.mp4 out.mp4 --target-quality 34",
    );
    let chunks = report["chunks"].as_array().unwrap();
    assert_eq!(
        chunks
            .iter()
            .map(|chunk| &chunk["frames"])
            .collect::<Vec<_>>(),
        [110, 80, 110]
    );
    for (chunk, frames) in chunks
        .iter()
        .zip(["0:end_frame=110", "110:end_frame=190", "190"])
    {
        let cut = format!("trim=start_frame={frames}");
        let stats = sandbox.new_ffmpeg(&format!(
            "-i in.mp4 -i out.mp4 -lavfi [0]{cut}[a];[1]{cut}[b];[a][b]xpsnr=stats_file=- -f null -"
        ));
        let mean = stats
            .split_once("XPSNR average")
            .unwrap()
            .1
            .split_once("y:")
            .unwrap()
            .1;
        let mean: f64 = mean.split_whitespace().next().unwrap().parse().unwrap();
        assert!(
            (mean - 34.0).abs() <= 0.5 && (mean - chunk["xpsnr"].as_f64().unwrap()).abs() < 0.02,
            "{mean}: {chunk}"
        );
    }
}

#[test]
fn settings_that_conflict_are_refused_before_any_work() {
    let sandbox = Sandbox::new();
    for (arguments, cause) in [
        ("out.mp4 --bitrate 2000", "ambiguous"),
        ("out.mp4 --bitrate 2M --crf 20", "cannot be used with"),
        ("out.mp4 --bitrate 2M --max-bitrate 1M", "above the maximum"),
        ("out.mp4 --buffer-size 2M", "--max-bitrate"),
        (
            "out.mp4 --max-bitrate 2M --buffer-size 10k",
            "a tenth of a second",
        ),
        ("out.mp4 --ladder auto", "hls or dash"),
        ("out.mp4 --height 721", "even"),
        ("out.mp4 --container hls", "misnamed"),
        ("out.mp4 --stereo side-by-side --height 360", "stereo"),
        ("out.m3u8", "folder"),
        (
            "out --container hls --height 360 --ladder 720",
            "its own heights",
        ),
    ] {
        let complaint = fail(
            &mut sandbox.reelmill(&format!("transcode missing.mp4 {arguments}")),
            2,
        );
        assert!(complaint.contains(cause), "{arguments}: {complaint}");
    }
    assert_eq!(sandbox.files("."), [""; 0]);
}
