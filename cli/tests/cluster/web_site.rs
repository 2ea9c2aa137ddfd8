//! What a web site needs of the API: CORS, links, caching and the names of downloads.

use serde_json::{Value, json};

use crate::support::{Answer, Sandbox, Server, eventually, fail, succeed};

const SITE: &str = "https://site.example";
const FROM_SITE: &str = "Origin: https://site.example";
const FROM_ELSEWHERE: &str = "Origin: https://site.example.net";
const TOKEN: &str = "Authorization: Bearer for-users";
const READER: &str = "access-control-allow-origin";

fn call(server: &Server, request: &str, headers: &[&str]) -> Answer {
    let options: Vec<_> = headers.iter().flat_map(|header| ["-H", header]).collect();
    server.curl(request, &options)
}

fn preflight(server: &Server, path: &str, origin: &str) -> Answer {
    let method = "Access-Control-Request-Method: POST";
    call(server, &format!("OPTIONS {path}"), &[origin, method])
}

/// Whether a header of the answer is a list that has all these items.
fn lists(answer: &Answer, header: &str, items: &[&str]) -> bool {
    let listed: Vec<_> = answer.header(header).unwrap().split(", ").collect();
    items.iter().all(|item| listed.contains(item))
}

/// A second coordinator on the database and the store of `serve`, with a token.
fn guarded<'a>(sandbox: &'a Sandbox, token: &str) -> Server<'a> {
    let mut command = sandbox.reelmill("coordinator --listen 127.0.0.1:0 --store data/store");
    command
        .env("REELMILL_DATABASE_URL", sandbox.database_url())
        .env("REELMILL_API_TOKEN", token)
        .env("REELMILL_ALLOW_ORIGIN", "*")
        .env("RUST_LOG", "trace");
    sandbox.start_server(&mut command)
}

fn link(server: &Server, job: &str, body: &str) -> Answer {
    let request = format!("POST /v1/jobs/{job}/link");
    server.curl(&request, &["-H", TOKEN, "-d", body])
}

fn get(server: &Server, url: &Value) -> Answer {
    server.curl(&format!("GET {}", url.as_str().unwrap()), &[])
}

fn max_age(answer: &Answer) -> u64 {
    let mut directives = answer.header("cache-control").unwrap().split(", ");
    let seconds = directives.find_map(|directive| directive.strip_prefix("max-age="));
    seconds.unwrap().parse().unwrap()
}

#[test]
fn only_listed_origins_can_read_answers_and_never_those_for_workers() {
    let sandbox = Sandbox::new();
    let refusal = fail(
        &mut sandbox.reelmill("serve --allow-origin site.example"),
        2,
    );
    assert!(refusal.contains("such as https://"), "{refusal}");
    let open =
        sandbox.serve("--workers 0 --allow-origin http://localhost:3000,HTTPS://Site.example/");

    for (request, status) in [
        ("GET /v1/jobs", 200),
        ("POST /v1/jobs", 400),
        ("PUT /v1/jobs", 405),
        ("GET /v1/nothing", 404),
    ] {
        let answer = call(&open, request, &[FROM_SITE]);
        assert_eq!((answer.status, answer.header(READER)), (status, Some(SITE)));
        let exposed = ["Content-Range", "ETag", "Location"];
        assert!(lists(&answer, "access-control-expose-headers", &exposed));
    }
    for (headers, status) in [(&[FROM_ELSEWHERE][..], 403), (&[], 200)] {
        let answer = call(&open, "GET /v1/jobs", headers);
        assert_eq!((answer.status, answer.header(READER)), (status, None));
        assert!(lists(&answer, "vary", &["Origin"]));
    }
    call(&open, "GET /v1/jobs", &[FROM_SITE, "Host: site.example"]).problem(403, "forbidden");
    let refused = preflight(&open, "/v1/jobs", FROM_ELSEWHERE);
    assert!(refused.problem(403, "forbidden").contains("--allow-origin"));
    assert_eq!(refused.header(READER), None);

    let closed = guarded(&sandbox, "for-users");
    for (server, reader) in [(&open, SITE), (&closed, "*")] {
        let answer = preflight(server, "/v1/jobs", FROM_SITE);
        assert_eq!((answer.status, answer.header(READER)), (204, Some(reader)));
        let headers = ["Authorization", "Content-Type", "Idempotency-Key", "Range"];
        assert!(lists(&answer, "access-control-allow-headers", &headers));
        assert!(lists(&answer, "access-control-allow-methods", &["DELETE"]));

        let claim = call(server, "POST /internal/claims", &[FROM_SITE]);
        assert_eq!((claim.status, claim.header(READER)), (403, None));
        let asked = preflight(server, "/internal/claims", FROM_SITE);
        assert_eq!(asked.header(READER), None);
    }
    let refused = call(&closed, "GET /v1/jobs", &[FROM_SITE]);
    assert_eq!((refused.status, refused.header(READER)), (401, Some("*")));
}

