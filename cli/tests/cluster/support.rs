//! A folder to run `reelmill` in, media to give it, and servers to talk to.

use std::{
    fs::{self, File},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Output, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, killpg},
    unistd::Pid,
};
use protocol::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

/// Only there to turn a hang into a failure. Nothing should come near it.
const HANG: Duration = Duration::from_secs(300);

/// Polls until `poll` gives a value.
pub fn eventually<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(started.elapsed() < HANG, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(25));
    }
}

/// Runs a command that must succeed, and returns its standard output.
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a command that must exit with `status` and one error, and returns its standard error.
pub fn fail(command: &mut Command, status: i32) -> String {
    let Output {
        status: actual,
        stderr,
        ..
    } = command.output().unwrap();
    let stderr = String::from_utf8(stderr).unwrap();
    assert_eq!(actual.code(), Some(status), "{command:?}: {stderr}");
    assert_eq!(
        stderr
            .lines()
            .filter(|line| line.starts_with("error: "))
            .count(),
        1,
        "{stderr}"
    );
    stderr
}

/// A working folder with a `TMPDIR` of its own. Command lines are split at spaces.
pub struct Sandbox {
    root: TempDir,
    logs: AtomicU32,
}

impl Sandbox {
    pub fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        for folder in ["work", "tmp"] {
            fs::create_dir(root.path().join(folder)).unwrap();
        }
        Self {
            root,
            logs: AtomicU32::new(0),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().join("work").join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os() {
            let name = name.to_string_lossy();
            let ours = name.starts_with("REELMILL_") && name != "REELMILL_POSTGRES_BIN";
            if ours
                || name.starts_with("AWS_")
                || name.starts_with("OTEL_")
                || name == "DATABASE_URL"
                || name == "RUST_LOG"
            {
                command.env_remove(&*name);
            }
        }
        command
            .args(arguments.split_whitespace())
            .current_dir(self.path(""))
            .stdin(Stdio::null());
        command.env("TMPDIR", self.root.path().join("tmp"));
        command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
        command
    }

    pub fn reelmill(&self, arguments: &str) -> Command {
        self.command(env!("CARGO_BIN_EXE_reelmill"), arguments)
    }

    pub fn ffmpeg(&self, arguments: &str) -> String {
        succeed(&mut self.command("ffmpeg", &format!("-v error {arguments}")))
    }

    /// An FFmpeg that decodes a second view and measures XPSNR, which is installed if need be.
    pub fn new_ffmpeg(&self, arguments: &str) -> String {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/new-ffmpeg");
        let program = succeed(&mut Command::new(script));
        succeed(&mut self.command(program.trim_end(), &format!("-v error {arguments}")))
    }

    pub fn ffprobe(&self, arguments: &str) -> Value {
        serde_json::from_str(&succeed(
            &mut self.command("ffprobe", &format!("-v error -of json {arguments}")),
        ))
        .unwrap()
    }

    /// Makes a small video at 25 pictures a second, with B-frames, one keyframe, and sound.
    pub fn video(&self, name: &str, seconds: u32) {
        self.ffmpeg(&format!(
            "-f lavfi -i testsrc2=size=128x96:rate=25 -f lavfi -i sine -t {seconds} -c:v libx264 -preset veryfast \
             -x264-params keyint=infinite:scenecut=0 -pix_fmt yuv420p -c:a aac {name}"
        ));
    }

    /// Copies an MP4 file, and marks it as shown a quarter turn anticlockwise. FFmpeg 6 changed the option.
    pub fn rotate(&self, from: &str, to: &str) {
        self.ffmpeg(
            &match self.ffmpeg("-h full").contains("-display_rotation") {
                true => format!("-display_rotation 90 -i {from} -c copy {to}"),
                false => format!("-i {from} -c copy -metadata:s:v rotate=90 {to}"),
            },
        );
    }

