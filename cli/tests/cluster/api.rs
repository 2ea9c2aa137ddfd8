//! The public REST API, called with curl.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Sandbox, fail, succeed};

const UNKNOWN: &str = "00000000-0000-7000-8000-000000000000";

#[test]
fn job_goes_from_upload_to_download_and_deletion_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 2);
    let server = sandbox.serve("--workers 1");
    let source = server.upload("in.mp4");
    let job = server
        .curl(
            "POST /v1/jobs",
            &["-d", &json!({ "source": source }).to_string()],
        )
        .json(201);
    for (field, default) in [
        ("state", json!("queued")),
        ("container", json!("mp4")),
        ("preset", json!("medium")),
        ("crf", json!(28.0)),
        ("prefilter", json!(true)),
        ("tune", json!("visual")),
        ("loss_resilient", json!(false)),
    ] {
        assert_eq!(job[field], default);
    }
    let path = format!("/v1/jobs/{}", job["id"].as_str().unwrap());

    let stream = server.curl(&format!("GET {path}/events"), &[]);
    assert_eq!(stream.content_type, "text/event-stream");
    let text = String::from_utf8(stream.body).unwrap();
    let events: Vec<Value> = text
        .lines()
        .filter_map(|line| line.strip_prefix("data: "))
        .map(|job| job.parse().unwrap())
        .collect();
    assert!(
        events.is_sorted_by_key(|job| job["progress"].as_f64()),
        "{text}"
    );
    let last = events.last().unwrap();
    assert_eq!(
        (&last["state"], &last["progress"], &last["error"]),
        (&json!("succeeded"), &json!(1.0), &Value::Null)
    );
    assert_eq!(*last, server.curl(&format!("GET {path}"), &[]).json(200));

    let output = server.curl(&format!("GET {path}/output"), &[]);
    let report = server.curl(&format!("GET {path}/report"), &[]).json(200);
    assert_eq!(
        (output.status, output.content_type.as_str()),
        (200, "video/mp4")
    );
    assert_eq!(
        (&report["frames"], &report["bytes"]),
        (&json!(50), &json!(output.body.len()))
    );
    let part = server.curl(&format!("GET {path}/output"), &["-r", "100-199"]);
    assert_eq!(
        (part.status, part.body.as_slice()),
        (206, &output.body[100..200])
    );
    server
        .curl(&format!("GET {path}/output"), &["-r", "99999999-"])
        .problem(416, "range_not_satisfiable");
    server
        .curl(&format!("POST {path}/cancel"), &[])
        .problem(409, "wrong_state");
    assert_eq!(
        server.curl("GET /v1/workers", &[]).json(200)["workers"][0]["name"],
        "local-1"
    );

    assert_eq!(
        server
            .curl(&format!("DELETE /v1/sources/{source}"), &[])
            .status,
        204
    );
    assert_eq!(
        server.curl(&format!("GET {path}/output"), &[]).body,
        output.body
    );
    assert_eq!(server.curl(&format!("DELETE {path}"), &[]).status, 204);
    server
        .curl(&format!("GET {path}"), &[])
        .problem(404, "not_found");
    assert_eq!(sandbox.files("data/store"), [""; 0]);
}

