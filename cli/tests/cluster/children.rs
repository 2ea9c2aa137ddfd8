//! The child processes in which a worker does its media work.

use std::fs;

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use crate::support::{Sandbox, Server, eventually};

/// The media processes that were started in the sandbox.
fn children(sandbox: &Sandbox) -> Vec<Pid> {
    let folder = sandbox.path("").canonicalize().unwrap();
    let child = |entry: fs::DirEntry| {
        let is_ours = fs::read_link(entry.path().join("cwd")).ok()? == folder;
        let is_child = fs::read(entry.path().join("cmdline"))
            .ok()?
            .ends_with(b"media-child\0");
        let pid = entry.file_name().to_str()?.parse().ok()?;
        (is_ours && is_child).then_some(Pid::from_raw(pid))
    };
    fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .filter_map(child)
        .collect()
}

/// Queues one chunk that is far too long to finish, and waits until it is being encoded.
fn start_endless_chunk(sandbox: &Sandbox, server: &Server) -> String {
    sandbox.ffmpeg("-stream_loop 2000 -i short.mp4 -an -c copy long.mp4");
    let source = server.upload("long.mp4");
    let body =
        format!(r#"{{"source": "{source}", "preset": "slow", "crf": 0, "chunk_seconds": 86400}}"#);
    let job = server.curl("POST /v1/jobs", &["-d", &body]).json(201);
    let id = job["id"].as_str().unwrap();
    eventually("pictures to be encoded", || {
        (server.job(id)["frames_encoded"] != 0).then_some(())
    });
    id.to_owned()
}

#[test]
fn one_child_serves_many_tasks_and_its_crash_costs_one_attempt() {
    let sandbox = Sandbox::new();
    sandbox.video("short.mp4", 2);
    let server = sandbox.serve("--workers 0");
    let mut command = sandbox.reelmill(&format!(
        "worker --coordinator {} --slots 1 --threads 1",
        server.url
    ));
    let mut worker = sandbox.spawn(command.env("REELMILL_WORKER_TOKEN", "not-for-children"));
    let short = server.upload("short.mp4");
    server.wait_for(&server.submit(&short), "succeeded");
    let [child] = children(&sandbox).try_into().unwrap();
    let environment = fs::read(format!("/proc/{child}/environ")).unwrap();
    assert!(!String::from_utf8_lossy(&environment).contains("not-for-children"));

    let endless = start_endless_chunk(&sandbox, &server);
    assert_eq!(children(&sandbox), [child]);
    kill(child, Signal::SIGKILL).unwrap();
    worker.wait_for_log("media_process_crashed");
    eventually("the next attempt", || {
        children(&sandbox).into_iter().find(|pid| *pid != child)
    });
    assert_eq!(server.job(&endless)["state"], "running");

    // The only slot comes free, so the cancelled work was stopped.
    server
        .curl(&format!("POST /v1/jobs/{endless}/cancel"), &[])
        .json(200);
    server.wait_for(&server.submit(&short), "succeeded");
}

#[test]
fn hung_child_costs_its_own_attempt_and_not_the_other_slot() {
    let sandbox = Sandbox::new();
    sandbox.video("short.mp4", 2);
    let server = sandbox.serve("--workers 0");
    let arguments = format!(
        "worker --coordinator {} --slots 2 --threads 1 --stall-seconds 4",
        server.url
    );
    let mut worker = sandbox.spawn(&mut sandbox.reelmill(&arguments));
    let endless = start_endless_chunk(&sandbox, &server);
    let frozen = children(&sandbox);
    let is_encoding = |pid: &&Pid| {
        fs::read_dir(format!("/proc/{pid}/fd"))
            .unwrap()
            .flatten()
            .any(|fd| fs::read_link(fd.path()).is_ok_and(|target| target.ends_with("chunk")))
    };
    let frozen = *frozen.iter().find(is_encoding).unwrap();
    kill(frozen, Signal::SIGSTOP).unwrap();

    server.wait_for(&server.submit(&server.upload("short.mp4")), "succeeded");
    worker.wait_for_log("media_process_hung");
    eventually("the hung child to go", || {
        (!children(&sandbox).contains(&frozen)).then_some(())
    });
    assert_eq!(server.job(&endless)["state"], "running");
}

#[test]
fn killed_worker_takes_its_child_and_its_scratch_files_along() {
    let sandbox = Sandbox::new();
    sandbox.video("short.mp4", 2);
    let server = sandbox.serve("--workers 0");
    let mut worker = server.worker();
    start_endless_chunk(&sandbox, &server);
    assert_ne!(sandbox.files("../tmp -path */reelmill-task-*"), [""; 0]);

    worker.stop(Signal::SIGKILL);
    eventually("the child to go", || {
        children(&sandbox).is_empty().then_some(())
    });
    assert_eq!(sandbox.files("../tmp -path */reelmill-task-*"), [""; 0]);
}
