//! `serve`, `coordinator`, `worker` and `jobs`, as separate processes that come and go.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Sandbox, eventually, fail, succeed};

#[test]
fn accepted_job_survives_a_crash_of_the_server() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 2);
    let mut crashed = sandbox.serve("--workers 0");
    let job = crashed.submit(&crashed.upload("in.mp4"));
    assert!(
        fail(
            &mut sandbox.reelmill("serve --data-dir data --listen 127.0.0.1:0"),
            1
        )
        .contains("another")
    );
    crashed.process.stop(Signal::SIGKILL);

    let mut server = sandbox.serve("--workers 1");
    assert_eq!(server.wait_for(&job, "succeeded")["frames"], 50);
    assert!(server.process.stop(Signal::SIGTERM).success());
    assert_eq!(sandbox.processes(), [""; 0]);
    assert!(sandbox.scratch_is_empty());
}

#[test]
fn worker_waits_for_its_coordinator_and_two_coordinators_share_one_database() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 2);
    let first = sandbox.serve("--workers 0");
    let coordinator = |listen: &str| {
        let mut command = sandbox.reelmill(&format!("coordinator --listen {listen}"));
        command.env(
            "REELMILL_STORE",
            format!("file://{}", sandbox.path("data/store").display()),
        );
        command.env("DATABASE_URL", sandbox.database_url());
        sandbox.start_server(&mut command)
    };
    // A loopback address that no other test uses, so that the port stays free in between.
    let mut second = coordinator("127.0.0.2:0");
    assert!(second.process.stop(Signal::SIGTERM).success());
    let mut worker = second.worker();
    worker.wait_for_log("cannot reach");

    let job = first.submit(&first.upload("in.mp4"));
    let second = coordinator(second.url.trim_start_matches("http://"));
    assert_eq!(first.wait_for(&job, "succeeded"), second.job(&job));
    assert!(worker.stop(Signal::SIGTERM).success());
    assert_eq!(
        first.curl("GET /v1/workers", &[]).json(200)["workers"],
        Value::Array(Vec::new())
    );
}

#[test]
fn embedded_database_has_room_for_the_full_pools_of_eight_more_coordinators() {
    let sandbox = Sandbox::new();
    let _server = sandbox.serve("--workers 0");
    // pgbench opens every connection before it sends a query.
    fs::write(sandbox.path("query.sql"), "SELECT 1").unwrap();
    let mut pgbench = sandbox.command("pgbench", "--no-vacuum -f query.sql -c 80 -t 1");
    assert!(succeed(pgbench.arg(sandbox.database_url())).contains("processed: 80/80"));
}

#[test]
fn job_that_loses_its_worker_and_is_cancelled_and_retried_has_the_bytes_of_a_calm_one() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 40);
    let server = sandbox.serve("--workers 0 --lease-seconds 3");
    let source = server.upload("in.mp4");
    let job = server.submit(&source);
    let mut doomed = server.worker();
    eventually("a few chunks", || {
        (server.job(&job)["frames_encoded"].as_u64() >= Some(50)).then_some(())
    });
    doomed.stop(Signal::SIGKILL);

    let call = |action: &str| {
        server
            .curl(&format!("POST /v1/jobs/{job}/{action}"), &[])
            .json(200)
    };
    assert_eq!(call("cancel")["state"], "cancelled");
    assert!(
        call("retry")["frames_encoded"].as_u64() >= Some(25),
        "finished chunks are kept"
    );
    let _worker = server.worker();
    let calm = server.submit(&source);
    assert!(server.output(&job) == server.output(&calm));
}

#[test]
fn jobs_commands_take_a_job_through_its_life() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    fs::write(sandbox.path("text.mp4"), "no video").unwrap();
    let server = sandbox.serve("--workers 0");
    let jobs = |arguments: &str| {
        let mut command = sandbox.reelmill(&format!("jobs {arguments}"));
        command.env("REELMILL_SERVER", &server.url);
        command
    };
    let state = |arguments: &str| {
        succeed(&mut jobs(&format!("{arguments} --json")))
            .parse::<Value>()
            .unwrap()["state"]
            .clone()
    };

    let id = succeed(&mut jobs(
        "submit in.mp4 --container mkv --preset fastest --tune grain --no-prefilter",
    ));
    let shown = succeed(&mut jobs(&format!("show {id}")));
    assert!(
        shown.contains("tune grain") && shown.contains("no prefilter"),
        "{shown}"
    );
    let broken = succeed(&mut jobs("submit text.mp4"));
    assert_eq!(state(&format!("cancel {id}")), "cancelled");
    assert!(fail(&mut jobs(&format!("watch {id}")), 1).contains("cancelled"));
    assert!(fail(&mut jobs(&format!("download {id} out.mkv")), 1).contains("cancelled"));
    assert_eq!(state(&format!("retry {id}")), "queued");

    let _worker = server.worker();
    assert_eq!(state(&format!("watch {id}")), "succeeded");
    let cause = fail(&mut jobs(&format!("watch {broken}")), 1);
    assert!(
        succeed(&mut jobs(&format!("show {broken}"))).contains(cause.trim_start_matches("error: "))
    );
    assert!(fail(&mut jobs(&format!("download {id} out.mp4")), 1).contains("mkv"));
    succeed(&mut jobs(&format!("download {id} out.mkv")));
    assert_eq!(
        sandbox.ffprobe("-show_streams out.mkv")["streams"][0]["codec_name"],
        "hevc"
    );

    for id in [id, broken] {
        assert!(succeed(&mut jobs("list")).contains(id.trim()));
        succeed(&mut jobs(&format!("delete {id} --with-source")));
        assert!(!succeed(&mut jobs("list")).contains(id.trim()));
    }
    assert_eq!(sandbox.files("data/store"), [""; 0]);
}

#[test]
fn ctrl_c_cancels_the_job_on_the_server_and_removes_the_upload() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let server = sandbox.serve("--workers 0");
    let mut transcode = sandbox
        .spawn(&mut sandbox.reelmill(&format!("transcode in.mp4 out.mp4 --server {}", server.url)));
    transcode.wait_for_log("waiting for a worker");

    assert_eq!(transcode.stop(Signal::SIGINT).code(), Some(130));
    assert_eq!(
        server.curl("GET /v1/jobs", &[]).json(200)["jobs"][0]["state"],
        "cancelled"
    );
    assert_eq!(sandbox.files("data/store"), [""; 0]);
    assert!(!sandbox.path("out.mp4").exists());
}

#[test]
fn server_that_cannot_start_says_why_and_leaves_no_process() {
    let sandbox = Sandbox::new();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let no_database = format!(
        "postgres://user:secret@localhost/db?host={}",
        sandbox.path("").display()
    );
    for (arguments, status, cause) in [
        (
            format!("serve --listen {}", taken.local_addr().unwrap()),
            1,
            "cannot listen",
        ),
        (
            "serve --listen 0.0.0.0:0".to_owned(),
            1,
            "REELMILL_API_TOKEN",
        ),
        ("serve --listen 8080".to_owned(), 2, "--listen"),
        ("coordinator --store store".to_owned(), 2, "--database-url"),
        (
            format!("coordinator --store store --listen 127.0.0.1:0 --database-url {no_database}"),
            1,
            "cannot connect",
        ),
    ] {
        let message = fail(&mut sandbox.reelmill(&arguments), status);
        assert!(
            message.contains(cause) && !message.contains("secret"),
            "{arguments}: {message}"
        );
        assert_eq!(sandbox.processes(), [""; 0]);
    }
}
