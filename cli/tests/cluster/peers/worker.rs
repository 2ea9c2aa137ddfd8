//! A worker that speaks the protocol and does no work.

use std::fs;

use protocol::{
    Client, ClientError, Notice, WorkerId,
    lease::{Assignment, Claim, Failure, WorkerInfo},
    task::*,
};

use crate::support::{Sandbox, Server};

pub fn worker() -> WorkerInfo {
    WorkerInfo {
        id: WorkerId::generate(),
        name: "test".into(),
        slots: 1,
        threads: 1,
        cpu: "scalar".into(),
        codecs: vec![protocol::Codec::Hevc],
        build: "test".into(),
    }
}

pub async fn claim(client: &Client, worker: &WorkerInfo) -> Assignment {
    let claim = Claim {
        worker: worker.clone(),
        warm: None,
        fps: None,
    };
    for _ in 0..10 {
        if let Some(assignment) = client.claim(&claim).await.unwrap() {
            return assignment;
        }
    }
    panic!("no task came");
}

/// Uploads what no real worker will look at.
pub fn upload(sandbox: &Sandbox, server: &Server) -> String {
    fs::write(sandbox.path("file"), "0123456789").unwrap();
    server.upload("file")
}

pub fn submit(sandbox: &Sandbox, server: &Server) -> String {
    server.submit(&upload(sandbox, server))
}

pub fn failure(retryable: bool) -> Failure {
    Failure::new(Notice::new("test_failure", "it broke"), retryable)
}

pub fn lost<T>(result: Result<T, ClientError>) -> bool {
    result.is_err_and(|error| error.is_lease_lost())
}

/// A source of one picture and one byte a second, with a keyframe in every `gop`.
pub fn probe_result(packets: &ObjectRef, seconds: i64, gop: i64) -> TaskResult {
    let run = |time: i64| Run {
        offset: time as u64,
        keyframe: (time % gop == 0).then_some(time),
        earliest: time,
    };
    TaskResult::Probe(ProbeResult {
        video: VideoInfo {
            stream: None,
            time_base: Rational { num: 1, den: 1 },
            width: 16,
            height: 16,
            smaller: Vec::new(),
            codecs: Vec::new(),
            end_time: seconds,
            details: ().into(),
        },
        packets: packets.clone(),
        index: PacketIndex {
            lead: 0,
            runs: (0..seconds).map(run).collect(),
            times: (0..seconds).collect(),
            overlap: 1,
        },
        audio: Vec::new(),
        tracks: Vec::new(),
        warnings: Vec::new(),
    })
}

/// Takes the next task, which must be a probe, and finds that many one-second chunks.
pub async fn probe(client: &Client, worker: &WorkerInfo, seconds: i64, gop: i64) {
    let task = claim(client, worker).await;
    let TaskSpec::Probe(spec) = task.spec else {
        panic!("expected a probe, got {:?}", task.spec)
    };
    let result = probe_result(&spec.source, seconds, gop);
    client
        .complete(task.lease, &result, Default::default())
        .await
        .unwrap();
}

/// Which chunk of such a source a task is.
pub fn position(task: &Assignment) -> i64 {
    match &task.spec {
        TaskSpec::Encode(spec) => spec.chunk.start.unwrap_or(0),
        other => panic!("expected an encode, got {other:?}"),
    }
}

pub async fn encode(client: &Client, task: &Assignment) -> Result<(), ClientError> {
    let TaskSpec::Encode(spec) = &task.spec else {
        panic!("expected an encode, got {:?}", task.spec)
    };
    let result = EncodeResult {
        chunk: spec.packets.clone(),
        bytes: 1,
        pictures: vec![PictureMark {
            time: position(task),
            hash: 0,
        }],
        ..EncodeResult::default()
    };
    client
        .complete(
            task.lease,
            &TaskResult::Encode(Box::new(result)),
            Default::default(),
        )
        .await
}
