"""Scores an encoded video against its source. A new metric is one more entry in `METRICS`."""

import math
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from . import process, tools
from .errors import BenchError
from .ffmpeg import FFmpeg

# Gives both videos the same clock and colour tags, so that FFmpeg pairs their frames by number
# and converts nothing.
SAME_TAGS = (
    "settb=1/30,setpts=N,"
    "setparams=range=tv:colorspace=bt709:color_primaries=bt709:color_trc=bt709"
)
# A plane without any error has an infinite PSNR, and counts as this.
MAX_PSNR = 70.0


@dataclass(frozen=True)
class Pair:
    """An encoded video and its source."""

    ffmpeg: FFmpeg
    encoded: Path
    source: Path
    # How many frames both must have, if that is known.
    frames: int | None = None
    # FFmpeg filters that bring the two to the same size.
    encoded_filter: str = "null"
    source_filter: str = "null"

    def filter(self, graph: str, *output: process.Word) -> str:
        """What FFmpeg prints for a filter graph that reads `[encoded]` and `[source]`."""
        inputs = (
            f"[0:v]{self.encoded_filter},{SAME_TAGS}[encoded];"
            f"[1:v]{self.source_filter},{SAME_TAGS}[source];"
        )
        # One thread, because a timed encode may be running on another core.
        return self.ffmpeg.run(
            *("-threads", "1", "-i", self.encoded, "-threads", "1", "-i", self.source),
            *("-filter_complex_threads", "1", "-filter_complex", inputs + graph),
            *("-an", "-fps_mode", "passthrough", *output),
        )

    def run(self, graph: str) -> str:
        """As `filter`, for a graph that only measures, and passes on every frame."""
        log = self.filter(graph, "-f", "null", "-")
        compared = int(re.findall(r"frame= *(\d+)", log)[-1])
        if self.frames not in (None, compared):
            raise BenchError(
                f"{self.encoded.name} decodes to {compared} frames, not {self.frames}"
            )
        return log


def psnr(pair: Pair) -> float:
    """(6Y + U + V) / 8 in dB, each plane's from its mean squared error over the whole video."""
    log = pair.run("[encoded][source]psnr=shortest=1")
    planes = re.findall(r"PSNR y:(\S+) u:(\S+) v:(\S+)", log)[-1]
    y, u, v = (min(float(plane), MAX_PSNR) for plane in planes)
    return (6 * y + u + v) / 8


def vmaf(pair: Pair) -> float:
    """The mean VMAF of every third frame, with libvmaf's default model."""
    log = pair.run("[encoded][source]libvmaf=shortest=1:n_subsample=3")
    return float(re.findall(r"VMAF score: (\S+)", log)[-1])


def xpsnr(pair: Pair) -> float:
    """(4Y + U + V) / 6 in dB."""
    log = pair.run("[source][encoded]xpsnr=shortest=1")
    planes = re.findall(r"XPSNR +y: (\S+) +u: (\S+) +v: (\S+)", log)[-1]
    y, u, v = (min(float(plane), MAX_PSNR) for plane in planes)
    return (4 * y + u + v) / 6


@cache
def _ssimulacra2_program() -> Path:
    folder = tools.target_folder() / "tools/ssimulacra2"
    process.run(
        *(tools.program("cargo"), "build", "--release", "--locked"),
        *("--target-dir", folder),
        cwd=tools.ROOT / "scripts/bench/ssimulacra2",
    )
    return folder / "release/ssimulacra2"


def ssimulacra2(pair: Pair) -> float:
    """The mean of every seventh frame, a step that falls on all temporal layers in turn."""
    rgb = (
        "select='eq(mod(n,7),3)',"
        "scale=flags=bilinear+accurate_rnd+full_chroma_int,format=rgb24"
    )
    graph = f"[source]{rgb}[upper];[encoded]{rgb}[lower];[upper][lower]vstack"
    with tempfile.NamedTemporaryFile() as pictures:
        log = pair.filter(graph, "-f", "rawvideo", pictures.name)
        width, both_heights = re.findall(r"rgb24.*?, (\d+)x(\d+)", log)[-1]
        size = f"{width}x{int(both_heights) // 2}"
        return float(process.run(_ssimulacra2_program(), pictures.name, size).stdout)


def luma_xpsnr_by_frame(pair: Pair) -> list[float]:
    """The XPSNR of each frame's luma, in dB."""
    log = pair.run("[source][encoded]xpsnr=stats_file=-")
    return [float(value) for value in re.findall(r"n: *\d+ +XPSNR [yY]: *(\S+)", log)]


def mean_xpsnr(frames: list[float]) -> float:
    """Averages XPSNR as FFmpeg's filter does: over the square roots of the frames' errors."""
    mean = sum(math.pow(10, -value / 20) for value in frames) / len(frames)
    return -20 * math.log10(mean) if mean else math.inf


@dataclass(frozen=True)
class Metric:
    """A measure of quality, in which more is better."""

    title: str
    ffmpeg_filter: str
    score: Callable[[Pair], float]
    # Maps a score to the scale on which curves are interpolated. That works best where the
    # logarithm of the bit rate is nearly a straight line.
    scale: Callable[[float], float] = lambda score: score
    # Builds what it needs, so that this does not run beside a timed encode.
    prepare: Callable[[], object] = lambda: None


METRICS = {
    "psnr": Metric("PSNR", "psnr", psnr),
    # VMAF flattens as it nears 100, so its scale is the logarithm of what it lacks.
    "vmaf": Metric("VMAF", "libvmaf", vmaf, lambda score: -math.log(101 - score)),
    "xpsnr": Metric("XPSNR", "xpsnr", xpsnr),
    "ssimulacra2": Metric(
        "SSIMULACRA2", "vstack", ssimulacra2, prepare=_ssimulacra2_program
    ),
}
