//! Objects that are corrupt, lost, left over or expired; S3; and databases of earlier releases.

use std::{fs, time::SystemTime};

use nix::sys::signal::Signal;
use protocol::{JobId, SourceId};
use serde_json::json;

use crate::{
    peers::s3::S3,
    support::{Sandbox, eventually, fail},
};

fn corrupt(sandbox: &Sandbox, key: &str) {
    let path = sandbox.path(&format!("data/store/{key}"));
    let mut bytes = fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn whatever_is_corrupt_or_lost_is_made_again_and_is_never_served() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 2);
    let server = sandbox.serve("--workers 1");
    let source = server.upload("in.mp4");
    let calm = server.submit(&source);
    let wanted = server.output(&calm);

    // Tasks of one kind are held back until an object that they need has been tampered with.
    sandbox.sql(
        "CREATE TABLE held (kind text);
         CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             IF NEW.kind IN (SELECT kind FROM held) THEN NEW.not_before = 'infinity'; NEW.failures = 1; END IF; RETURN NEW; END $$;
         CREATE TRIGGER hold BEFORE INSERT ON tasks FOR EACH ROW EXECUTE FUNCTION hold()",
    );
    for (reader, name, is_lost, attempts) in [
        ("encode", "-video", false, [1, 1]),
        ("stitch", "-chunk", false, [1, 2]),
        ("stitch", "-chunk", true, [1, 2]),
        ("verify", "-output", true, [1, 1]),
    ] {
        sandbox.sql(&format!("INSERT INTO held VALUES ('{reader}')"));
        let job = server.submit(&source);
        eventually(reader, || {
            (server.job(&job)["phase"] == reader).then_some(())
        });
        let files = sandbox.files(&format!("data/store/jobs/{job}"));
        let key = format!(
            "jobs/{job}/{}",
            files.iter().find(|file| file.ends_with(name)).unwrap()
        );
        match is_lost {
            true => fs::remove_file(sandbox.path(&format!("data/store/{key}"))).unwrap(),
            false => corrupt(&sandbox, &key),
        }
        sandbox.sql("DELETE FROM held; UPDATE tasks SET not_before = now() WHERE state = 'queued'");
        assert!(server.output(&job) == wanted, "{key}");
        let report = server
            .curl(&format!("GET /v1/jobs/{job}/report"), &[])
            .json(200);
        let mut made = [0, 1].map(|chunk| report["chunks"][chunk]["attempts"].as_u64().unwrap());
        made.sort_unstable();
        assert_eq!(made, attempts, "{key}");
        assert!(
            server
                .process
                .log()
                .contains(&format!("{key} is missing, or"))
        );
    }

    let [output] = sandbox
        .files(&format!("data/store/jobs/{calm}"))
        .try_into()
        .unwrap();
    corrupt(&sandbox, &format!("jobs/{calm}/{output}"));
    fail(
        &mut sandbox.reelmill(&format!(
            "jobs download {calm} out.mp4 --server {}",
            server.url
        )),
        1,
    );
    assert!(!sandbox.path("out.mp4").exists());
}

#[test]
fn orphans_and_expired_jobs_are_swept_and_a_worker_without_room_takes_no_task() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let of_another_database = format!("sources/{}", SourceId::generate());
    let server = sandbox.serve("--workers 0 --sweep-seconds 1 --retention-hours 1");
    let source = server.upload("in.mp4");
    let jobs = [(); 2].map(|()| server.submit(&source));
    let full = format!(
        "worker --coordinator {} --min-free-mb 1000000000",
        server.url
    );
    sandbox
        .spawn(&mut sandbox.reelmill(&full))
        .wait_for_log("taking no work");
    assert_eq!(server.job(&jobs[0])["state"], "queued");
    let _worker = server.worker();
    jobs.iter()
        .for_each(|job| drop(server.wait_for(job, "succeeded")));

    let plant = |key: &str| {
        let path = sandbox.path(&format!("data/store/{key}"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::File::create(path)
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH)
            .unwrap();
    };
    for key in [
        &of_another_database,
        "sources/notes.txt",
        &format!("sources/{}", SourceId::generate()),
        &format!("sources/{}#1", SourceId::generate()),
        &format!("jobs/{}/1-1-chunk", JobId::generate()),
        &format!("jobs/{}/1-1-chunk", jobs[1]),
    ] {
        plant(key);
    }
    let left = |count: usize| {
        eventually("the sweep", || {
            Some(sandbox.files("data/store")).filter(|files| files.len() == count)
        })
    };
    let age = |job: &str| {
        sandbox.sql(&format!(
            "UPDATE sources SET created_at = '2000-01-01'; UPDATE jobs SET finished_at = '2000-01-01' WHERE id = '{job}'"
        ))
    };
    age(&jobs[0]);
    assert!(left(4).contains(&format!("sources/{source}")));
    server
        .curl(&format!("GET /v1/jobs/{}", jobs[0]), &[])
        .problem(404, "not_found");
    assert!(!server.output(&jobs[1]).is_empty());
    age(&jobs[1]);
    assert_eq!(left(2), [&of_another_database, "sources/notes.txt"]);
}

