"""Runs FFmpeg, and checks that it has the encoders and filters that a benchmark needs."""

import re
from dataclasses import dataclass
from typing import Self

from . import process, tools
from .errors import BenchError

ADVICE = "leave out --ffmpeg to use that of scripts/new-ffmpeg"


@dataclass(frozen=True)
class FFmpeg:
    """One FFmpeg program."""

    path: str

    @classmethod
    def find(cls, named: str | None) -> Self:
        """The named FFmpeg, or else that of scripts/new-ffmpeg, which has every peer and metric."""
        if named:
            return cls(named)
        return cls(process.run(tools.ROOT / "scripts/new-ffmpeg").stdout.strip())

    @classmethod
    def system(cls) -> Self:
        """The system's FFmpeg, which has the libraries that Reelmill links."""
        return cls(tools.program("ffmpeg"))

    def command(self, *words: process.Word) -> list[process.Word]:
        """A command line that asks nothing and replaces its output."""
        return [self.path, "-nostdin", "-hide_banner", "-y", *words]

    def run(self, *words: process.Word) -> str:
        """Runs FFmpeg, and returns its standard output followed by its log."""
        done = process.run(*self.command(*words))
        return done.stdout + done.stderr

    def require_encoder(self, name: str, pixel_format: str = "yuv420p") -> None:
        """Also checks the pixel format, since FFmpeg would convert to another without failing."""
        manual = self.run("-h", f"encoder={name}")
        formats = re.search(r"Supported pixel formats: (.*)", manual)
        if not formats:
            raise BenchError(f"{self.path} has no encoder {name}; {ADVICE}")
        if pixel_format not in formats[1].split():
            raise BenchError(f"the {name} in {self.path} cannot encode {pixel_format}")

    def require_filter(self, name: str) -> None:
        if f"Filter {name}\n" not in self.run("-h", f"filter={name}"):
            raise BenchError(f"{self.path} has no filter {name}; {ADVICE}")
