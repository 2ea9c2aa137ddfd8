//! Who gets which task, and the limits on what is accepted.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use protocol::lease::{Claim, Progress, WorkerInfo};
use serde_json::json;

use crate::{
    peers::worker::*,
    support::{Sandbox, eventually, fail, succeed},
};

#[tokio::test]
async fn short_job_takes_turns_with_a_film_and_an_urgent_one_goes_first() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let (client, worker, source) = (server.client(), worker(), upload(&sandbox, &server));
    let film = server.submit(&source);
    probe(&client, &worker, 100, 1).await;
    let next = async || claim(&client, &worker).await.job.to_string();
    for _ in 0..10 {
        encode(&client, &claim(&client, &worker).await)
            .await
            .unwrap();
    }
    assert!(server.job(&film)["seconds_left"].as_f64() > Some(0.0));

    let idle = server.submit_with(json!({ "source": source, "priority": -1 }));
    let short = server.submit(&source);
    assert_eq!([next().await, next().await], [film.as_str(); 2]);
    probe(&client, &worker, 2, 1).await;
    let urgent = server.submit_with(json!({ "source": source, "priority": 1 }));
    for expected in [&urgent, &film, &film, &short, &film, &short, &film, &film] {
        assert_eq!(next().await, *expected);
    }
    client.cancel_job(film.parse().unwrap()).await.unwrap();
    assert_eq!(next().await, idle);

    let listed = |query: &str| {
        let page = server.curl(&format!("GET /v1/jobs?{query}"), &[]).json(200);
        let jobs = page["jobs"].as_array().unwrap().iter();
        jobs.map(|job| job["id"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(listed("state=cancelled,failed"), [film]);
    assert_eq!(
        listed(&format!("state=running&source={source}&limit=2")),
        [urgent, short]
    );
    assert_eq!(listed("source=other"), [""; 0]);
    assert!(
        server
            .curl("GET /v1/jobs?state=done", &[])
            .problem(400, "malformed_request")
            .contains("succeeded")
    );
}

#[tokio::test]
async fn stretch_without_a_keyframe_stays_with_sixteen_slots() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 3600");
    let (client, job) = (server.client(), submit(&sandbox, &server));
    probe(&client, &worker(), 40, 1000).await;
    // What waits goes on waiting.
    client.cancel_job(job.parse().unwrap()).await.unwrap();
    client.retry_job(job.parse().unwrap()).await.unwrap();
    let mut tasks = Vec::new();
    for expected in 0..16 {
        tasks.push(claim(&client, &worker()).await);
        assert_eq!(position(tasks.last().unwrap()), expected);
    }
    assert_eq!(
        sandbox.sql("SELECT count(*) FROM tasks WHERE state = 'queued'"),
        "0"
    );

    encode(&client, &tasks[3]).await.unwrap();
    let warm = Claim {
        worker: worker(),
        warm: Some(tasks[3].job),
        fps: None,
    };
    let next = client.claim(&warm).await.unwrap().unwrap();
    assert_eq!(position(&next), 19);
    // If that slot does not come back, any other will do.
    encode(&client, &next).await.unwrap();
    assert_eq!(position(&claim(&client, &worker()).await), 35);
}

#[tokio::test]
async fn straggler_is_raced_and_the_first_result_wins() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 4");
    let (client, slow) = (server.client(), worker());
    for straggler_wins in [false, true] {
        let job = submit(&sandbox, &server);
        probe(&client, &slow, 2, 1).await;
        encode(&client, &claim(&client, &slow).await).await.unwrap();
        let (straggler, idle) = (claim(&client, &slow).await, worker());
        let go_on = async {
            loop {
                client
                    .heartbeat(straggler.lease, Progress::default())
                    .await
                    .unwrap();
                tokio::time::sleep(straggler.heartbeat_interval / 4).await;
            }
        };
        let racer = tokio::select! {
            racer = claim(&client, &idle) => racer,
            () = go_on => unreachable!(),
        };
        assert_eq!(racer.lease.task, straggler.lease.task);
        let mut order = [racer, straggler];
        order.rotate_left(straggler_wins.into());
        client
            .heartbeat(order[1].lease, Progress::default())
            .await
            .unwrap();
        encode(&client, &order[0]).await.unwrap();
        assert!(lost(
            client.heartbeat(order[1].lease, Progress::default()).await
        ));
        assert_eq!(server.job(&job)["phase"], "stitch");
        client.delete_job(job.parse().unwrap()).await.unwrap();
    }
}

#[tokio::test]
async fn job_stays_with_one_build_and_starts_again_when_that_has_gone() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --lease-seconds 2");
    let (client, job, old) = (server.client(), submit(&sandbox, &server), worker());
    let new = WorkerInfo {
        build: "newer".into(),
        ..worker()
    };
    probe(&client, &old, 3, 1).await;
    let later = submit(&sandbox, &server);
    assert_eq!(claim(&client, &new).await.job.to_string(), later);
    client.delete_job(later.parse().unwrap()).await.unwrap();
    encode(&client, &claim(&client, &old).await).await.unwrap();

    client.leave(old.id).await.unwrap();
    probe(&client, &new, 3, 1).await;
    assert_eq!(server.job(&job)["frames_encoded"], 0);
    assert_eq!(position(&claim(&client, &new).await), 0);
}

#[test]
fn repeated_requests_make_one_job_and_limits_give_a_4xx() {
    let sandbox = Sandbox::new();
    let server = sandbox.serve("--workers 0 --max-jobs 2 --client-timeout-seconds 3");
    let source = upload(&sandbox, &server);
    let submit = |flags: &str| {
        sandbox.reelmill(&format!("jobs submit file --server {} {flags}", server.url))
    };
    let first = succeed(&mut submit("--idempotency-key night-1 --priority -5"));
    assert_eq!(server.job(first.trim())["priority"], -5);
    server.submit(&source);

    assert!(fail(&mut submit(""), 1).contains("queue_full"));
    server
        .post_job(&json!({ "source": source }))
        .problem(429, "queue_full");
    assert_eq!(
        succeed(&mut submit("--idempotency-key night-1 --priority -5")),
        first
    );
    assert!(fail(&mut submit("--idempotency-key night-1"), 1).contains("idempotency_key_reused"));
    let other_bytes = ["-H", "Idempotency-Key: night-1", "-d", "9876543210"];
    server
        .curl("POST /v1/sources", &other_bytes)
        .problem(422, "idempotency_key_reused");
    server
        .post_job(&json!({ "source": source, "priority": 101 }))
        .problem(422, "invalid_field");
    let nested = format!(r#"{{"source": {}"#, "[".repeat(60_000));
    server
        .curl("POST /v1/jobs", &["-d", &nested])
        .problem(400, "malformed_request");

    let body = |route| {
        format!("POST /v1/{route} HTTP/1.1\r\nhost: localhost\r\ncontent-length: 99\r\n\r\n{{")
    };
    let stalled = [body("jobs"), body("sources"), "GET /v1/jo".to_owned()].map(|start| {
        let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        stream
    });
    let answers = stalled.map(|mut stream| {
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        answer.contains("408") && answer.contains("request_timeout")
    });
    assert_eq!(
        answers,
        [true, true, false],
        "a head that never ends is hung up on"
    );
    eventually("only two uploads", || {
        (sandbox.files("data/store").len() == 2).then_some(())
    });
}
