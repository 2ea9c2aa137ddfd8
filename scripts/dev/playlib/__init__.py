"""Plays video in real browsers, for scripts/dev/play and the tests. It needs no WebDriver.

browsers  starts headless Chromium or Firefox, cut off from the network
players   installs hls.js and video.js
site      the web server on loopback that the browser's page comes from
tab       calls the functions of that page, whose files are in page/
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


class PlayError(Exception):
    """A fault of the browser, the tools or the page's script."""
