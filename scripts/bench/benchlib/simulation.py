"""Simulated workers, which speak the real protocol to a coordinator and encode nothing."""

import asyncio
import base64
import json
import os
import re
import time
import uuid
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

from .errors import BenchError

Json = dict[str, Any]

FRAME_RATE = 25
CHUNK_FRAMES = 10 * FRAME_RATE
# Two hours.
FILM_CHUNKS = 720
HOLD_SECONDS = 1.0
WARM_UP_SECONDS = 10
# An encode task reports a time and a hash for each frame. Random bytes stand in for them.
RECORD_BYTES = 16
FRAME_RECORDS = json.dumps(
    base64.b64encode(os.urandom(RECORD_BYTES * CHUNK_FRAMES)).decode()
)


class Connection:
    """A minimal HTTP client, which leaves as much CPU time as it can to the coordinator."""

    def __init__(self, port: int) -> None:
        self.port = port

    async def __aenter__(self) -> Self:
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_: object) -> None:
        self.writer.close()

    async def call(self, method: str, path: str, body: str = "") -> Json:
        head = f"{method} {path} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {len(body)}"
        self.writer.write(f"{head}\r\n\r\n{body}".encode())
        answer = await self.reader.readuntil(b"\r\n\r\n")
        length = re.search(rb"content-length: (\d+)", answer)
        content = await self.reader.readexactly(int(length[1])) if length else b""
        if not answer.startswith(b"HTTP/1.1 2"):
            raise BenchError(f"{method} {path}: {content.decode()}")
        result: Json = json.loads(content or b"{}")
        return result


def new_claim() -> str:
    """The body with which a new worker claims tasks."""
    worker = {"id": str(uuid.uuid4()), "slots": 1, "threads": 1}
    return json.dumps({"worker": worker | dict.fromkeys(("name", "cpu", "build"), "")})


def route_of(task: Json) -> str:
    """The path of a claimed task's lease."""
    return "/internal/leases/{task}/{attempt}/{worker}".format_map(task["lease"])


def index_of(chunks: int) -> str:
    """The packet index of a source of so many chunks, with a keyframe every two seconds."""
    times = list(range(chunks * CHUNK_FRAMES))
    runs = [
        {"offset": at, "keyframe": at, "earliest": at}
        for at in times[:: 2 * FRAME_RATE]
    ]
    return json.dumps({"runs": runs, "times": times, "overlap": 4})


def result_of(task: Json, index: str, chunks: int, stored: Json | None = None) -> str:
    """A made-up result for a task. It names the object `stored`, or one that does not exist."""
    ((kind, spec),) = task["spec"].items()
    key = "jobs/{}/{task}-{attempt}-file".format(task["job"], **task["lease"])
    file = json.dumps(stored or {"key": key, "size": chunks * CHUNK_FRAMES})
    video = {
        "time_base": {"num": 1, "den": FRAME_RATE},
        "end_time": chunks * CHUNK_FRAMES,
    }
    # Real details are about this long.
    video |= {"width": 1920, "height": 1080, "details": uuid.uuid4().hex * 30}
    match kind:
        case "probe":
            fields = f'"video":{json.dumps(video)},"packets":{file},"index":{index},"audio":[]'
        case "encode":
            fields = f'"chunk":{file},"bytes":1,"pictures":{FRAME_RECORDS},"head":[],"tail":[]'
        case "stitch":
            fields = f'"file":{file}'
        case _:
            fields = f'"frames":{len(spec["pictures"]) * 3 // 4 // RECORD_BYTES}'
    return f'{{"{kind}":{{{fields},"warnings":[]}}}}'


@dataclass
class Load:
    """Simulated workers, and a client that keeps them supplied with films."""

    port: int
    index: str = field(default_factory=lambda: index_of(FILM_CHUNKS))
    # How often each task was given out.
    given: Counter[int] = field(default_factory=Counter)
    completed: int = 0

    async def work(self) -> None:
        """One worker: claims a task, holds it, sends a heartbeat and completes it, for ever."""
        claim = new_claim()
        async with Connection(self.port) as http:
            while True:
                if task := await http.call("POST", "/internal/claims", claim):
                    self.given[task["lease"]["task"]] += 1
                    route = route_of(task)
                    await asyncio.sleep(HOLD_SECONDS)
                    await http.call("POST", f"{route}/heartbeat", '{"frames":1}')
                    result = result_of(task, self.index, FILM_CHUNKS)
                    await http.call("POST", f"{route}/complete", result)
                    self.completed += 1

    async def submit_films(self, workers: int) -> None:
        """Keeps twice as many tasks in the queue as there are workers."""
        async with Connection(self.port) as http:
            source = await http.call("POST", "/v1/sources", "film")
            submitted = 0
            while True:
                while submitted * FILM_CHUNKS - len(self.given) < 3 * workers:
                    await http.call(
                        "POST", "/v1/jobs", json.dumps({"source": source["id"]})
                    )
                    submitted += 1
                await asyncio.sleep(0.1)

    async def rate(self, workers: int, seconds: int) -> float:
        """Completions a second, over `seconds` that follow a warm-up."""
        async with asyncio.TaskGroup() as group:
            running = [group.create_task(self.work()) for _ in range(workers)]
            running.append(group.create_task(self.submit_films(workers)))
            await asyncio.sleep(WARM_UP_SECONDS)
            before, start = self.completed, time.monotonic()
            await asyncio.sleep(seconds)
            rate = (self.completed - before) / (time.monotonic() - start)
            for task in running:
                task.cancel()
        return rate
