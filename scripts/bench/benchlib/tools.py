"""Finds the checkout, the reelmill binary and the other programs that benchmarks run."""

import os
import shutil
import subprocess
from pathlib import Path

from .errors import BenchError

ROOT = Path(__file__).resolve().parents[3]


def target_folder() -> Path:
    """Where Cargo builds this checkout."""
    return Path(os.environ.get("CARGO_TARGET_DIR") or ROOT / "target").absolute()


def default_binary() -> Path:
    """The reelmill to measure when the command line names none."""
    named = os.environ.get("REELMILL_BINARY")
    return Path(named) if named else target_folder() / "release/reelmill"


def _search(name: str) -> str | None:
    """Looks on the PATH, then where rustup and Debian's Postgres keep their programs."""
    cargo = Path(os.environ.get("CARGO_HOME") or Path.home() / ".cargo", "bin")
    postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [*os.get_exec_path(), cargo, *postgres]
    return shutil.which(name, path=os.pathsep.join(map(str, folders)))


def program(name: str) -> str:
    """The path of a system program. If it is missing, scripts/install-deps is tried first."""
    if not _search(name):
        subprocess.run([ROOT / "scripts/install-deps", "--bench"], check=False)
    if path := _search(name):
        return path
    raise BenchError(f"this benchmark needs `{name}`, which is not installed")