#[test]
fn bad_requests_name_their_cause_and_store_nothing() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("file"), "bytes").unwrap();
    let server = sandbox.serve("--workers 0");
    let source = server.upload("file");

    let with = |field: &str| format!(r#"{{"source": "{source}", {field}}}"#);
    for (body, status, code, cause) in [
        (
            with(r#""mv_scheme": "median""#),
            422,
            "invalid_field",
            "standard streams only",
        ),
        ("{".to_owned(), 400, "malformed_request", "not valid JSON"),
        (
            format!(r#"["{source}"]"#),
            400,
            "malformed_request",
            "JSON object",
        ),
        (
            with(r#""crf": 1} {"#),
            400,
            "malformed_request",
            "not valid JSON",
        ),
        ("{}".to_owned(), 422, "invalid_field", "source"),
        (with(r#""crff": 20"#), 422, "invalid_field", "crff"),
        (
            with(r#""crf": 52"#),
            422,
            "invalid_field",
            "crf: must be from 0 to 51",
        ),
        (with(r#""crf": "low""#), 422, "invalid_field", "crf"),
        (with(r#""preset": 3"#), 422, "invalid_field", "preset"),
        (
            with(r#""container": "avi""#),
            422,
            "invalid_field",
            "container",
        ),
        (
            with(r#""chunk_seconds": 0"#),
            422,
            "invalid_field",
            "chunk_seconds",
        ),
        (
            json!({ "source": UNKNOWN }).to_string(),
            422,
            "unknown_source",
            UNKNOWN,
        ),
        (
            json!({ "source": "in.mp4" }).to_string(),
            422,
            "unknown_source",
            "in.mp4",
        ),
        (with(&" ".repeat(70_000)), 413, "body_too_large", "larger"),
    ] {
        let detail = server
            .curl("POST /v1/jobs", &["-d", &body])
            .problem(status, code);
        assert!(detail.contains(cause), "{body}: {detail}");
    }
    server
        .curl("POST /v1/sources", &["-d", ""])
        .problem(400, "empty_source");
    server
        .curl("POST /v1/sources", &["-F", "video=@file"])
        .problem(400, "malformed_request");
    server
        .curl("GET /v1/jobs?limit=0", &[])
        .problem(400, "malformed_request");
    server
        .curl("PUT /v1/jobs", &[])
        .problem(405, "method_not_allowed");
    server
        .curl("GET /v1/jobs", &["-H", "Origin: http://localhost:1"])
        .problem(403, "forbidden");
    for request in [
        "GET /v2",
        "GET /v1/jobs/7",
        "GET /v1/jobs/ID/events",
        "POST /v1/jobs/ID/retry",
        "DELETE /v1/sources/ID",
    ] {
        server
            .curl(&request.replace("ID", UNKNOWN), &[])
            .problem(404, "not_found");
    }
    assert_eq!(
        server.curl("GET /v1/jobs", &[]).json(200),
        json!({ "jobs": [], "next_cursor": null })
    );
    assert_eq!(sandbox.files("data/store"), [format!("sources/{source}")]);
}

#[test]
fn pages_list_every_job_once_newest_first() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("file"), "bytes").unwrap();
    let server = sandbox.serve("--workers 0");
    let source = server.upload("file");
    let mut expected: Vec<String> = (0..4).map(|_| server.submit(&source)).collect();
    expected.reverse();

    let first = server.curl("GET /v1/jobs?limit=2", &[]).json(200);
    let second = server
        .curl(
            &format!(
                "GET /v1/jobs?limit=2&cursor={}",
                first["next_cursor"].as_str().unwrap()
            ),
            &[],
        )
        .json(200);
    let jobs = [&first, &second]
        .into_iter()
        .flat_map(|page| page["jobs"].as_array().unwrap());
    assert_eq!(
        jobs.map(|job| job["id"].as_str().unwrap())
            .collect::<Vec<_>>(),
        expected
    );
    assert!(second["next_cursor"].is_null());
}

#[test]
fn source_is_kept_while_a_job_needs_it() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("file"), "bytes").unwrap();
    let server = sandbox.serve("--workers 0");
    let source = server.upload("file");
    let job = server.submit(&source);
    let call = |action: &str| server.curl(&format!("POST /v1/jobs/{job}/{action}"), &[]);
    let delete = || server.curl(&format!("DELETE /v1/sources/{source}"), &[]);

    server
        .curl(&format!("GET /v1/jobs/{job}/output"), &[])
        .problem(409, "wrong_state");
    call("retry").problem(409, "wrong_state");
    assert!(delete().problem(409, "source_in_use").contains(&job));
    assert_eq!(call("cancel").json(200)["state"], "cancelled");
    assert_eq!(delete().status, 204);
    call("retry").problem(409, "source_deleted");
}

#[test]
fn each_token_opens_only_its_own_routes() {
    let sandbox = Sandbox::new();
    let mut serve = sandbox.reelmill("serve --data-dir data --listen 127.0.0.1:0 --workers 0");
    let server = sandbox.start_server(
        serve
            .env("REELMILL_API_TOKEN", "for-users")
            .env("REELMILL_WORKER_TOKEN", "for-workers"),
    );
    let list = |token: &str| {
        server.curl(
            "GET /v1/jobs",
            &["-H", &format!("Authorization: Bearer {token}")],
        )
    };

    server
        .curl("GET /v1/jobs", &[])
        .problem(401, "unauthorized");
    list("for-workers").problem(401, "unauthorized");
    list("for-user").problem(401, "unauthorized");
    list("for-users").json(200);
    assert_eq!(
        [
            server.curl("GET /healthz", &[]).status,
            server.curl("GET /readyz", &[]).status
        ],
        [200, 200]
    );

    let mut jobs = sandbox.reelmill(&format!("jobs list --server {}", server.url));
    assert!(fail(&mut jobs, 1).contains("REELMILL_API_TOKEN"));
    succeed(jobs.env("REELMILL_API_TOKEN", "for-users"));
    let mut worker = sandbox.reelmill(&format!("worker --coordinator {}", server.url));
    assert!(
        fail(worker.env("REELMILL_WORKER_TOKEN", "for-users"), 1).contains("REELMILL_WORKER_TOKEN")
    );
    assert!(!server.process.log().contains("for-"));
}

#[test]
fn commands_of_the_manual_take_a_job_from_upload_to_download() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("samples")).unwrap();
    sandbox.video("samples/sample.mp4", 1);
    let server = sandbox.serve("--workers 1");
    let manual = include_str!("../../../docs/api.md");
    let commands = manual
        .split("```sh\n")
        .skip(1)
        .map(|rest| rest.split_once("```").unwrap().0);
    let script = commands
        .collect::<String>()
        .replace("http://127.0.0.1:8080", &server.url);
    succeed(
        sandbox
            .command("bash", "-euo pipefail -c")
            .arg(script)
            .env("no_proxy", "*"),
    );
    let video = &sandbox.ffprobe("-count_frames -show_streams out.mp4")["streams"][0];
    assert_eq!(
        (&video["codec_name"], &video["nb_read_frames"]),
        (&"hevc".into(), &"25".into())
    );
}
