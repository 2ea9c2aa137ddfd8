//! An S3 server that keeps its objects in a folder, and checks signatures.

use std::{
    fs,
    net::SocketAddr,
    path::PathBuf,
    process::Command,
    sync::{Arc, Mutex},
};

use hyper::{
    Request,
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::rt::TokioIo;
use s3s::{auth::SimpleAuth, service::S3ServiceBuilder};
use tokio::{net::TcpListener, runtime::Runtime};

use crate::support::Sandbox;

const KEY: &str = "test-key";
const SECRET: &str = "test-secret";

pub struct S3 {
    root: PathBuf,
    address: SocketAddr,
    runtime: Option<Runtime>,
    /// The method and URI of each.
    pub requests: Arc<Mutex<Vec<String>>>,
}

impl S3 {
    /// Each bucket is a folder under `s3`.
    pub fn start(sandbox: &Sandbox, buckets: &[&str]) -> Self {
        let root = sandbox.path("s3");
        for bucket in buckets {
            fs::create_dir_all(root.join(bucket)).unwrap();
        }
        let mut server = Self {
            root,
            // An address that only these servers use, so that the port stays free over a restart.
            address: "127.0.0.3:0".parse().unwrap(),
            runtime: None,
            requests: Arc::default(),
        };
        server.resume();
        server
    }

    pub fn stop(&mut self) {
        self.runtime = None;
    }

    pub fn resume(&mut self) {
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(&self.root).unwrap());
        builder.set_auth(SimpleAuth::from_single(KEY, SECRET));
        let (s3, requests) = (builder.build(), self.requests.clone());
        let service = service_fn(move |request: Request<Incoming>| {
            let line = format!("{} {}", request.method(), request.uri());
            requests.lock().unwrap().push(line);
            Service::call(&s3, request)
        });
        let runtime = self.runtime.insert(Runtime::new().unwrap());
        let listener = runtime.block_on(TcpListener::bind(self.address)).unwrap();
        self.address = listener.local_addr().unwrap();
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(
                    http1::Builder::new().serve_connection(TokioIo::new(stream), service.clone()),
                );
            }
        });
    }

    pub fn grant<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command
            .env("AWS_ENDPOINT_URL", format!("http://{}", self.address))
            .env("AWS_ACCESS_KEY_ID", KEY)
            .env("AWS_SECRET_ACCESS_KEY", SECRET)
            .env("NO_PROXY", self.address.ip().to_string())
    }
}
