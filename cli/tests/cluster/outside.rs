//! Sources that are URLs, webhooks, and the guard on both.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::{
    peers::{
        web::{Web, answer},
        worker::upload,
    },
    support::{Sandbox, eventually, succeed},
};

#[test]
fn source_is_fetched_through_redirections_and_breaks_but_only_from_allowed_addresses() {
    let sandbox = Sandbox::new();
    sandbox.video("in.mp4", 1);
    let private = Web::start("127.0.0.1", |_| answer("200 OK", b"secret"));
    let (video, port, mut tries) = (sandbox.read("in.mp4"), private.address.port(), 0);
    let web = Web::start("127.0.0.4", move |request| match &*request.path {
        "/moved?key=hush" => answer("302 Found\r\nlocation: /video", b""),
        "/video" => {
            tries += 1;
            let whole = answer("200 OK", &video);
            whole[..whole.len() / if tries == 1 { 2 } else { 1 }].to_vec()
        }
        "/by-address" => answer(
            &format!("302 Found\r\nlocation: http://127.0.0.1:{port}/"),
            b"",
        ),
        "/by-name" => answer(
            &format!("302 Found\r\nlocation: http://localhost:{port}/"),
            b"",
        ),
        "/loop" => answer("302 Found\r\nlocation: /loop", b""),
        "/large" => [&b"HTTP/1.1 200 OK\r\n\r\n"[..], &vec![0; 1_000_001]].concat(),
        _ => answer("404 Not Found", b""),
    });
    let server = sandbox.serve("--workers 1 --allow-address 127.0.0.4 --max-upload-mb 1");
    let url = |path: &str| format!("http://{}/{path}", web.address);

    let submit = format!(
        "jobs submit {} --preset fastest --chunk-seconds 1 --server {}",
        url("moved?key=hush"),
        server.url
    );
    let job = succeed(&mut sandbox.reelmill(&submit));
    assert!(server.output(job.trim()) == server.output(&server.submit(&server.upload("in.mp4"))));
    for (path, code, cause) in [
        ("by-address", "url_not_allowed", "127.0.0.1"),
        ("by-name", "url_not_allowed", "localhost"),
        ("loop", "source_unreachable", "redirects"),
        ("large", "source_too_large", "1000000"),
        ("gone", "source_unreachable", "404"),
    ] {
        let error = server.wait_for(&server.submit(&url(path)), "failed")["error"].take();
        let message = error["message"].as_str().unwrap();
        assert!(
            error["code"] == code && message.contains(cause) && !message.contains("times"),
            "{error}"
        );
    }
    for host in ["127.0.0.1", "localhost"] {
        let barred = format!("http://{host}:{port}/");
        for fields in [
            json!({ "source": barred }),
            json!({ "source": url("video"), "webhook": barred }),
        ] {
            server.post_job(&fields).problem(422, "url_not_allowed");
        }
    }
    server
        .post_job(&json!({ "source": "file:///in.mp4" }))
        .problem(422, "invalid_field");
    let unsigned = json!({ "source": url("video"), "webhook": url("hook") });
    assert!(
        server
            .post_job(&unsigned)
            .problem(422, "invalid_field")
            .contains("REELMILL_WEBHOOK_SECRET")
    );
    assert!(private.requests.try_recv().is_err());
    assert!(!server.process.log().contains("hush"));
}

#[test]
fn webhook_is_signed_and_is_repeated_across_a_restart_until_it_is_heard() {
    let sandbox = Sandbox::new();
    let is_up = Arc::new(AtomicBool::new(false));
    let seen_up = is_up.clone();
    let web = Web::start("127.0.0.1", move |_| {
        answer(
            if seen_up.load(SeqCst) {
                "204 No Content"
            } else {
                "503 Busy"
            },
            b"",
        )
    });
    let serve = || {
        let mut command = sandbox.serve_command("--workers 1 --allow-address 127.0.0.1");
        // The Base64 of `secret`.
        sandbox.start_server(command.env("REELMILL_WEBHOOK_SECRET", "whsec_c2VjcmV0"))
    };
    let mut server = serve();
    let hook = format!("http://{}/hook", web.address);
    let job = server.submit_with(json!({ "source": upload(&sandbox, &server), "webhook": hook }));
    server
        .process
        .wait_for_log("the webhook will be tried again");
    let refused = web.requests.recv().unwrap();
    server.process.stop(Signal::SIGTERM);
    is_up.store(true, SeqCst);

    let server = serve();
    eventually("the call", || {
        (sandbox.sql("SELECT count(*) FROM webhooks") == "0").then_some(())
    });
    let heard = web.requests.try_iter().last().unwrap();
    assert_eq!(heard.headers["webhook-id"], refused.headers["webhook-id"]);
    assert_eq!(
        heard.body.parse::<Value>().unwrap(),
        server.wait_for(&job, "failed")
    );
    let [id, time] = ["webhook-id", "webhook-timestamp"].map(|name| &heard.headers[name]);
    fs::write(
        sandbox.path("signed"),
        format!("{id}.{time}.{}", heard.body),
    )
    .unwrap();
    succeed(&mut sandbox.command(
        "openssl",
        "dgst -sha256 -hmac secret -binary -out mac signed",
    ));
    let signature = succeed(&mut sandbox.command("openssl", "base64 -in mac"));
    assert_eq!(
        heard.headers["webhook-signature"],
        format!("v1,{}", signature.trim())
    );
}
