"""A cluster of real processes on loopback, in a folder of its own."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
TOKEN = "a-token-for-tests"
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(poll, seconds=120):
    """Polls until that gives something true. The limit only turns a hang into a failure."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := poll():
                return value
        except OSError:
            pass
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run(*command, **options):
    done = subprocess.run(
        command, capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]
    return done.stdout


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.url = f"http://127.0.0.1:{free_port()}"
        inherited = {
            name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ
        }
        self.env = inherited | {"REELMILL_API_TOKEN": TOKEN, "TMPDIR": str(folder)}

    def start(self, *command):
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                command, cwd=self.folder, env=self.env, stdout=file, stderr=file
            )
        process.log = log.read_text
        self.processes.append(process)
        return process

    def serve(self, flags=""):
        listen = self.url.removeprefix("http://")
        process = self.start(
            os.environ["BINARY"],
            *f"serve --listen {listen} --workers 0 {flags}".split(),
        )
        eventually(
            lambda: process.poll() is not None or "listening on" in process.log()
        )
        assert process.poll() is None, process.log()
        return process

    def worker(self, name, flags=""):
        arguments = f"worker --coordinator {self.url} --threads 1 {flags}".split()
        return self.start(os.environ["BINARY"], *arguments, "--name", name)

    def call(self, path, body=None, headers=()):
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        headers = {"authorization": f"Bearer {TOKEN}", **dict(headers)}
        with HTTP.open(
            urllib.request.Request(self.url + path, data, headers)
        ) as answer:
            content = answer.read()
            return (
                json.loads(content)
                if answer.headers.get_content_type() == "application/json"
                else content
            )

    def video(self, name="in.mp4", seconds=3, size="160x96"):
        options = f"-v error -y -f lavfi -i testsrc2=s={size} -f lavfi -i sine -t {seconds} -preset ultrafast -g 5"
        run("ffmpeg", *options.split(), self.folder / name)
        return self.folder / name

    def submit(self, file, headers=(), **fields):
        source = self.call("/v1/sources", file.read_bytes())["id"]
        fields = {"source": source, "preset": "fastest", "chunk_seconds": 1} | fields
        return self.call("/v1/jobs", fields, headers)["id"]

    def wait(self, job):
        eventually(lambda: self.call(f"/v1/jobs/{job}")["finished_at"], 600)
        return self.call(f"/v1/jobs/{job}")

    def attempts(self, job, **wanted):
        every = self.call(f"/v1/jobs/{job}/timeline")["attempts"]
        return [attempt for attempt in every if wanted.items() <= attempt.items()]

    def freeze_in_a_chunk(self, worker, name, job, is_time=lambda: True):
        """Stops the worker at a moment when it holds a chunk, and returns that attempt."""

        def holds_one():
            worker.send_signal(signal.SIGSTOP)
            # A result that is on its way arrives.
            time.sleep(0.2)
            held = self.attempts(job, worker=name, kind="encode", outcome="running")
            if held and is_time():
                return held[0]
            worker.send_signal(signal.SIGCONT)
            return None

        return eventually(holds_one)

    def metric(self, name):
        return float(
            re.search(
                rf"^{re.escape(name)} (\S+)$",
                self.call("/metrics").decode(),
                re.MULTILINE,
            )[1]
        )


def stop(process):
    process.terminate()
    process.send_signal(signal.SIGCONT)
    return process.wait(60)


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    for process in reversed(cluster.processes):
        stop(process)
        print(process.args, process.log()[-1500:])
    shutil.rmtree(tmp_path / "reelmill-data", ignore_errors=True)
