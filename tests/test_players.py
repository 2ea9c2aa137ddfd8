"""Packages in real players and browsers, on a page of another origin than the coordinator's."""

import subprocess
import sys
import tarfile
from urllib.parse import urljoin

import pytest
from conftest import ROOT, Cluster, run, stop

from playlib.tab import open_tab

CUE = "a < b & c"
VIDEO_CODECS = {"chromium": "avc1", "firefox": "hvc1"}
LADDER = {"codec": "hevc,h264", "ladder": [96, 48]}


def film(folder, seconds=6, title="Deutsch"):
    """Has English AAC, German 5.1 AC-3 with that title, and a French cue from 4 s to 5 s."""
    (folder / "cue.srt").write_text(f"1\n00:00:04,000 --> 00:00:05,000\n{CUE}\n")
    options = f"""-v error -y -f lavfi -i testsrc2=s=160x96:r=10 -f lavfi -i sine=r=48000 -i cue.srt
        -t {seconds} -map 0 -map 1 -map 1 -map 2 -preset ultrafast -c:s copy -disposition:s:0 0
        -c:a:0 aac -ac:a:0 2 -metadata:s:a:0 language=eng -metadata:s:s:0 language=fre
        -c:a:1 ac3 -ac:a:1 6 -metadata:s:a:1 language=ger -metadata:s:a:1"""
    run("ffmpeg", *options.split(), f"title={title}", "film.mkv", cwd=folder)
    return folder / "film.mkv"


@pytest.fixture(scope="module")
def tabs():
    with open_tab("chromium") as chromium, open_tab("firefox") as firefox:
        yield {"chromium": chromium, "firefox": firefox}


@pytest.fixture(scope="module")
def play_urls(tabs, tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("players"))
    try:
        cluster.serve("--allow-origin " + ",".join(tab.origin for tab in tabs.values()))
        cluster.worker("one")
        source, urls = film(cluster.folder), {}
        for container in ("hls", "dash"):
            job = cluster.wait(cluster.submit(source, container=container, **LADDER))
            assert job["state"] == "succeeded", job["error"]
            link = cluster.call(f"/v1/jobs/{job['id']}/link", {})
            urls[container] = urljoin(cluster.url, link["play_url"])
        yield urls
    finally:
        for process in reversed(cluster.processes):
            stop(process)


def assert_played(found, seconds):
    assert found["errors"] + found["holes"] + found["stalls"] == []
    assert found["ended"]
    assert found["seconds"] == pytest.approx(seconds, abs=0.25)


def families(found):
    return {codec[:4] for codec in found["codecs"]}


@pytest.mark.parametrize("browser", VIDEO_CODECS)
def test_hls_js_seeks_switches_and_shows_a_cue_to_the_end(tabs, play_urls, browser):
    tab = tabs[browser]
    assert tab.call("open", "hls.js", play_urls["hls"])["errors"] == []
    for height, time in ((48, 1.5), (96, 2.5)):
        # The seek drops the pictures that the browser has decoded ahead.
        tab.call("chooseHeight", height)
        tab.call("seek", time)
        assert tab.call("play", time + 0.5)["height"] == height
    assert tab.call("chooseAudio", "de").startswith("audio2-aac-")
    assert tab.call("seek", 4.5)["seconds"] == pytest.approx(4.5, abs=0.01)
    (cue,) = tab.call("chooseSubtitles", "fr")
    assert cue["text"] == CUE
    assert (cue["start"], cue["end"]) == pytest.approx((4, 5), abs=0.05)
    found = tab.call("play")
    assert_played(found, 6)
    assert families(found) == {VIDEO_CODECS[browser], "mp4a"}


@pytest.mark.parametrize("browser", VIDEO_CODECS)
def test_video_js_plays_dash_to_the_end(tabs, play_urls, browser):
    tabs[browser].call("open", "video.js", play_urls["dash"], 2)
    found = tabs[browser].call("play")
    assert_played(found, 6)
    assert families(found) == {VIDEO_CODECS[browser], "mp4a"}


@pytest.mark.parametrize("archive", ["30-1-output", "31-1-output"])
def test_dashboard_plays_the_packages_of_a_release(tabs, tmp_path, archive):
    (path,) = ROOT.glob(f"tests/releases/e22688f/store/jobs/*/{archive}")
    with tarfile.open(path) as package:
        package.extractall(tmp_path)
        manifest = tmp_path / package.getnames()[-1]
    tab = tabs["firefox"]
    tab.call("open", "dashboard", tab.publish(manifest))
    found = tab.call("play")
    assert_played(found, 2)
    assert found["height"] == 48


def test_dashboard_plays_mixed_and_short_audio_as_a_release_wrote_it(tabs, tmp_path):
    for name, source in (
        ("48p", "testsrc2=s=64x48:r=2:d=20 -preset ultrafast -g 10"),
        ("audio1", "sine=d=1 -c:a ac3"),
        ("audio2", "sine=d=1 -c:a aac"),
    ):
        options = f"""-v error -f lavfi -i {source} -hls_segment_type fmp4 -hls_list_size 0
            -hls_fmp4_init_filename {name}-init.mp4 {name}.m3u8"""
        run("ffmpeg", *options.split(), cwd=tmp_path)
    (tmp_path / "master.m3u8").write_text("""#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="audio",NAME="one",DEFAULT=YES,URI="audio1.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="audio",NAME="two",DEFAULT=NO,URI="audio2.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=99000,CODECS="avc1.42c00a,ac-3,mp4a.40.2",RESOLUTION=64x48,AUDIO="audio"
48p.m3u8
""")
    tab = tabs["chromium"]
    tab.call("open", "dashboard", tab.publish(tmp_path / "master.m3u8"), 8)
    found = tab.call("play")
    assert_played(found, 20)
    assert families(found) == {"avc1", "mp4a"}


def test_play_script_passes_a_whole_package_and_fails_one_with_a_gap(tmp_path):
    options = """-v error -f lavfi -i testsrc2=s=160x96:r=10:d=3 -preset ultrafast -g 10
        -hls_time 1 -hls_segment_type fmp4 -hls_playlist_type vod master.m3u8"""
    run("ffmpeg", *options.split(), cwd=tmp_path)
    whole = (tmp_path / "master.m3u8").read_text()
    gap = whole.replace("#EXTINF:1.000000,\nmaster1.m4s\n", "")
    (tmp_path / "gap.m3u8").write_text(gap)
    command = [sys.executable, ROOT / "scripts/dev/play", "--browser", "chromium"]
    done = subprocess.run(
        [*command, ".", "gap.m3u8"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1, done.stderr
    assert "ok   master.m3u8" in done.stdout and "FAIL gap.m3u8" in done.stdout
    assert "hole: 1.000 to 2.000 s" in done.stdout
