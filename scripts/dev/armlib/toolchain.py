"""Cargo for Arm. What that needs beyond Debian's cross compiler is kept in target/tools."""

import json
import os
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import ROOT, TOOLS

TRIPLE = "aarch64-unknown-linux-gnu"
FFMPEG_LIBRARIES = ("avcodec", "avformat", "avutil", "swresample", "swscale")


def _has_standard_library() -> bool:
    command = ["rustc", "--print", "target-libdir", "--target", TRIPLE]
    return Path(subprocess.check_output(command, text=True).strip()).is_dir()


def _unpack(folder: Path, architecture: str, packages: list[str]) -> None:
    """Unpacks this system's packages, with all that they depend on, and installs nothing."""
    TOOLS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=TOOLS) as name:
        work = Path(name)
        (work / "lists/partial").mkdir(parents=True)
        (work / "archives/partial").mkdir(parents=True)
        (work / "status").touch()
        settings = {
            "APT::Architecture": architecture,
            "APT::Architectures": architecture,
            "APT::Install-Recommends": "false",
            "APT::Sandbox::User": "root",
            "Debug::NoLocking": "true",
            "Dir::Cache": work,
            "Dir::State::Lists": work / "lists",
            "Dir::State::status": work / "status",
        }
        apt = ["apt-get", "-qq", *(f"-o{key}={to}" for key, to in settings.items())]
        # One broken third-party source fails the update, and need not stop the download.
        subprocess.run([*apt, "update"], check=False)
        subprocess.run([*apt, "install", "--download-only", *packages], check=True)
        for package in work.glob("archives/*.deb"):
            subprocess.run(["dpkg-deb", "-x", package, work / "root"], check=True)
        (work / "root").rename(folder)


@cache
def has_own_rust() -> bool:
    """Whether the installed Rust builds for Arm. If need be, rustup is asked to add the target."""
    if not _has_standard_library() and not (TOOLS / "rust").is_dir():
        with suppress(FileNotFoundError, subprocess.TimeoutExpired):
            command = ["rustup", "--quiet", "target", "add", TRIPLE]
            subprocess.run(command, check=False, timeout=120)
    return _has_standard_library()


def _debian_rust() -> dict[str, str]:
    """The environment for Debian's own Rust, whose library for Arm is a package."""
    rust, library = TOOLS / "rust", TOOLS / "rust-arm64"
    if not library.is_dir():
        _unpack(library, "arm64", ["libstd-rust-web-dev"])
    if not rust.is_dir():
        _unpack(rust, "amd64", ["rustc-web"])
    return {
        "RUSTC": str(rust / "usr/bin/rustc"),
        "LD_LIBRARY_PATH": f"{rust}/usr/lib/x86_64-linux-gnu:{rust}/usr/lib",
        "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS": f"--sysroot={library}/usr",
    }


def ffmpeg_root() -> Path:
    """A folder with Debian's FFmpeg libraries for Arm."""
    root = TOOLS / "ffmpeg"
    if not root.is_dir():
        _unpack(root, "arm64", [f"lib{name}-dev" for name in FFMPEG_LIBRARIES])
    return root


def cargo(verb: str, *arguments: str, **environment: str) -> dict[str, Path]:
    """Runs Cargo for Arm, and gives the programs that it built, by name."""
    environment |= {} if has_own_rust() else _debian_rust()
    environment["CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER"] = (
        "aarch64-linux-gnu-gcc"
    )
    return native_cargo(verb, "--target", TRIPLE, *arguments, **environment)


def native_cargo(verb: str, *arguments: str, **environment: str) -> dict[str, Path]:
    flags = ["--quiet", "--locked", "--message-format=json-render-diagnostics"]
    printed = subprocess.check_output(
        ["cargo", verb, *flags, *arguments], cwd=ROOT, env=os.environ | environment
    )
    return {
        message["target"]["name"]: Path(message["executable"])
        for message in map(json.loads, printed.splitlines())
        if message.get("executable")
    }
