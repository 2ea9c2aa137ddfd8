"""The dashboard's player, in headless Chromium, which has H.264 and neither HEVC nor AC-3."""

import pytest
import test_dashboard
from conftest import eventually, run
from selenium.webdriver.support.select import Select
from test_players import CUE, LADDER, film

MARKUP = "<img src=x onerror=alert(1)> & ü"

browser = test_dashboard.browser


def video(browser, expression):
    script = (
        f"const video = document.querySelector('#player video'); return {expression}"
    )
    return browser.execute_script(script)


def until(browser, condition):
    eventually(lambda: video(browser, f"video && ({condition})"))


def play(browser):
    video(browser, "void (video.muted = true, video.play())")


def menu(browser, name):
    return Select(browser.find(f"#player [name={name}]"))


def fetched(browser):
    script = "return performance.getEntriesByType('resource').map(one => one.name)"
    return [url.rpartition("/")[2] for url in browser.execute_script(script)]


@pytest.fixture
def show(cluster, browser):
    """Runs a job, and opens its page."""
    cluster.serve()
    cluster.worker("one")
    browser.sign_in(cluster.url)
    browser.shows("#jobs", "No jobs")

    def show(source, **fields):
        job = cluster.wait(cluster.submit(source, **fields))
        assert job["state"] == "succeeded", job["error"]
        browser.get(f"{cluster.url}/#/jobs/{job['id']}")
        browser.shows(".ids", job["id"])
        browser.execute_script("performance.clearResourceTimings()")
        return job["id"]

    return show


def test_package_plays_with_the_chosen_rendition_audio_and_subtitles(
    cluster, browser, show
):
    source = film(cluster.folder, title=MARKUP)
    for container in ("hls", "dash"):
        job = show(source, container=container, chunk_seconds=2, **LADDER)
        until(browser, "video.videoHeight === 96")
        offered = [
            (option.text, option.is_enabled())
            for option in menu(browser, "rendition").options
        ]
        assert offered == [
            ("96p · HEVC (not in this browser)", False),
            ("48p · HEVC (not in this browser)", False),
            ("96p · H.264", True),
            ("48p · H.264", True),
        ]

        video(browser, "video.currentTime = 4.5")
        menu(browser, "rendition").select_by_visible_text("48p · H.264")
        (german,) = [
            option
            for option in menu(browser, "audio").options
            if option.is_enabled() and option.text.startswith(MARKUP)
        ]
        german.click()
        eventually(lambda: "audio2-aac-3.m4s" in fetched(browser))
        menu(browser, "subtitles").select_by_index(1)
        until(browser, "video.videoHeight === 48 && !video.seeking")
        until(browser, "video.textTracks[0].activeCues?.length")
        shown = "video.textTracks[0].activeCues[0].getCueAsHTML().textContent"
        assert video(browser, shown) == CUE

        # The page refreshes twice, and leaves the player alone.
        browser.execute_script("performance.clearResourceTimings()")
        eventually(lambda job=job: fetched(browser).count(job) >= 2)
        assert video(browser, "video.currentTime") == 4.5
        play(browser)
        until(browser, "video.ended")
        assert video(browser, "video.currentTime") == pytest.approx(6, abs=0.2)
    browser.look("player")


def test_long_package_is_buffered_only_around_the_playhead(cluster, browser, show):
    source = cluster.folder / "long.mp4"
    options = "-v error -f lavfi -i testsrc2=s=64x48:r=1:d=200 -preset ultrafast"
    run("ffmpeg", *options.split(), source)
    show(source, container="hls", codec="h264", chunk_seconds=10)
    buffered = "Array.from(video.buffered, (_, at) => [video.buffered.start(at), video.buffered.end(at)])"
    until(browser, "video.readyState >= 2")
    assert video(browser, buffered) == [[0, 10]]
    # Out of the buffer, twice within it, and back.
    for time, kept in (
        (105, [100, 140]),
        (135, [100, 170]),
        (165, [130, 200]),
        (15, [10, 50]),
    ):
        video(browser, f"video.currentTime = {time}")
        eventually(lambda kept=kept: video(browser, buffered) == [kept])


def test_file_plays_and_a_missing_codec_is_explained(cluster, browser, show):
    source = cluster.folder / "ac3.mp4"
    options = "-v error -f lavfi -i testsrc2=s=160x96 -f lavfi -i sine -t 1 -preset ultrafast -c:a ac3"
    run("ffmpeg", *options.split(), source)
    for container in ("mp4", "mkv"):
        show(source, container=container, codec="h264")
        until(browser, "video.videoHeight === 96")
        assert "cannot play AC-3. There is no sound" in browser.text("#player")
        play(browser)
        until(browser, "video.ended")
    for container, remedy in (("mp4", "h264"), ("hls", "hevc,h264")):
        show(source, container=container)
        browser.shows("#player", "This browser cannot play HEVC")
        assert browser.text("#player code") == remedy
        assert video(browser, "video.hidden")