#[test]
fn job_runs_from_bucket_to_bucket_on_a_store_in_s3_that_is_restarted() {
    let sandbox = Sandbox::new();
    let mut s3 = S3::start(&sandbox, &["store", "films", "secrets"]);
    sandbox.video("s3/films/in.mp4", 3);
    let serve = |flags: &str| {
        let mut command = sandbox.serve_command(&format!(
            "--workers 0 --store s3://store/cluster --allow-bucket films {flags}"
        ));
        s3.grant(&mut command);
        command
    };
    let (mut signing, mut proxying) = (serve(""), serve("--no-presign"));
    let refused = fail(serve("").env("AWS_SECRET_ACCESS_KEY", "wrong"), 1);
    assert!(
        refused.contains("cannot use the store s3://store/cluster"),
        "{refused}"
    );

    let mut server = sandbox.start_server(&mut signing);
    for fields in [
        json!({ "source": "s3://secrets/a" }),
        json!({ "source": "s3://store/cluster/a" }),
        json!({ "source": "s3://films/in.mp4", "destination": "s3://secrets/a" }),
    ] {
        assert!(
            server
                .post_job(&fields)
                .problem(422, "url_not_allowed")
                .contains("--allow-bucket")
        );
    }
    let missing = server.submit("s3://films/nothing.mp4");
    assert_eq!(
        server.wait_for(&missing, "failed")["error"]["code"],
        "source_unreachable"
    );
    let job = server
        .submit_with(json!({ "source": "s3://films/in.mp4", "destination": "s3://films/out é/" }));
    eventually("the fetch", || {
        (server.job(&job)["phase"] == "probe").then_some(())
    });

    s3.stop();
    let mut worker = sandbox.reelmill(&format!("worker --coordinator {}", server.url));
    let mut worker = sandbox.spawn(worker.env("REELMILL_WORKER_TOKEN", "not-for-s3"));
    worker.wait_for_log("cannot reach http://127.0.0.3");
    s3.resume();
    let output = server.output(&job);
    assert!(output == sandbox.read(&format!("s3/films/out é/{job}.mp4")));
    let part = server.curl(&format!("GET /v1/jobs/{job}/output"), &["-r", "4-7"]);
    assert_eq!((part.status, &part.body[..]), (206, &b"ftyp"[..]));
    let count = |start: &str, part: &str| {
        let requests = s3.requests.lock().unwrap();
        requests
            .iter()
            .filter(|line| line.starts_with(start) && line.contains(part))
            .count()
    };
    let signed = || ["GET", "PUT"].map(|method| count(method, "X-Amz-Signature"));
    let before = signed();
    assert!(before[0] >= 3 && before[1] >= 3, "{before:?}");
    assert!(!worker.log().contains("Signature"));
    drop(worker);
    server.process.stop(Signal::SIGTERM);

    let server = sandbox.start_server(&mut proxying);
    let _worker = server.worker();
    assert!(server.output(&server.submit(&server.upload("s3/films/in.mp4"))) == output);
    assert_eq!(signed(), before);
    let large: Vec<u8> = (0..9_000_000).map(|index| (index / 1000) as u8).collect();
    fs::write(sandbox.path("large"), &large).unwrap();
    let source = server.upload("large");
    assert!(sandbox.read(&format!("s3/store/cluster/sources/{source}")) == large);
    assert_eq!(count("PUT", &format!("{source}?partNumber")), 2);
}

#[test]
fn database_of_the_first_schema_keeps_its_outputs_and_finishes_its_jobs() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 2);
    let mut server = sandbox.serve("--workers 0");
    let (source, [ended, running]) = (server.upload("in.mp4"), [(); 2].map(|()| JobId::generate()));
    let size = sandbox.read("in.mp4").len();
    fs::create_dir_all(sandbox.path(&format!("data/store/jobs/{ended}"))).unwrap();
    fs::write(
        sandbox.path(&format!("data/store/jobs/{ended}/9-1-output")),
        "film",
    )
    .unwrap();
    let settings = json!({ "container": "mp4", "preset": "fastest", "crf": 28, "merge_level": 4, "chunk_seconds": 1 });
    sandbox.sql(&format!(
        r#"DROP TABLE past_attempts, members, stills, webhooks, workers, tasks, jobs, sources;
        DROP FUNCTION keep_past_attempt; DELETE FROM _sqlx_migrations WHERE version > 1;
        {}
        INSERT INTO sources VALUES ('{source}', {size});
        INSERT INTO jobs (id, source, source_id, source_bytes, settings, state, phase, output, finished_at) VALUES
            ('{ended}', '{source}', '{source}', {size}, '{settings}', 'succeeded', 'done',
             '{{"key": "jobs/{ended}/9-1-output", "size": 4}}', now()),
            ('{running}', '{source}', '{source}', {size}, '{settings}', 'running', 'encode', NULL, NULL);
        -- As for a URL, whose size only the report had.
        UPDATE jobs SET source_bytes = 0, report = '{{"source_bytes":77,"warnings":["\u0000"]}}' WHERE id = '{ended}';
        INSERT INTO tasks (job_id, kind, position, state, frames, created_at, spec) VALUES
            ('{running}', 'probe', 0, 'done', 0, '2000-01-01',
             '{{"probe": {{"source": {{"key": "sources/{source}", "size": {size}}}, "settings": {settings}}}}}'),
            ('{running}', 'encode', 0, 'queued', 25, '2000-01-01', '"not for a later release"')"#,
        include_str!("../../../migrations/0001_jobs_and_tasks.sql")
    ));
    server.process.stop(Signal::SIGTERM);

    let server = sandbox.serve("--workers 1 --lease-seconds 3");
    assert_eq!(server.output(&ended.to_string()), b"film");
    assert_eq!(server.job(&ended.to_string())["source_bytes"], 77);
    assert!(server.output(&running.to_string()) == server.output(&server.submit(&source)));
}
