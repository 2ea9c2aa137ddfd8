"""A page in a browser, whose functions (those of page/viewer.js) Python calls."""

import json
import queue
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from . import ROOT, PlayError, browsers, players
from .site import Site

# A page that has been silent for this many seconds has crashed. A busy machine needs most of them
# to start a browser.
SILENCE_SECONDS = 300


@dataclass
class Tab:
    browser: str
    site: Site
    process: subprocess.Popen[bytes]

    @property
    def origin(self) -> str:
        return f"http://127.0.0.1:{self.site.server_port}"

    def publish(self, file: Path) -> str:
        """Serves the file and those beside it, and gives its address."""
        key = f"media{len(self.site.folders)}"
        self.site.folders[key] = file.parent
        return f"{self.origin}/{key}/{quote(file.name)}"

    def call(self, function: str, *arguments: object) -> Any:
        self.site.calls.put(json.dumps([function, arguments]).encode())
        while self.process.poll() is None:
            with suppress(queue.Empty):
                result = json.loads(self.site.results.get(timeout=1))
                if "error" in result:
                    raise PlayError(f"{function} in {self.browser}: {result['error']}")
                return result.get("value")
            if time.monotonic() - self.site.last_heard > SILENCE_SECONDS:
                raise PlayError(f"the page in {self.browser} does not answer")
        raise PlayError(f"{self.browser} ended with status {self.process.returncode}")


@contextmanager
def open_tab(browser: str) -> Iterator[Tab]:
    folders = {
        "page": Path(__file__).parent / "page",
        "players": players.install(),
        "dashboard": ROOT / "coordinator/dashboard",
    }
    with Site(folders) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        try:
            with browsers.start(browser, site.server_port) as process:
                yield Tab(browser, site, process)
        finally:
            site.shutdown()