    /// Starts a command in a process group of its own, as a shell would.
    pub fn spawn(&self, command: &mut Command) -> Process {
        let log = self
            .root
            .path()
            .join(format!("{}.log", self.logs.fetch_add(1, Ordering::Relaxed)));
        let child = command
            .process_group(0)
            .stdout(Stdio::null())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        Process { child, log }
    }

    /// Starts `reelmill serve` on a free port.
    pub fn serve(&self, arguments: &str) -> Server<'_> {
        self.start_server(&mut self.serve_command(arguments))
    }

    /// Unless there is a database, it gets a copy of an empty one: making one takes seconds.
    pub fn serve_command(&self, arguments: &str) -> Command {
        static EMPTY: LazyLock<PathBuf> = LazyLock::new(|| {
            let (sandbox, kept) = (
                Sandbox::new(),
                Path::new(env!("CARGO_TARGET_TMPDIR")).join("empty.tar"),
            );
            // It stops after making the database, and before any migration, for want of a store.
            fail(
                &mut sandbox
                    .reelmill("serve --data-dir data --listen 127.0.0.1:0 --store /dev/null/store"),
                1,
            );
            succeed(
                sandbox
                    .command("tar", "-cSf")
                    .arg(&kept)
                    .arg("data/postgres"),
            );
            kept
        });
        if !self.path("data/postgres").exists() {
            succeed(self.command("tar", "-xpf").arg(&*EMPTY));
        }
        self.reelmill(&format!(
            "serve --data-dir data --listen 127.0.0.1:0 {arguments}"
        ))
    }

    /// The database of a running `serve`.
    pub fn database_url(&self) -> String {
        let socket = self.path("data/postgres");
        format!(
            "postgres://reelmill@localhost:5432/postgres?host={}",
            socket.display()
        )
    }

    pub fn sql(&self, statements: &str) -> String {
        let mut psql = self.command("psql", "-XAtq -v ON_ERROR_STOP=1");
        succeed(psql.args([&self.database_url(), "-c", statements]))
            .trim()
            .to_owned()
    }

    pub fn start_server(&self, command: &mut Command) -> Server<'_> {
        let mut process = self.spawn(command);
        let url = process.wait_for_log("listening on ");
        Server {
            sandbox: self,
            process,
            url,
        }
    }

    /// The files under a folder of the working folder, at any depth.
    pub fn files(&self, folder: &str) -> Vec<String> {
        let listing =
            succeed(&mut self.command("find", &format!("{folder} -type f -printf %P\\n")));
        let mut files: Vec<String> = listing.lines().map(str::to_owned).collect();
        files.sort();
        files
    }

    pub fn scratch_is_empty(&self) -> bool {
        fs::read_dir(self.root.path().join("tmp"))
            .unwrap()
            .next()
            .is_none()
    }

    /// The command lines of the processes that work in the sandbox, Postgres's among them.
    pub fn processes(&self) -> Vec<String> {
        let root = self.root.path().canonicalize().unwrap();
        let works_here = |process: &PathBuf| {
            fs::read_link(process.join("cwd")).is_ok_and(|cwd| cwd.starts_with(&root))
        };
        let all = fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .map(|entry| entry.path());
        all.filter(works_here)
            .filter_map(|process| fs::read_to_string(process.join("cmdline")).ok())
            .map(|line| line.replace('\0', " "))
            .collect()
    }
}

/// A running command. Dropping it stops it.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Waits for a line of standard error that holds `text`, and returns the rest of that line.
    pub fn wait_for_log(&mut self, text: &str) -> String {
        eventually(text, || {
            let exited = self.child.try_wait().unwrap();
            let log = self.log();
            let rest = log
                .split_once(text)
                .and_then(|(_, rest)| rest.split_once('\n'));
            assert!(
                rest.is_some() || exited.is_none(),
                "exited without saying {text:?}: {log}"
            );
            rest.map(|(line, _)| line.to_owned())
        })
    }

    /// Signals the whole process group, as a terminal does, and waits for the command to end.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.signal(Signal::SIGCONT);
        self.wait()
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.child.try_wait().unwrap().is_none() {
            killpg(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
        }
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process to end", || self.child.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop(Signal::SIGTERM);
        if thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

/// A running coordinator.
pub struct Server<'a> {
    sandbox: &'a Sandbox,
    pub process: Process,
    pub url: String,
}

