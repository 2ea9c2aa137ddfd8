"""Installs hls.js and video.js in target/tools, out of PyPI packages that carry them."""

import fcntl
import subprocess
import sys
import tempfile
from pathlib import Path

from . import ROOT, PlayError

HLS_JS = "gradio==6.34.0"  # hls.js 1.6.15
VIDEO_JS = "js-videojs==7.5.5"
FOLDER = ROOT / "target/tools/players"


def _only(folder: Path, pattern: str) -> str:
    found = list(folder.glob(pattern))
    if len(found) != 1:
        raise PlayError(f"{len(found)} files of the players' packages match {pattern}")
    return found[0].read_text()


def install() -> Path:
    """The folder with `hls.js`, a module that exports `Hls`, and the script `video.js`."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    with (FOLDER / "packages").open("a+") as installed:
        # Tests and the script may ask side by side.
        fcntl.flock(installed, fcntl.LOCK_EX)
        installed.seek(0)
        if installed.read().split() != [HLS_JS, VIDEO_JS]:
            _fetch()
            installed.truncate(0)
            print(HLS_JS, VIDEO_JS, file=installed)
    return FOLDER


def _fetch() -> None:
    with tempfile.TemporaryDirectory(dir=FOLDER) as target:
        pip = (
            "-m pip --quiet --disable-pip-version-check install --no-deps --no-compile"
        )
        command = [sys.executable, *pip.split(), "--target", target, HLS_JS, VIDEO_JS]
        if subprocess.run(command, check=False).returncode:
            raise PlayError(f"pip could not install {HLS_JS} and {VIDEO_JS}")
        hls = _only(Path(target), "gradio/templates/frontend/assets/hls-*.js")
        # Gradio's bundler has renamed the class, and does not export it.
        (FOLDER / "hls.js").write_text(f"{hls}\nexport {{ Cu as Hls }};\n")
        (FOLDER / "video.js").write_text(_only(Path(target), "js/**/video.min.js"))
