"""Starts a headless browser with a fresh profile, which reaches nothing but loopback.

Background services are switched off. Whatever still calls out goes to the page's own server as its
proxy, and is refused there.
"""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from . import ROOT, PlayError

PROGRAMS = {"chromium": ["chromium"], "firefox": ["firefox-esr", "firefox"]}

CHROMIUM_FLAGS = [
    "--headless=new",
    # Chromium's sandbox refuses to run as root, as CI does.
    "--no-sandbox",
    "--no-first-run",
    "--autoplay-policy=no-user-gesture-required",
    "--disable-audio-output",
    "--disable-background-networking",
    "--disable-breakpad",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-extensions",
    "--disable-gpu",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

FIREFOX_OFF = """
    app.normandy.enabled app.update.auto browser.aboutwelcome.enabled browser.newtab.preload
    browser.newtabpage.enabled browser.preonboarding.enabled browser.region.update.enabled
    browser.safebrowsing.downloads.enabled browser.safebrowsing.malware.enabled
    browser.safebrowsing.phishing.enabled browser.safebrowsing.update.enabled browser.search.update
    browser.shell.checkDefaultBrowser datareporting.healthreport.uploadEnabled
    datareporting.policy.dataSubmissionEnabled datareporting.usage.uploadEnabled
    dom.ipc.processPrelaunch.enabled dom.push.connection.enabled extensions.blocklist.enabled
    extensions.getAddons.cache.enabled extensions.systemAddon.update.enabled
    extensions.update.enabled media.gmp-manager.updateEnabled
    media.suspend-background-video.enabled network.captive-portal-service.enabled
    network.connectivity-service.enabled network.proxy.allow_bypass network.proxy.failover_direct
    toolkit.telemetry.enabled toolkit.telemetry.unified
"""
FIREFOX_PREFERENCES: dict[str, bool | int | str] = {
    **dict.fromkeys(FIREFOX_OFF.split(), False),
    "browser.startup.homepage_override.mstone": "ignore",
    "media.autoplay.default": 0,  # Allowed
    "media.volume_scale": "0.0",
    "network.dns.disabled": True,
    "network.proxy.type": 1,  # As set by hand
    "network.trr.mode": 5,  # No DNS over HTTPS
    "termsofuse.bypassNotification": True,
}


def _program(browser: str) -> str:
    """The browser's path. If it is missing, scripts/install-deps is tried first."""

    def find() -> str | None:
        return next(filter(None, map(shutil.which, PROGRAMS[browser])), None)

    if not find():
        subprocess.run([ROOT / "scripts/install-deps", "--operations"], check=False)
    if path := find():
        return path
    raise PlayError(f"{browser} is not installed")


def _arguments(browser: str, profile: Path, port: int) -> list[str]:
    if browser == "chromium":
        proxy = f"--proxy-server=127.0.0.1:{port}"
        return [*CHROMIUM_FLAGS, proxy, f"--user-data-dir={profile}"]
    preferences = dict(FIREFOX_PREFERENCES)
    for scheme in ("http", "ssl"):
        preferences[f"network.proxy.{scheme}"] = "127.0.0.1"
        preferences[f"network.proxy.{scheme}_port"] = port
    (profile / "user.js").write_text(
        "".join(
            f'user_pref("{name}", {json.dumps(value)});\n'
            for name, value in preferences.items()
        )
    )
    return ["--headless", "--no-remote", "--profile", str(profile)]


@contextmanager
def start(browser: str, port: int) -> Iterator[subprocess.Popen[bytes]]:
    """Runs the browser on the first page of the server at that port of 127.0.0.1."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        profile = Path(home, "profile")
        profile.mkdir()
        arguments = _arguments(browser, profile, port)
        process = subprocess.Popen(
            [_program(browser), *arguments, f"http://127.0.0.1:{port}/"],
            env={"PATH": os.environ["PATH"], "HOME": home, "TMPDIR": home},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
