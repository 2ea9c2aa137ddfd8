//! The queue's promises, tried by speaking the workers' protocol to a real coordinator.

use std::{collections::BTreeSet, fs};

use protocol::{
    Attempt, Client, ClientError, Notice, WorkerId,
    lease::{Assignment, Failure, Progress, WorkerInfo},
    task::{
        EncodeResult, PacketIndex, PictureMark, ProbeResult, Rational, Run, StitchResult,
        TaskResult, TaskSpec, VerifyResult, VideoInfo,
    },
};
use tokio::task::JoinSet;

use crate::support::{Sandbox, Server};

fn worker() -> WorkerInfo {
    WorkerInfo {
        id: WorkerId::generate(),
        name: "test".into(),
        slots: 1,
        threads: 1,
        cpu: "scalar".into(),
        build: "test".into(),
    }
}

async fn claim(client: &Client, worker: &WorkerInfo) -> Assignment {
    for _ in 0..10 {
        if let Some(assignment) = client.claim(worker).await.unwrap() {
            return assignment;
        }
    }
    panic!("no task came");
}

/// Queues a job that no real worker will look at.
fn submit(sandbox: &Sandbox, server: &Server) -> String {
    fs::write(sandbox.path("file"), "0123456789").unwrap();
    server.submit(&server.upload("file"))
}

fn failure(retryable: bool) -> Failure {
    Failure {
        error: Notice::new("test_failure", "it broke"),
        retryable,
    }
}

fn lost<T>(result: Result<T, ClientError>) -> bool {
    result.is_err_and(|error| error.is_lease_lost())
}

#[tokio::test]
async fn no_task_is_given_out_twice() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let claims = (0..24)
        .map(|_| server.client())
        .map(|client| async move { claim(&client, &worker()).await });
    let claims: JoinSet<_> = claims.collect();
    let jobs: BTreeSet<String> = (0..24).map(|_| submit(&sandbox, &server)).collect();

    let assignments = claims.join_all().await;
    assert_eq!(
        assignments
            .iter()
            .map(|task| task.job.to_string())
            .collect::<BTreeSet<_>>(),
        jobs
    );
}

#[tokio::test]
async fn late_result_from_expired_lease_is_refused() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 1");
    let (client, job) = (server.client(), submit(&sandbox, &server));
    let stale = claim(&client, &worker()).await.lease;
    let fresh = claim(&client, &worker()).await.lease;
    assert_eq!(
        (fresh.task, stale.attempt, fresh.attempt),
        (stale.task, Attempt(1), Attempt(2))
    );

    assert!(lost(client.heartbeat(stale, Progress::default()).await));
    assert!(lost(
        client
            .complete(stale, &TaskResult::Verify(VerifyResult { frames: 1 }))
            .await
    ));
    assert!(lost(client.fail(stale, &failure(false)).await));
    assert!(lost(
        client.put_file(stale, "late", &sandbox.path("file")).await
    ));
    assert_eq!(server.job(&job)["state"], "running");
}

#[tokio::test]
async fn permanent_error_ends_the_job_at_once_and_a_passing_one_after_five_attempts() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let (client, job) = (server.client(), submit(&sandbox, &server));
    client
        .fail(claim(&client, &worker()).await.lease, &failure(false))
        .await
        .unwrap();
    assert_eq!(
        server.job(&job)["error"],
        serde_json::json!({ "code": "test_failure", "message": "it broke" })
    );

    client.retry_job(job.parse().unwrap()).await.unwrap();
    for _ in 0..5 {
        assert!(server.job(&job)["error"].is_null());
        client
            .fail(claim(&client, &worker()).await.lease, &failure(true))
            .await
            .unwrap();
    }
    let job = server.job(&job);
    assert_eq!(job["state"], "failed");
    assert_eq!(
        job["error"]["message"],
        "probe task 0 failed 5 times; the last time: it broke"
    );
}

#[tokio::test]
async fn task_that_is_handed_back_is_not_a_failure_and_a_cancelled_one_is_lost() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let (client, job) = (server.client(), submit(&sandbox, &server));
    for leaving in std::iter::repeat_with(worker).take(6) {
        claim(&client, &leaving).await;
        client.leave(leaving.id).await.unwrap();
    }
    let lease = claim(&client, &worker()).await.lease;
    client.heartbeat(lease, Progress::default()).await.unwrap();
    assert_eq!(
        client
            .workers()
            .await
            .unwrap()
            .workers
            .iter()
            .map(|worker| worker.running)
            .collect::<Vec<_>>(),
        [1]
    );

    client.cancel_job(job.parse().unwrap()).await.unwrap();
    assert!(lost(client.heartbeat(lease, Progress::default()).await));
}