pub struct Answer {
    pub status: u16,
    pub content_type: String,
    /// Each name in lower case, with the list of its values.
    headers: Value,
    pub body: Vec<u8>,
}

impl Answer {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers[name][0].as_str()
    }

    /// The body of an answer that must have this status.
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(
            self.status,
            status,
            "{}",
            String::from_utf8_lossy(&self.body)
        );
        serde_json::from_slice(&self.body).unwrap()
    }

    /// The detail of an answer that must be this error.
    pub fn problem(&self, status: u16, code: &str) -> String {
        let problem = self.json(status);
        assert_eq!(self.content_type, "application/problem+json");
        assert_eq!(
            (&problem["code"], &problem["status"]),
            (&code.into(), &status.into()),
            "{problem}"
        );
        problem["detail"].as_str().unwrap().to_owned()
    }
}

impl Server<'_> {
    pub fn client(&self) -> Client {
        Client::new(&self.url, None).unwrap()
    }

    /// Calls the API as an outsider would, and not with our own client. `request` is `METHOD /path`.
    pub fn curl(&self, request: &str, options: &[&str]) -> Answer {
        let (method, path) = request.split_once(' ').unwrap();
        let mut curl = self.sandbox.command(
            "curl",
            &format!("-sS --noproxy * -X {method} {}{path}", self.url),
        );
        let output = curl
            .args(["-w", "%{stderr}%{http_code} %{header_json}"])
            .args(options)
            .output()
            .unwrap();
        let trailer = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{request}: {trailer}");
        let (status, headers) = trailer.split_once(' ').unwrap();
        let headers: Value = headers.parse().unwrap();
        Answer {
            status: status.parse().unwrap(),
            content_type: headers["content-type"][0]
                .as_str()
                .unwrap_or_default()
                .into(),
            headers,
            body: output.stdout,
        }
    }

    pub fn upload(&self, file: &str) -> String {
        let source = self
            .curl("POST /v1/sources", &["--data-binary", &format!("@{file}")])
            .json(201);
        source["id"].as_str().unwrap().to_owned()
    }

    /// Queues a quick job in one-second chunks, and returns its id.
    pub fn submit(&self, source: &str) -> String {
        self.submit_with(json!({ "source": source }))
    }

    pub fn submit_with(&self, mut fields: Value) -> String {
        (fields["preset"], fields["chunk_seconds"]) = (json!("fastest"), json!(1));
        let job = self.post_job(&fields).json(201);
        job["id"].as_str().unwrap().to_owned()
    }

    pub fn post_job(&self, fields: &Value) -> Answer {
        self.curl("POST /v1/jobs", &["-d", &fields.to_string()])
    }

    /// Waits for the job to succeed.
    pub fn output(&self, id: &str) -> Vec<u8> {
        self.wait_for(id, "succeeded");
        let answer = self.curl(&format!("GET /v1/jobs/{id}/output"), &[]);
        assert_eq!(answer.status, 200);
        answer.body
    }

    pub fn job(&self, id: &str) -> Value {
        self.curl(&format!("GET /v1/jobs/{id}"), &[]).json(200)
    }

    /// Waits for the job to end, which must be in this state.
    pub fn wait_for(&self, id: &str, state: &str) -> Value {
        let job = eventually("the job to end", || {
            Some(self.job(id)).filter(|job| !job["finished_at"].is_null())
        });
        assert_eq!(job["state"], state, "{job}");
        job
    }

    pub fn worker(&self) -> Process {
        self.sandbox.spawn(&mut self.sandbox.reelmill(&format!(
            "worker --coordinator {} --slots 1 --threads 1",
            self.url
        )))
    }
}
