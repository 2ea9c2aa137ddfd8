//! Posters and sprites: what they show, and where they go.

use std::fs;

use serde_json::json;

use crate::{
    peers::s3::S3,
    support::{Sandbox, eventually, fail, succeed},
};

const NAMES: [&str; 3] = ["poster.jpg", "thumbnails-1.jpg", "thumbnails.vtt"];

/// The mean red, green and blue of what `filter` leaves of an image.
fn mean_color(sandbox: &Sandbox, image: &str, filter: &str) -> Vec<u8> {
    sandbox.ffmpeg(&format!(
        "-y -i {image} -vf format=rgb24,{filter},scale=1:1:flags=area -pix_fmt rgb24 -f rawvideo mean"
    ));
    sandbox.read("mean")
}

#[track_caller]
fn assert_near(color: &[u8], wanted: &[u8]) {
    let is_near = (0..3).all(|at| color[at].abs_diff(wanted[at]) < 16);
    assert!(is_near, "{color:?} is not {wanted:?}");
}

#[test]
fn thumbnails_show_the_video_upright_and_replace_nothing_unasked() {
    let sandbox = Sandbox::new();
    // Two seconds of black, one of red and one of detail, with wide pixels and a quarter turn.
    let paint =
        "drawbox=c=black:t=fill:enable=lt(t\\,2),drawbox=c=red:t=fill:enable=between(t\\,2\\,2.9)";
    sandbox.ffmpeg(&format!(
        "-f lavfi -i testsrc2=s=64x48:r=5:d=4 -vf {paint},setsar=3/2 -c:v libx264 -qp 0 flat.mp4"
    ));
    sandbox.rotate("flat.mp4", "in.mp4");
    let server = sandbox.serve("--workers 2 --threads 1");
    let transcode = |rest: &str| {
        sandbox.reelmill(&format!(
            "transcode in.mp4 {rest} --preset fastest --chunk-seconds 1.5 --server {}",
            server.url
        ))
    };

    let said = succeed(&mut transcode("out.mp4 --thumbnails"));
    assert!(said.contains("out.mp4 and out.mp4.thumbnails/"), "{said}");
    assert_eq!(sandbox.files("out.mp4.thumbnails"), NAMES);
    let poster = "out.mp4.thumbnails/poster.jpg";
    let image = &sandbox.ffprobe(&format!("-show_streams {poster}"))["streams"][0];
    assert_eq!([&image["width"], &image["height"]], [48, 96]);
    let detail = mean_color(&sandbox, "in.mp4", "trim=start=3");
    assert_near(&mean_color(&sandbox, poster, "null"), &detail);
    let cues = String::from_utf8(sandbox.read("out.mp4.thumbnails/thumbnails.vtt")).unwrap();
    let last = "00:00:03.000 --> 00:00:04.000\nthumbnails-1.jpg#xywh=144,0,48,96\n";
    assert!(cues.ends_with(last), "{cues}");
    for (x, wanted) in [(48, [0, 0, 0]), (96, [255, 0, 0])] {
        let sheet = "out.mp4.thumbnails/thumbnails-1.jpg";
        let color = mean_color(&sandbox, sheet, &format!("crop=48:96:{x}:0"));
        assert_near(&color, &wanted);
    }
    fs::remove_file(sandbox.path("out.mp4")).unwrap();
    let refusal = fail(&mut transcode("out.mp4 --thumbnails"), 1);
    assert!(refusal.contains("already exists in out.mp4.thumbnails"));

    // A poster of the user's own is no part of a package that has no thumbnails.
    fs::create_dir(sandbox.path("site")).unwrap();
    fs::write(sandbox.path("site/poster.jpg"), "mine").unwrap();
    let refusal = fail(&mut transcode("site --container hls --thumbnails"), 1);
    assert!(refusal.contains("poster.jpg already exists in site"));
    succeed(&mut transcode("site --container hls --overwrite"));
    assert_eq!(sandbox.read("site/poster.jpg"), b"mine");
    succeed(&mut transcode(
        "site --container hls --thumbnails --overwrite --report report.json",
    ));
    assert!(sandbox.read("site/thumbnails.vtt") == cues.as_bytes());
    assert!(sandbox.read("site/poster.jpg").starts_with(b"\xff\xd8"));
    let report: serde_json::Value = serde_json::from_slice(&sandbox.read("report.json")).unwrap();
    let files = report["files"].as_array().unwrap();
    assert_eq!(files[files.len() - 1], "master.m3u8");
}

#[test]
fn thumbnails_of_a_file_are_served_and_delivered_and_last_as_long_as_it() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 2);
    let s3 = S3::start(&sandbox, &["site"]);
    let mut serve = sandbox.serve_command("--workers 1 --allow-bucket site --sweep-seconds 1");
    let server = sandbox.start_server(s3.grant(&mut serve));
    let source = server.upload("in.mp4");
    let fields = json!({ "source": source, "thumbnails": true, "destination": "s3://site/a.mp4" });
    let job = server.submit_with(fields);
    let plain = server.submit(&source);
    assert!(server.output(&job) == server.output(&plain));
    let get =
        |job: &str, name: &str| server.curl(&format!("GET /v1/jobs/{job}/output/{name}"), &[]);
    get(&plain, "poster.jpg").problem(404, "not_found");

    // Once a stray object of the job has gone, a sweep has judged the others too.
    let folder = format!("data/store/jobs/{job}");
    eventually("the job's clean-up", || {
        (sandbox.files(&folder).len() == 2).then_some(())
    });
    let stray = sandbox.path(&format!("{folder}/1-1-stray"));
    for _ in 0..2 {
        fs::write(&stray, "stray").unwrap();
        eventually("a sweep", || (!stray.exists()).then_some(()));
    }
    let download = format!("jobs download {job} b.mp4 --server {}", server.url);
    succeed(&mut sandbox.reelmill(&download));
    let poster_url = |job: &str| {
        let link = server.curl(&format!("POST /v1/jobs/{job}/link"), &[]);
        link.json(200)["poster_url"].as_str().map(str::to_owned)
    };
    assert_eq!(poster_url(&plain), None);
    let poster_url = poster_url(&job).unwrap();
    let kinds = ["image/jpeg", "image/jpeg", "text/vtt; charset=utf-8"];
    for (name, kind) in NAMES.into_iter().zip(kinds) {
        let answer = get(&job, name);
        assert_eq!((answer.status, &*answer.content_type), (200, kind));
        let linked = format!("GET {}", poster_url.replace("poster.jpg", name));
        assert!(answer.body == server.curl(&linked, &[]).body);
        assert!(answer.body == sandbox.read(&format!("s3/site/a.mp4.thumbnails/{name}")));
        assert!(answer.body == sandbox.read(&format!("b.mp4.thumbnails/{name}")));
    }
    assert!(sandbox.read("s3/site/a.mp4") == sandbox.read("b.mp4"));

    let deleted = server.curl(&format!("DELETE /v1/jobs/{job}"), &[]);
    assert_eq!(deleted.status, 204);
    let left = sandbox.files("data/store/jobs");
    assert!(left.iter().all(|key| key.starts_with(&plain)), "{left:?}");
}
