"""Turns clips into 4:2:0 Y4M, so that an encoder's time includes no decoding."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .errors import BenchError
from .ffmpeg import FFmpeg

PIXEL_FORMATS = {8: "yuv420p", 10: "yuv420p10le"}
FRAME_MARKER = b"FRAME\n"


@dataclass(frozen=True)
class Y4m:
    """A Y4M file, how many frames it has, and the size of one frame's samples."""

    path: Path
    frames: int
    frame_bytes: int

    def read_frames(self) -> Iterator[bytes]:
        """The samples of each frame."""
        with self.path.open("rb") as file:
            file.readline()
            while file.readline():
                yield file.read(self.frame_bytes)


def _convert(
    ffmpeg: FFmpeg, clip: Path, path: Path, options: str, frames: int | None, depth: int
) -> Y4m:
    options += f" -pix_fmt {PIXEL_FORMATS[depth]} -strict -1"
    options += f" -frames:v {frames}" if frames else ""
    source = ("-v", "error", "-noautorotate", "-i", clip, "-map", "0:v:0")
    try:
        ffmpeg.run(*source, *options.split(), path)
    except BenchError as error:
        raise BenchError(f"cannot read video from {clip}\n{error}") from error
    with path.open("rb") as file:
        header = file.readline()
    if path.stat().st_size == len(header):
        raise BenchError(f"{clip} has no frame that FFmpeg can decode")
    fields = {field[:1]: field[1:] for field in header.split()}
    width, height = int(fields[b"W"]), int(fields[b"H"])
    samples = width * height + 2 * ((width + 1) // 2) * ((height + 1) // 2)
    frame_bytes = samples * (1 if depth == 8 else 2)
    count = (path.stat().st_size - len(header)) // (len(FRAME_MARKER) + frame_bytes)
    return Y4m(path, count, frame_bytes)


def plain_y4m(
    ffmpeg: FFmpeg,
    clip: Path,
    path: Path,
    *,
    frames: int | None = None,
    filters: str = "null",
) -> Y4m:
    """The first `frames` of a clip in 8 bits, at its own size and frame rate."""
    options = f"-vf {filters} -fps_mode passthrough"
    return _convert(ffmpeg, clip, path, options, frames, 8)


def standard_y4m(
    ffmpeg: FFmpeg,
    clip: Path,
    path: Path,
    *,
    frames: int,
    depth: int,
    height: int | None = None,
) -> Y4m:
    """The first `frames` of a clip, in a form that every encoder takes alike.

    It has limited range, square pixels and 30 frames a second. It is scaled to `height`, if
    there is one, and then cropped to a multiple of 8.
    """
    filters = [
        f"scale=-2:{height}" if height else "null",
        "crop=trunc(iw/8)*8:trunc(ih/8)*8:0:0",
        f"scale=out_range=tv,format={PIXEL_FORMATS[depth]}",
        "setsar=1,settb=1/30,setpts=N",
    ]
    return _convert(ffmpeg, clip, path, f"-vf {','.join(filters)} -r 30", frames, depth)
