//! What the API tells the dashboard: tracks, sizes, search results and the tasks of workers.

use std::fs;

use protocol::lease::Progress;
use serde_json::{Value, json};

use crate::{
    peers::{
        web::{Web, answer},
        worker::{claim, probe, submit, worker},
    },
    support::{Sandbox, succeed},
};

#[test]
fn finished_job_of_a_url_keeps_its_sizes_and_its_sources_tracks() {
    let sandbox = Sandbox::new();
    let cue = "1\n00:00:00,000 --> 00:00:00,300\nHallo\n";
    fs::write(sandbox.path("in.srt"), cue).unwrap();
    sandbox.ffmpeg(
        "-f lavfi -i testsrc2=size=128x96:rate=25 -f lavfi -i sine=r=48000 -i in.srt -t 0.4 \
         -vf setparams=color_trc=smpte2084 -c:v libx264 -preset ultrafast -pix_fmt yuv420p10le \
         -c:a ac3 -ac 6 -b:a 384k -metadata:s:a language=ger -metadata:s:a title=<Ton> \
         -disposition:a default -c:s copy -disposition:s forced in.mkv",
    );
    let file = sandbox.read("in.mkv");
    let size = file.len();
    let web = Web::start("127.0.0.1", move |_| answer("200 OK", &file));
    let server = sandbox.serve("--workers 1 --allow-address 127.0.0.1");
    let url = format!("http://{}/films/Gr%C3%BC%C3%9Fe.mkv?key=a", web.address);
    let queued = server.post_job(&json!({ "source": url, "preset": "fastest", "audio": "none" }));
    let queued = queued.json(201);
    assert!(queued["source_bytes"].is_null() && queued["bytes"].is_null());
    assert_eq!(queued["source_tracks"], json!([]));

    let id = queued["id"].as_str().unwrap();
    let (output, mut job) = (server.output(id), server.job(id));
    assert_eq!(job["source_bytes"], size);
    assert_eq!(job["bytes"], output.len());
    for track in job["source_tracks"].as_array_mut().unwrap() {
        let fields = track.as_object_mut().unwrap();
        fields.retain(|_, value| !value.is_null() && *value != false);
    }
    assert_eq!(
        job["source_tracks"],
        json!([
            { "stream": 0, "kind": "video", "codec": "h264", "width": 128, "height": 96,
              "frame_rate": 25.0, "pixel_format": "yuv420p10le", "hdr": "pq" },
            { "stream": 1, "kind": "audio", "codec": "ac3", "language": "ger", "title": "<Ton>",
              "default": true, "bitrate": 384_000, "channels": 6, "sample_rate": 48_000 },
            { "stream": 2, "kind": "subtitle", "codec": "subrip", "forced": true },
        ])
    );

    let link = server.curl(&format!("POST /v1/jobs/{id}/link"), &[]);
    let request = format!("GET {}", link.json(200)["url"].as_str().unwrap());
    let saved = server.curl(&request, &[]);
    let name = saved.header("content-disposition").unwrap();
    assert!(name.ends_with("UTF-8''Gr%C3%BC%C3%9Fe.mp4"), "{name}");
}

#[test]
fn search_finds_jobs_by_name_url_or_id_beyond_the_first_page() {
    let sandbox = Sandbox::new();
    let web = Web::start("127.0.0.1", |_| answer("404 Not Found", b""));
    let server = sandbox.serve("--workers 0 --allow-address 127.0.0.1");
    let named = |name: &str| {
        let upload = server.curl(&format!("POST /v1/sources?name={name}"), &["-d", "bytes"]);
        server.submit(upload.json(201)["id"].as_str().unwrap())
    };
    let first = named("%C3%9Cber%20Episode%207.mov");
    let second = named("episode_8%20(100%25).mov");
    let fetched = server.submit(&format!("http://{}/%C3%BCber%20uns.mp4", web.address));
    let search = |text: &str, more: &str| {
        let options = [
            "-G",
            "--data-urlencode",
            &format!("search={text}"),
            "-d",
            more,
        ];
        server.curl("GET /v1/jobs", &options)
    };
    let ids = |page: &Value| -> Vec<String> {
        let jobs = page["jobs"].as_array().unwrap().iter();
        jobs.map(|job| job["id"].as_str().unwrap().into()).collect()
    };

    let upload = server.job(&first)["source"].as_str().unwrap().to_owned();
    for (text, expected) in [
        ("EPISODE", &[&*second, &*first][..]),
        // Every id has a 7.
        (" 7 episode ", &[&first]),
        ("üBER", &[&fetched, &first]),
        ("Über uns", &[&fetched]),
        ("_", &[&second]),
        ("(100%)", &[&second]),
        (".*", &[]),
        ("\\", &[]),
        (&second[28..].to_uppercase(), &[&second]),
        (&upload, &[&first]),
        (" ", &[&fetched, &second, &first]),
    ] {
        assert_eq!(ids(&search(text, "limit=9").json(200)), expected, "{text}");
    }
    let page = search("episode", "limit=1").json(200);
    assert_eq!(page["next_cursor"], second);
    let rest = search("episode", &format!("cursor={second}")).json(200);
    assert_eq!(ids(&rest), [&*first]);
    assert!(ids(&search(&"Ü".repeat(500), "limit=9").json(200)).is_empty());
    search(&"a".repeat(501), "limit=9").problem(400, "malformed_request");
    let nul = server.curl("GET /v1/jobs?search=%00", &[]);
    nul.problem(400, "malformed_request");

    let listed = format!("jobs list --search uns --json --server {}", server.url);
    let listed = succeed(&mut sandbox.reelmill(&listed));
    assert_eq!(ids(&listed.parse().unwrap()), [fetched]);
}

#[tokio::test]
async fn each_worker_lists_the_tasks_that_it_holds() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let (client, job) = (server.client(), submit(&sandbox, &server));
    let (idle, busy) = (worker(), worker());
    probe(&client, &idle, 2, 1).await;
    claim(&client, &busy).await;
    let second = claim(&client, &busy).await;
    let progress = Progress { frames: 1 };
    client.heartbeat(second.lease, progress).await.unwrap();

    let workers = client.workers().await.unwrap().workers;
    let [idle, busy] = [idle, busy].map(|one| workers.iter().find(|w| w.id == one.id).unwrap());
    assert_eq!((idle.running, idle.tasks.len(), busy.running), (0, 0, 2));
    let held = busy.tasks.iter().map(|task| {
        assert_eq!(task.job.to_string(), job);
        (&*task.kind, task.position, task.frames_done, task.frames)
    });
    assert_eq!(
        held.collect::<Vec<_>>(),
        [("encode", 0, 0, 1), ("encode", 1, 1, 1)]
    );
}
