"""The web server that a browser's page comes from: static folders, and a mailbox for calls."""

import mimetypes
import queue
import re
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

# How long the page's request for a call is held before it has to ask again, in seconds.
POLL_SECONDS = 10


class Site(ThreadingHTTPServer):
    """Serves each of `folders` under its key, on a free port of loopback."""

    request_queue_size = 64

    def __init__(self, folders: dict[str, Path]) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.folders = folders
        self.calls: queue.Queue[bytes] = queue.Queue()
        self.results: queue.Queue[bytes] = queue.Queue()
        self.last_heard = time.monotonic()

    def file(self, path: str) -> Path | None:
        key, _, name = unquote(path).lstrip("/").partition("/")
        if key not in self.folders or name.startswith("/") or ".." in name.split("/"):
            return None
        file = self.folders[key] / name
        return file if file.is_file() else None


class Handler(BaseHTTPRequestHandler):
    server: Site

    def handle(self) -> None:
        # A player drops a request when it seeks.
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: object) -> None:
        pass

    def answer(self, status: HTTPStatus, body: bytes = b"", **headers: str) -> None:
        self.send_response(status)
        for name, value in {"content_length": str(len(body)), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        file = self.server.file("/page/index.html" if self.path == "/" else self.path)
        if not file:
            return self.answer(HTTPStatus.NOT_FOUND)
        body = file.read_bytes()
        kind = mimetypes.guess_type(file)[0] or "application/octet-stream"
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("range", ""))
        if not wanted or int(wanted[1]) >= len(body):
            return self.answer(HTTPStatus.OK, body, content_type=kind)
        first = int(wanted[1])
        part = body[first : int(wanted[2] or len(body)) + 1]
        return self.answer(
            HTTPStatus.PARTIAL_CONTENT,
            part,
            content_type=kind,
            content_range=f"bytes {first}-{first + len(part) - 1}/{len(body)}",
        )

    def do_POST(self) -> None:
        if self.path not in ("/alive", "/call", "/result"):
            return self.answer(HTTPStatus.NOT_FOUND)
        self.server.last_heard = time.monotonic()
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        if self.path == "/result":
            self.server.results.put(body)
        elif self.path == "/call":
            with suppress(queue.Empty):
                call = self.server.calls.get(timeout=POLL_SECONDS)
                return self.answer(HTTPStatus.OK, call)
        return self.answer(HTTPStatus.NO_CONTENT)