#[tokio::test]
async fn lease_reaches_only_the_objects_of_its_job() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let client = server.client();
    submit(&sandbox, &server);
    submit(&sandbox, &server);
    let (ours, theirs) = (
        claim(&client, &worker()).await,
        claim(&client, &worker()).await,
    );
    let TaskSpec::Probe(probe) = ours.spec else {
        panic!("a job starts with its probe")
    };
    let stored = client
        .put_file(ours.lease, "copy", &sandbox.path("file"))
        .await
        .unwrap();

    for object in [probe.source, stored] {
        let mut part = client
            .get_object(ours.lease, &object, Some(2..3))
            .await
            .unwrap();
        assert_eq!(part.chunk().await.unwrap().unwrap(), "2");
        let refused = client.get_object(theirs.lease, &object, None).await;
        assert!(matches!(refused, Err(ClientError::Refused(problem)) if problem.status == 403));
    }
}

#[tokio::test]
async fn bad_seam_is_encoded_again_and_a_file_that_fails_verification_is_never_published() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let (client, job, worker) = (server.client(), submit(&sandbox, &server), worker());
    let probe = claim(&client, &worker).await.lease;
    let object = client
        .put_file(probe, "object", &sandbox.path("file"))
        .await
        .unwrap();

    // Two keyframes, a second apart, make two chunks of one picture.
    let result = TaskResult::Probe(ProbeResult {
        video: VideoInfo {
            stream: None,
            time_base: Rational { num: 1, den: 1 },
            width: 16,
            height: 16,
            end_time: 2,
            details: ().into(),
        },
        packets: object.clone(),
        index: PacketIndex {
            lead: 0,
            runs: [0, 1]
                .map(|time| Run {
                    offset: 5 * time as u64,
                    keyframe: Some(time),
                    earliest: time,
                })
                .into(),
            times: vec![0, 1],
            overlap: 1,
        },
        audio: Vec::new(),
        warnings: Vec::new(),
    });
    // Twice, as after an answer that was lost.
    client.complete(probe, &result).await.unwrap();
    client.complete(probe, &result).await.unwrap();

    let mark = |time, hash| vec![PictureMark { time, hash }];
    for (from, attempt, head, tail) in [
        (0, 1, mark(0, 0), mark(1, u64::MAX)),
        (5, 1, mark(1, u64::MAX - 1), Vec::new()),
        (0, 2, mark(1, u64::MAX), Vec::new()),
    ] {
        let Assignment {
            lease,
            spec: TaskSpec::Encode(spec),
            ..
        } = claim(&client, &worker).await
        else {
            panic!("expected an encode");
        };
        assert_eq!(
            (spec.chunk.bytes.start, lease.attempt),
            (from, Attempt(attempt))
        );
        let result = EncodeResult {
            chunk: object.clone(),
            bytes: 1,
            pictures: head.clone(),
            head,
            tail,
            warnings: Vec::new(),
        };
        client
            .complete(lease, &TaskResult::Encode(result))
            .await
            .unwrap();
    }
    let stitched = TaskResult::Stitch(StitchResult {
        file: object,
        warnings: Vec::new(),
    });
    client
        .complete(claim(&client, &worker).await.lease, &stitched)
        .await
        .unwrap();
    let verified = TaskResult::Verify(VerifyResult { frames: 1 });
    client
        .complete(claim(&client, &worker).await.lease, &verified)
        .await
        .unwrap();
    client
        .fail(claim(&client, &worker).await.lease, &failure(false))
        .await
        .unwrap();

    assert_eq!(server.wait_for(&job, "failed")["phase"], "verify");
    server
        .curl(&format!("GET /v1/jobs/{job}/output"), &[])
        .problem(409, "wrong_state");
    client.retry_job(job.parse().unwrap()).await.unwrap();
    assert_eq!(
        claim(&client, &worker).await.spec.kind(),
        "probe",
        "none of that work is trusted"
    );
}
