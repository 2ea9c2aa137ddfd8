"""Encodes a clip with several encoders at four CRFs, and compares them at equal quality."""

import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from . import clips, process, quality
from .curves import Curve, cost_ratio
from .encoders import Encoder, Programs
from .quality import METRICS

CRFS = (22, 27, 32, 37)


@dataclass(frozen=True)
class Point:
    """One encode. `seconds` is CPU time with one thread, and wall time with more."""

    stream_bytes: int
    seconds: float
    peak_bytes: int
    scores: dict[str, float]


@dataclass(frozen=True)
class Method:
    """How clips are encoded and scored."""

    programs: Programs
    frames: int
    depth: int
    threads: int
    # Keys of `METRICS`. Time is compared at equal quality by the first.
    metrics: Sequence[str]
    # How many encodes run at once.
    jobs: int

    def require(self, encoders: Sequence[Encoder]) -> None:
        """Fails if FFmpeg lacks a peer or a metric, before any time is spent on encodes."""
        for encoder in encoders:
            encoder.require(self.programs.ffmpeg, self.depth)
        for name in self.metrics:
            self.programs.ffmpeg.require_filter(METRICS[name].ffmpeg_filter)
            METRICS[name].prepare()

    def measure(
        self, clip: Path, encoders: Sequence[Encoder]
    ) -> dict[Encoder, list[Point]]:
        """Each encoder's points. They take turns, so a drift in the machine's speed hits all."""
        points: dict[Encoder, list[Point]] = {encoder: [] for encoder in encoders}
        with tempfile.TemporaryDirectory() as folder:
            source = clips.standard_y4m(
                self.programs.ffmpeg,
                clip,
                Path(folder, "source.y4m"),
                frames=self.frames,
                depth=self.depth,
            )
            runs = [(encoder, crf) for crf in CRFS for encoder in points]
            with ThreadPoolExecutor(self.jobs) as pool:
                results = pool.map(lambda run: self._point(source, *run), runs)
                for (encoder, _), point in zip(runs, results, strict=True):
                    points[encoder].append(point)
        return points

    def _point(self, source: clips.Y4m, encoder: Encoder, crf: int) -> Point:
        with tempfile.TemporaryDirectory() as folder:
            stream = playable = Path(folder, f"{encoder.name}-{crf}{encoder.suffix}")
            cost = encoder.encode(
                self.programs, source.path, stream, crf=crf, threads=self.threads
            )
            if encoder.is_research:
                playable = stream.with_suffix(".y4m")
                process.run(self.programs.reelmill, "decode", stream, playable)
            pair = quality.Pair(
                self.programs.ffmpeg, playable, source.path, source.frames
            )
            return Point(
                stream.stat().st_size,
                cost.cpu_seconds if self.threads == 1 else cost.wall_seconds,
                cost.peak_bytes,
                {name: METRICS[name].score(pair) for name in self.metrics},
            )


def _ratio(
    test: list[Point], anchor: list[Point], metric: str, cost: Callable[[Point], float]
) -> float | None:
    def curve(points: list[Point]) -> Curve:
        scale = METRICS[metric].scale
        return Curve((scale(point.scores[metric]), cost(point)) for point in points)

    return cost_ratio(curve(test), curve(anchor))


def bits_ratio(test: list[Point], anchor: list[Point], metric: str) -> float | None:
    """`test`'s bits over `anchor`'s at equal quality, or `None` if they share too little."""
    return _ratio(test, anchor, metric, lambda point: point.stream_bytes)


def time_ratio(test: list[Point], anchor: list[Point], metric: str) -> float | None:
    """`test`'s time over `anchor`'s at equal quality, or `None` if they share too little."""
    return _ratio(test, anchor, metric, lambda point: point.seconds)
