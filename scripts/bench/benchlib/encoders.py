"""The command lines of Reelmill and its peers. A new peer is one more entry in `PEERS`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from . import process
from .clips import PIXEL_FORMATS
from .errors import BenchError
from .ffmpeg import FFmpeg

REELMILL = "reelmill"

# Each of our presets, and the x265 preset that it is measured against.
X265_PRESETS = {
    "fastest": "ultrafast",
    "fast": "veryfast",
    "medium": "medium",
    "slow": "slow",
    "slower": "veryslow",
}


@dataclass(frozen=True)
class Peer:
    """Another encoder, as a library in FFmpeg. All but stock x265 are tuned for PSNR."""

    title: str
    library: str
    suffix: str
    # From a preset, a CRF on x265's scale and a number of threads, to FFmpeg's options.
    options: Callable[[str, int, int], str]


def _stock_x265(preset: str, crf: int, threads: int) -> str:
    # Wavefronts cost bits, and gain nothing on one thread. `info=0` leaves out the SEI message
    # that lists the settings.
    pools = f"pools={threads}" if threads > 1 else "pools=none:frame-threads=1:wpp=0"
    return f"-preset {preset} -crf {crf} -x265-params info=0:{pools}"


def _x265(preset: str, crf: int, threads: int) -> str:
    return f"-tune psnr {_stock_x265(preset, crf, threads)}"


def _svt_av1(preset: str, crf: int, threads: int) -> str:
    # Its CRF goes up to 63, and this line covers about the same qualities. Tune 1 is PSNR.
    params = f"tune=1:keyint=250:lp={threads}"
    return f"-preset {preset} -crf {2 * crf - 16} -svtav1-params {params}"


def _kvazaar(preset: str, crf: int, threads: int) -> str:
    # It has no CRF, so it gets a fixed QP, and a bit rate of 0 to turn rate control off.
    pool = f"threads={threads}" if threads > 1 else "threads=0,owf=0,wpp=0"
    params = f"preset={preset},qp={crf - 1},period=256,info=0,{pool}"
    return f"-b:v 0 -kvazaar-params {params}"


PEERS = {
    "x265": Peer("x265", "libx265", ".hevc", _x265),
    "x265-stock": Peer("Stock x265", "libx265", ".hevc", _stock_x265),
    "svt-av1": Peer("SVT-AV1", "libsvtav1", ".ivf", _svt_av1),
    "kvazaar": Peer("Kvazaar", "libkvazaar", ".hevc", _kvazaar),
}


@dataclass(frozen=True)
class Programs:
    """The two programs that all encoders run in."""

    reelmill: Path
    ffmpeg: FFmpeg


@dataclass(frozen=True)
class Encoder:
    """Reelmill or a peer, at one preset. `flags` go to `reelmill encode` or to FFmpeg."""

    name: str
    preset: str
    flags: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads `NAME:PRESET`, which flags may follow after a space."""
        names = [REELMILL, *PEERS]
        found = re.fullmatch(r"([^:]+):(\S+) *(.*)", text)
        if not found or found[1] not in names:
            raise BenchError(
                f"{text!r} is no encoder: write NAME:PRESET, "
                f"where NAME is one of {', '.join(names)}"
            )
        return cls(found[1], found[2], found[3])

    @property
    def title(self) -> str:
        return PEERS[self.name].title if self.name in PEERS else "Reelmill"

    @property
    def settings(self) -> str:
        return f"{self.preset} {self.flags}".strip()

    @property
    def is_research(self) -> bool:
        """Whether it writes a research stream, which only `reelmill decode` reads."""
        scheme = re.search(r"--mv-scheme[ =](\S+)", self.flags)
        return scheme is not None and scheme[1] != "hevc"

    @property
    def suffix(self) -> str:
        if self.name in PEERS:
            return PEERS[self.name].suffix
        return ".rmx" if self.is_research else ".hevc"

    def require(self, ffmpeg: FFmpeg, depth: int) -> None:
        """Fails if this is a peer that FFmpeg lacks, or lacks at that bit depth."""
        if self.name in PEERS:
            ffmpeg.require_encoder(PEERS[self.name].library, PIXEL_FORMATS[depth])

    def encode(
        self, programs: Programs, source: Path, stream: Path, *, crf: int, threads: int
    ) -> process.Cost:
        """Encodes `source` to `stream`, whose name must end in `self.suffix`."""
        if peer := PEERS.get(self.name):
            options = f"-c:v {peer.library} {peer.options(self.preset, crf, threads)}"
            words = f"{options} {self.flags}".split()
            return process.timed(*programs.ffmpeg.command("-i", source, *words, stream))
        options = f"--overwrite --preset {self.preset} --crf {crf} --threads {threads}"
        # As the peers, it is set for PSNR unless its flags say otherwise.
        tune = "" if "--tune" in self.flags else "--tune psnr"
        words = f"{options} {tune} {self.flags}".split()
        return process.timed(programs.reelmill, "encode", source, stream, *words)
