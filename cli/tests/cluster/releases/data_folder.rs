//! Upgrades: `serve` on the database and the store that a release left.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Map, Value};

use super::{Release, digest, elements, members, text};
use crate::support::{Sandbox, Server, eventually, succeed};

/// The fields of an unfinished job that change as it goes on.
const PROGRESS: [&str; 9] = [
    "state",
    "phase",
    "progress",
    "seconds_left",
    "frames",
    "frames_encoded",
    "warnings",
    "started_at",
    "finished_at",
];

#[test]
fn released_data_folder_opens_whole_and_its_unfinished_jobs_finish() {
    for release in Release::all() {
        println!("release {}", release.name);
        let (sandbox, jobs) = (Sandbox::new(), release.read("jobs.json"));
        restore(&sandbox, &release);
        let orphan = add_orphan(&sandbox);
        // The coordinator waits for one lease before it takes jobs from the release's workers.
        let server = sandbox.serve("--workers 1 --threads 1 --lease-seconds 5 --sweep-seconds 1");
        // What is still there after a sweep is there to stay.
        eventually("a sweep", || {
            (!sandbox.path(&orphan).exists()).then_some(())
        });

        assert_all_are_listed(&server, &jobs);
        let (ended, unfinished): (Vec<_>, Vec<_>) =
            (jobs.iter()).partition(|(_, job)| job["documents"][""]["finished_at"].is_string());
        assert!(!ended.is_empty() && !unfinished.is_empty());
        for (name, job) in &ended {
            assert_as_recorded(&sandbox, &server, name, job);
        }
        for (name, job) in &unfinished {
            assert_finishes(&server, name, job);
        }
        for (name, job) in &ended {
            if job["documents"][""]["state"] == "cancelled" {
                let retry = format!("POST /v1/jobs/{}/retry", text(&job["id"]));
                server.curl(&retry, &[]).json(200);
                assert_finishes(&server, name, job);
            } else if job["request"].is_object() {
                assert_can_be_repeated(&server, name, job);
            }
        }
    }
}

/// Makes the data folder `data`, with a database that today's migrations have not touched.
fn restore(sandbox: &Sandbox, release: &Release) {
    // `serve` knows how to run Postgres for any user. Frozen, it leaves the database to us.
    let mut host = sandbox.serve("--workers 0");
    host.process.signal(Signal::SIGSTOP);
    sandbox.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE backend_type = 'client backend' AND pid <> pg_backend_pid();
         DROP SCHEMA public CASCADE;
         CREATE SCHEMA public",
    );
    let mut psql = sandbox.command("psql", "-Xq -v ON_ERROR_STOP=1 --single-transaction -f");
    succeed(
        psql.arg(release.folder.join("database.sql"))
            .arg(sandbox.database_url()),
    );
    host.process.stop(Signal::SIGKILL);

    let mut copy = sandbox.command("cp", "-R --no-preserve=mode");
    succeed(copy.arg(release.folder.join("store")).arg("data"));
}

/// Stores an upload that the database does not know, of the same age as one that it knows.
fn add_orphan(sandbox: &Sandbox) -> String {
    let known = &sandbox.files("data/store/sources")[0];
    let (time, _random) = known.rsplit_once('-').unwrap();
    let path = format!("data/store/sources/{time}-000000000000");
    fs::write(sandbox.path(&path), "orphan").unwrap();
    path
}

/// `actual` may have more fields than `recorded`, at any depth, and is otherwise equal to it.
fn assert_includes(actual: &Value, recorded: &Value, place: &str) {
    match (actual, recorded) {
        (Value::Object(actual), Value::Object(recorded)) => {
            for (name, recorded) in recorded {
                let place = format!("{place}.{name}");
                let actual = actual
                    .get(name)
                    .unwrap_or_else(|| panic!("{place} is gone"));
                assert_includes(actual, recorded, &place);
            }
        }
        (Value::Array(actual), Value::Array(recorded)) if actual.len() == recorded.len() => {
            for (index, (actual, recorded)) in actual.iter().zip(recorded).enumerate() {
                assert_includes(actual, recorded, &format!("{place}[{index}]"));
            }
        }
        _ => assert_eq!(actual, recorded, "{place}"),
    }
}

fn assert_all_are_listed(server: &Server, jobs: &Map<String, Value>) {
    let list = server.curl("GET /v1/jobs", &[]).json(200);
    let listed: Vec<&str> = elements(&list["jobs"])
        .map(|job| text(&job["id"]))
        .collect();
    let mut newest_first: Vec<&str> = jobs.values().map(|job| text(&job["id"])).collect();
    newest_first.sort_by(|a, b| b.cmp(a));
    assert_eq!(listed, newest_first);
}

/// The job, its timeline and report, and its output, package files and stills.
fn assert_as_recorded(sandbox: &Sandbox, server: &Server, name: &str, job: &Value) {
    let get = |route| server.curl(&format!("GET /v1/jobs/{}{route}", text(&job["id"])), &[]);
    for (route, recorded) in members(&job["documents"]) {
        assert_includes(&get(route).json(200), recorded, &format!("{name}{route}"));
    }
    for (route, hash) in members(&job["files"]) {
        let file = get(route);
        let actual = digest(sandbox, "sha256sum", &file.body);
        assert_eq!((file.status, &*actual), (200, text(hash)), "{name}{route}");
    }
}

/// Waits for the job to succeed, and returns its report.
fn verified_report(server: &Server, id: &str) -> Value {
    let output = server.output(id);
    let report = server.curl(&format!("GET /v1/jobs/{id}/report"), &[]);
    let report = report.json(200);
    assert_eq!(report["verified"], true, "{report}");
    assert!(!output.is_empty());
    report
}

/// The job succeeds with all its frames, and with the settings that it was given.
fn assert_finishes(server: &Server, name: &str, job: &Value) {
    let (id, mut recorded) = (text(&job["id"]), job["documents"][""].clone());
    let report = verified_report(server, id);
    // It is null before the probe.
    if !recorded["frames"].is_null() {
        assert_eq!(report["frames"], recorded["frames"], "{name}");
    }
    let fields = recorded.as_object_mut().unwrap();
    fields.retain(|field, _| !PROGRESS.contains(&field.as_str()));
    assert_includes(&server.job(id), &recorded, name);
}

/// With its idempotency key, the job's request gives that job. Without, it gives a new one from
/// the same upload, which ends in the same way.
fn assert_can_be_repeated(server: &Server, name: &str, job: &Value) {
    let (request, key) = (
        job["request"].to_string(),
        format!("Idempotency-Key: {name}"),
    );
    let same = server.curl("POST /v1/jobs", &["-d", &request, "-H", &key]);
    assert_eq!(same.json(201)["id"], job["id"], "{name}");

    let new = server.post_job(&job["request"]).json(201);
    let (id, documents) = (text(&new["id"]), &job["documents"]);
    assert_ne!(new["id"], job["id"], "{name}");
    if documents[""]["state"] == "failed" {
        let error = &server.wait_for(id, "failed")["error"];
        assert_eq!(error["code"], documents[""]["error"]["code"], "{name}");
        return;
    }
    let report = verified_report(server, id);
    for field in ["settings", "source_bytes", "frames", "width", "height"] {
        let recorded = &documents["/report"][field];
        assert_includes(&report[field], recorded, &format!("{name} again: {field}"));
    }
}