#[test]
fn play_url_opens_its_own_package_on_any_coordinator_until_it_expires() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let open = sandbox.serve("--workers 1");
    let source = open.upload("in.mp4");
    let [job, other] = ["hls", "dash"]
        .map(|container| open.submit_with(json!({ "source": source, "container": container })));
    open.wait_for(&job, "succeeded");
    open.wait_for(&other, "succeeded");
    let [first, second] = [(); 2].map(|()| guarded(&sandbox, "for-users"));

    let made = link(&first, &job, r#"{"expires_seconds": 900}"#).json(200);
    let play_url = made["play_url"].as_str().unwrap();
    let folder = play_url.strip_suffix("/master.m3u8").unwrap();
    let report = open.curl(&format!("GET /v1/jobs/{job}/report"), &[]);
    for name in report.json(200)["files"].as_array().unwrap() {
        let name = name.as_str().unwrap();
        let file = second.curl(&format!("GET {folder}/{name}"), &[]);
        let direct = open.curl(&format!("GET /v1/jobs/{job}/output/{name}"), &[]);
        assert_eq!((file.status, &file.body), (200, &direct.body), "{name}");
        assert_eq!(file.content_type, direct.content_type);
        assert!(lists(&file, "cache-control", &["public"]));
        assert!((1..=900).contains(&max_age(&file)));
    }

    let moved = format!("GET {}/manifest.mpd", folder.replace(&job, &other));
    second.curl(&moved, &[]).problem(401, "unauthorized");
    for name in ["report", "..", "..%2F..%2Fjobs", "../../../jobs"] {
        let answer = second.curl(&format!("GET {folder}/{name}"), &["--path-as-is"]);
        answer.problem(404, "not_found");
    }
    let deleted = second.curl(&format!("DELETE {play_url}"), &[]);
    deleted.problem(405, "method_not_allowed");
    let unsigned = link(&open, &job, "").json(200);
    let brief = link(&first, &job, r#"{"expires_seconds": 1}"#).json(200);
    for field in ["url", "play_url"] {
        assert_eq!(get(&second, &made[field]).status, 200);
        assert_eq!(get(&open, &unsigned[field]).status, 200);
        get(&second, &unsigned[field]).problem(401, "unauthorized");
        let late = eventually("the link to expire", || {
            Some(get(&second, &brief[field])).filter(|answer| answer.status != 200)
        });
        assert_eq!(late.problem(401, "unauthorized"), "the link has expired");
        assert_eq!(late.header("cache-control"), Some("no-store"));
    }
    let (_, signature) = folder.rsplit_once('.').unwrap();
    assert!(!(first.process.log() + &second.process.log()).contains(signature));

    let mut command = sandbox.reelmill(&format!("jobs link {other} --server {}", first.url));
    let printed = succeed(command.env("REELMILL_API_TOKEN", "for-users"));
    let path = printed.trim().strip_prefix(&first.url).unwrap();
    let manifest = get(&second, &path.into());
    assert_eq!(manifest.content_type, "application/dash+xml");

    for (body, reason) in [
        (r#"{"expires_seconds": 0}"#, "from 1 to 31536000, not 0"),
        (r#"{"expires_seconds": -5}"#, "not -5"),
        (r#"{"expires_seconds": 31536001}"#, "not 31536001"),
        (r#"{"expires": 60}"#, "did you mean `expires_seconds`?"),
    ] {
        let detail = link(&first, &job, body).problem(422, "invalid_field");
        assert!(detail.contains(reason), "{detail}");
    }
    open.curl(&format!("DELETE /v1/jobs/{job}"), &[]);
    get(&second, &made["play_url"]).problem(404, "not_found");
}

#[test]
fn output_is_validated_by_its_etag_and_named_after_its_source_by_a_link() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let open = sandbox.serve("--workers 1");
    let upload = "POST /v1/sources?name=audio%20%22%C3%BC%22%0D%0A.mov";
    let source = open.curl(upload, &["--data-binary", "@in.mp4"]).json(201);
    let job = open.submit(source["id"].as_str().unwrap());
    let bytes = open.output(&job);
    let server = guarded(&sandbox, "for-users");

    let request = format!("GET /v1/jobs/{job}/output");
    let whole = call(&server, &request, &[TOKEN]);
    assert!(lists(&whole, "cache-control", &["private"]));
    assert_eq!(
        whole.header("content-disposition").unwrap(),
        format!("attachment; filename=\"{job}.mp4\"")
    );
    let tag = whole.header("etag").unwrap();
    for (condition, status, body) in [
        (format!("If-None-Match: {tag}"), 304, &[][..]),
        (format!("If-None-Match: \"a\", W/{tag}"), 304, &[]),
        ("If-None-Match: *".into(), 304, &[]),
        ("If-None-Match: \"a\"".into(), 206, &bytes[4..8]),
        (format!("If-Range: {tag}"), 206, &bytes[4..8]),
        (format!("If-Range: W/{tag}"), 200, &bytes),
        ("If-Range: \"a\"".into(), 200, &bytes),
    ] {
        let answer = call(&server, &request, &[TOKEN, "Range: bytes=4-7", &condition]);
        assert_eq!(
            (answer.status, &*answer.body),
            (status, body),
            "{condition}"
        );
        for header in ["etag", "cache-control"] {
            assert_eq!(answer.header(header), whole.header(header));
        }
    }
    call(&server, &request, &["If-None-Match: *"]).problem(401, "unauthorized");

    for (server, scope) in [(&server, "public"), (&open, "private")] {
        let made = link(server, &job, "").json(200);
        assert_eq!(made.get("play_url"), None);
        let saved = get(server, &made["url"]);
        assert_eq!((&saved.body, &*saved.content_type), (&bytes, "video/mp4"));
        assert!(lists(&saved, "cache-control", &[scope]));
        assert_eq!(
            saved.header("content-disposition").unwrap(),
            r#"attachment; filename="audio ___.mp4"; filename*=UTF-8''audio%20%22%C3%BC%22.mp4"#
        );
    }
}
