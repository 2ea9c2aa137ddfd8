//! HTTPS, against OpenSSL's server and certificates of each kind.

use std::{
    fs,
    net::{TcpListener, TcpStream},
};

use crate::support::{Process, Sandbox, eventually, fail, succeed};

/// An address that only these servers use, so that a port stays free until one takes it.
const HOST: &str = "127.0.0.6";
const P521: &str = "ec -pkeyopt ec_paramgen_curve:P-521";

/// Makes an authority and a server's certificate from it, both with keys of the kind `key`.
fn issue(sandbox: &Sandbox, name: &str, key: &str, hash: &str) {
    let request = |arguments: &str| {
        let common = format!("req -x509 -noenc -newkey {key} {hash} {arguments}");
        succeed(&mut sandbox.command("openssl", &common));
    };
    request(&format!(
        "-subj /CN={name} -keyout {name}-ca.key -out {name}-ca.pem"
    ));
    request(&format!(
        "-subj /CN=server -keyout {name}.key -out {name}.pem -CA {name}-ca.pem -CAkey {name}-ca.key \
         -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{HOST}"
    ));
}

/// Serves the sandbox's files with the certificate `name`, and returns the server's URL.
fn serve_files(sandbox: &Sandbox, name: &str) -> (Process, String) {
    let address = TcpListener::bind((HOST, 0)).unwrap().local_addr().unwrap();
    let arguments = format!("s_server -WWW -accept {address} -cert {name}.pem -key {name}.key");
    let process = sandbox.spawn(&mut sandbox.command("openssl", &arguments));
    eventually("OpenSSL to listen", || TcpStream::connect(address).ok());
    (process, format!("https://{address}"))
}

#[test]
fn source_is_fetched_from_servers_with_each_kind_of_certificate() {
    let sandbox = Sandbox::new();
    let kinds = [
        ("rsa", "rsa:2048", "-sha256"),
        ("ed25519", "ed25519", ""),
        ("p256", "ec -pkeyopt ec_paramgen_curve:P-256", "-sha256"),
        ("p384", "ec -pkeyopt ec_paramgen_curve:P-384", "-sha384"),
        ("p521-sha256", P521, "-sha256"),
        ("p521-sha384", P521, "-sha384"),
        ("p521-sha512", P521, "-sha512"),
    ];
    let mut roots = Vec::new();
    for (name, key, hash) in kinds {
        issue(&sandbox, name, key, hash);
        roots.extend(sandbox.read(&format!("{name}-ca.pem")));
    }
    fs::write(sandbox.path("roots.pem"), roots).unwrap();
    let mut command = sandbox.serve_command(&format!("--workers 0 --allow-address {HOST}"));
    let server = sandbox.start_server(command.env("SSL_CERT_FILE", "roots.pem"));

    for (name, ..) in kinds {
        fs::write(sandbox.path("source"), name).unwrap();
        let (_web, url) = serve_files(&sandbox, name);
        let id = server.submit(&format!("{url}/source"));
        let job = eventually("the fetch", || {
            Some(server.job(&id)).filter(|job| job["phase"] != "fetch" || !job["error"].is_null())
        });
        assert_eq!(job["phase"], "probe", "{name}: {job}");
        let folder = format!("data/store/jobs/{id}");
        let [copy] = sandbox.files(&folder).try_into().unwrap();
        assert_eq!(sandbox.read(&format!("{folder}/{copy}")), name.as_bytes());
    }
}

#[test]
fn p521_certificate_from_another_key_of_the_same_name_is_refused() {
    let sandbox = Sandbox::new();
    issue(&sandbox, "authority", P521, "-sha512");
    fs::rename(sandbox.path("authority-ca.pem"), sandbox.path("roots.pem")).unwrap();
    issue(&sandbox, "authority", P521, "-sha512");
    let (_web, url) = serve_files(&sandbox, "authority");
    let mut command = sandbox.reelmill(&format!("jobs list --server {url}"));
    command
        .env("SSL_CERT_FILE", "roots.pem")
        .env("NO_PROXY", HOST);
    let message = fail(&mut command, 1);
    assert!(message.contains("BadSignature"), "{message}");
}
