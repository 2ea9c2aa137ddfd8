"""Runs processes, and measures their time and memory."""

import os
import resource
import shlex
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import tools
from .errors import BenchError

Word = str | Path
Environment = Mapping[str, str]

# How much of a failed process's output its error shows.
LOG_LINES = 12


@dataclass(frozen=True)
class Cost:
    """What a process took, together with the children that it waited for."""

    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int


def failure(command: Sequence[Word], log: str) -> BenchError:
    """The error for a process that failed: its command line, and the end of its output."""
    tail = "\n".join(log.splitlines()[-LOG_LINES:])
    return BenchError(f"this failed: {shlex.join(map(str, command))}\n{tail}")


def run(*command: Word, cwd: Path | None = None) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end, and returns what it printed."""
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise BenchError(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        raise failure(command, done.stderr)
    return done


def timed(
    *command: Word, cwd: Path | None = None, env: Environment | None = None
) -> Cost:
    """Runs a command to its end, and returns its cost. Several threads may call this at once.

    The memory comes from GNU time. Linux starts a child's peak at the size of its parent, so
    a direct child of Python could never show less than Python's own size.
    """
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        tempfile.NamedTemporaryFile("r") as peak,
    ):
        wrapper = [tools.program("time"), "--format=%M", f"--output={peak.name}"]
        start = time.monotonic()
        with subprocess.Popen(
            [*wrapper, *command],
            cwd=cwd,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        ) as child:
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
        wall = time.monotonic() - start
        if child.returncode:
            log.seek(0)
            raise failure(command, log.read())
        return Cost(wall, usage.ru_utime + usage.ru_stime, int(peak.read()) * 1024)


def children_cpu_seconds() -> float:
    """The CPU time so far of all child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def peak_bytes(pid: int) -> int:
    """The peak resident size so far of a running process."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024


def children(pid: int) -> list[int]:
    """The running children of a process, whichever of its threads started them."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for one in lists for child in one.read_text().split()]
