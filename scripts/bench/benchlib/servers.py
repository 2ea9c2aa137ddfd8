"""Starts a coordinator and workers on loopback, and stops them afterwards."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import process, tools


@dataclass(frozen=True)
class Server:
    """A running `reelmill serve`."""

    pid: int
    port: int
    database: str

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def sql(self, statement: str) -> str:
        """Runs a statement in the server's Postgres, and returns the bare result."""
        psql = tools.program("psql")
        return process.run(psql, "-XAtq", self.database, "-c", statement).stdout.strip()


@contextmanager
def _running(
    command: list[process.Word],
) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
    """A process, and its log. Its working folder is the log's, and is removed at the end."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with (
            log.open("wb") as file,
            subprocess.Popen(command, cwd=folder, stderr=file) as child,
        ):
            try:
                yield child, log
            finally:
                child.terminate()


@contextmanager
def serve(binary: Path, flags: str) -> Iterator[Server]:
    """Runs `reelmill serve` on a free port, with an empty store and database."""
    words = f"serve --data-dir data --listen 127.0.0.1:0 {flags}".split()
    command: list[process.Word] = [binary, *words]
    with _running(command) as (child, log):
        while not (found := re.search(r"listening on \S+:(\d+)\n", log.read_text())):
            if child.poll() is not None:
                raise process.failure(command, log.read_text())
            time.sleep(0.05)
        database = f"postgres://reelmill@/postgres?host={log.parent}/data/postgres"
        yield Server(child.pid, int(found[1]), database)


@contextmanager
def worker(binary: Path, server: Server, flags: str) -> Iterator[int]:
    """Runs `reelmill worker` for that server, and gives its process id."""
    words = f"worker --coordinator {server.url} {flags}".split()
    with _running([binary, *words]) as (child, _):
        yield child.pid
