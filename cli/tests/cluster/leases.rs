//! The queue's promises, tried by speaking the workers' protocol to a real coordinator.

use std::collections::BTreeSet;

use protocol::{
    Attempt, ClientError,
    lease::{Assignment, Lease, Progress},
    task::{EncodeResult, PictureMark, StitchResult, TaskResult, TaskSpec, VerifyResult},
};
use tokio::task::JoinSet;

use crate::{
    peers::worker::{claim, failure, lost, probe_result, submit, worker},
    support::Sandbox,
};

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
            .complete(
                stale,
                &TaskResult::Verify(VerifyResult { frames: 1 }),
                Default::default()
            )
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
async fn lease_reaches_only_the_objects_of_its_task() {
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

    for object in [&probe.source, &stored] {
        let mut part = client
            .get_object(ours.lease, object, Some(2..3))
            .await
            .unwrap();
        assert_eq!(part.chunk().await.unwrap().unwrap(), "2");
        let refused = client.get_object(theirs.lease, object, None).await;
        assert!(matches!(refused, Err(ClientError::Refused(problem)) if problem.status == 403));
        let guessed = Lease {
            worker: theirs.lease.worker,
            ..ours.lease
        };
        assert!(lost(client.get_object(guessed, object, None).await));
    }

    // A chunk needs the packets, but not the source that they came from.
    client
        .complete(ours.lease, &probe_result(&stored, 1, 1), Default::default())
        .await
        .unwrap();
    let chunk = claim(&client, &worker()).await.lease;
    assert!(client.get_object(chunk, &stored, None).await.is_ok());
    let refused = client.get_object(chunk, &probe.source, None).await;
    assert!(matches!(refused, Err(ClientError::Refused(problem)) if problem.status == 403));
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
    let result = probe_result(&object, 2, 1);
    // Twice, as after an answer that was lost.
    client
        .complete(probe, &result, Default::default())
        .await
        .unwrap();
    client
        .complete(probe, &result, Default::default())
        .await
        .unwrap();

    let mark = |time, hash| vec![PictureMark { time, hash }];
    for (from, attempt, head, tail) in [
        (0, 1, mark(0, 0), mark(1, u64::MAX)),
        (1, 1, mark(1, u64::MAX - 1), Vec::new()),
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
            ..EncodeResult::default()
        };
        client
            .complete(
                lease,
                &TaskResult::Encode(Box::new(result)),
                Default::default(),
            )
            .await
            .unwrap();
    }
    let stitch = claim(&client, &worker).await.lease;
    let stitched = |file| {
        TaskResult::Stitch(StitchResult {
            file,
            ..StitchResult::default()
        })
    };
    assert!(
        client
            .complete(stitch, &stitched(object), Default::default())
            .await
            .is_err()
    );
    let file = client
        .put_file(stitch, "output", &sandbox.path("file"))
        .await;
    client
        .complete(stitch, &stitched(file.unwrap()), Default::default())
        .await
        .unwrap();
    let verified = TaskResult::Verify(VerifyResult { frames: 1 });
    client
        .complete(
            claim(&client, &worker).await.lease,
            &verified,
            Default::default(),
        )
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
