"""The command line that all benchmarks have in common."""

import argparse
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from . import tools
from .errors import BenchError


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser whose help keeps the layout of `description`."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def add_binary(parser: argparse.ArgumentParser) -> None:
    """Adds `--binary`, whose value is the absolute path of a file that exists."""

    def binary(name: str) -> Path:
        if not Path(name).is_file():
            raise argparse.ArgumentTypeError(
                f"{name} is missing; build it with `cargo build --release`"
            )
        return Path(name).resolve()

    parser.add_argument(
        "--binary",
        type=binary,
        default=str(tools.default_binary()),
        help="the reelmill to measure (default: $REELMILL_BINARY, or the release build)",
    )


def add_ffmpeg(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Adds `--ffmpeg`, whose value is for `FFmpeg.find`."""
    parser.add_argument(
        "--ffmpeg",
        default=default,
        help=f"the FFmpeg to use (default: {default or 'that of scripts/new-ffmpeg'})",
    )


def existing_file(name: str) -> Path:
    """An argument type. The path is absolute, so FFmpeg cannot take it for a flag or a URL."""
    if not Path(name).is_file():
        raise argparse.ArgumentTypeError(f"{name} is not a file")
    return Path(name).absolute()


def positive(text: str) -> int:
    """An argument type: a whole number of 1 or more."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def positives(text: str) -> list[int]:
    """An argument type: whole numbers of 1 or more, with commas between them."""
    return [positive(part) for part in text.split(",")]


def run(main: Callable[[], None]) -> None:
    """Calls `main`, and turns an error or Ctrl-C into an exit status."""
    try:
        main()
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
