"""The dashboard, in headless Chromium."""

import functools
import http.server
import re
import shutil
import threading

import pytest
from conftest import HTTP, ROOT, TOKEN, eventually, run
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

NASTY = '<img src=x onerror=alert(1)> & "ü".mp4'


class Browser(webdriver.Chrome):
    def find(self, selector):
        return eventually(
            lambda: [
                one
                for one in self.find_elements(By.CSS_SELECTOR, selector)
                if one.is_displayed()
            ]
        )[0]

    def count(self, selector):
        return self.execute_script(
            "return document.querySelectorAll(arguments[0]).length", selector
        )

    def text(self, selector):
        return self.execute_script(
            "return document.querySelector(arguments[0])?.innerText ?? ''", selector
        )

    def shows(self, selector, text):
        return eventually(lambda: text in self.text(selector))

    def value(self, selector):
        return self.find(selector).get_property("value")

    def choose(self, **values):
        for name, value in values.items():
            Select(self.find(f"[name={name}]")).select_by_value(value)

    def press(self, *keys):
        ActionChains(self).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(40):
            if self.execute_script(
                "return document.activeElement.matches(arguments[0])", selector
            ):
                return
            self.press(Keys.TAB)
        pytest.fail(f"the keyboard does not reach {selector}")

    def sign_in(self, url):
        self.get(url)
        self.find("#token [type=password]").send_keys(TOKEN, Keys.ENTER)

    def look(self, name):
        """Leaves screenshots of a desk and of a phone. Neither may need scrolling sideways."""
        folder = ROOT / "target/screenshots"
        folder.mkdir(parents=True, exist_ok=True)
        for device, width, scheme in (("phone", 380, "dark"), ("desk", 1200, "light")):
            self.execute_cdp_cmd(
                "Emulation.setEmulatedMedia",
                {"features": [{"name": "prefers-color-scheme", "value": scheme}]},
            )
            height = 400
            for _ in range(2):
                self.execute_cdp_cmd(
                    "Emulation.setDeviceMetricsOverride",
                    {
                        "width": width,
                        "height": height,
                        "deviceScaleFactor": 1,
                        "mobile": False,
                    },
                )
                height = min(
                    3000,
                    self.execute_script("return document.documentElement.scrollHeight"),
                )
            self.save_screenshot(folder / f"{name}-{device}.png")
            assert (
                self.execute_script("return document.documentElement.scrollWidth")
                <= width
            )
            red = int(
                self.find("body")
                .value_of_css_property("background-color")[5:]
                .split(",")[0]
            )
            assert (red < 64) == (scheme == "dark")


@pytest.fixture
def browser(cluster):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        "headless=new",
        "no-sandbox",
        "no-proxy-server",
        "disable-background-networking",
        "disable-component-update",
        "hide-scrollbars",
        "window-size=1200,900",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option(
        "prefs", {"download.default_directory": str(cluster.folder / "downloads")}
    )
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Browser(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        yield browser
        # A script's error, and whatever the page's policy kept it from loading.
        assert [
            entry
            for entry in browser.get_log("browser")
            if entry["source"] != "network"
        ] == []


def test_job_goes_from_the_form_to_its_download_by_keyboard(cluster, browser):
    cluster.serve()
    browser.get(cluster.url)
    browser.find("#token [type=password]").send_keys("wrong", Keys.ENTER)
    # A closed dialog gives its hidden text too, so this waits until it is open again.
    browser.find("#token [role=alert]")
    browser.shows("#token", "refused")
    browser.press(TOKEN, Keys.ENTER)
    browser.shows("#workers", "No worker")

    browser.tab_to("[type=file]")
    browser.switch_to.active_element.send_keys(
        str(cluster.video(NASTY, size="318x180"))
    )
    browser.tab_to("[name=amount]")
    browser.press("99", Keys.ENTER)
    browser.shows("[role=status]", "must be from 0 to 51")
    browser.press(Keys.BACKSPACE, Keys.BACKSPACE, "30", Keys.ENTER)
    browser.shows("#jobs", "CRF 30")
    browser.tab_to("[data-key=Cancel]")
    browser.press(Keys.ENTER)
    browser.shows("#jobs .badge", "cancelled")
    browser.press(Keys.ENTER)
    browser.shows("#jobs .badge", "queued")
    cluster.worker("<b>one</b>")
    browser.shows("#jobs .badge", "succeeded")
    browser.press(Keys.ENTER)
    (job,) = cluster.call("/v1/jobs")["jobs"]
    # The browser replaces what some file systems do not allow.
    saved = cluster.folder / "downloads" / re.sub('[<>"]', "_", NASTY)
    output = cluster.call(f"/v1/jobs/{job['id']}/output")
    eventually(lambda: saved.read_bytes() == output)
    assert len(list((cluster.folder / "reelmill-data/store/sources").iterdir())) == 1

    browser.shows("#workers", " fps")
    assert browser.text("#workers .name") == "<b>one</b>"
    assert browser.text("#jobs a") == NASTY
    share = 100 * (job["source_bytes"] - len(output)) // job["source_bytes"]
    assert f"saved ({share}%)" in browser.text("#jobs .sizes")
    browser.look("home")
    browser.find("#jobs a").send_keys(Keys.ENTER)
    browser.shows("#job", "Verified")
    assert NASTY in browser.text("h1")
    eventually(
        lambda: (
            browser.execute_script(
                "return [...document.querySelectorAll('main img')].map(one => one.naturalWidth)"
            )
            == [318, 318]
        )
    )
    assert browser.count("#curves .line") == 2
    browser.tab_to(".waterfall")
    browser.press(Keys.RIGHT)
    browser.shows(".details", "probe")
    browser.press(Keys.RIGHT, Keys.RIGHT)
    browser.shows(".details", "Encoding")
    browser.look("job")


def test_dropped_file_that_is_no_video_shows_why_its_job_failed(cluster, browser):
    cluster.serve()
    cluster.worker("one")
    browser.sign_in(cluster.url)
    browser.shows("#jobs", "No jobs")
    browser.execute_script("""
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File(["words"], "notes.txt"));
        document.querySelector(".drop").dispatchEvent(new DragEvent("drop", { dataTransfer }));""")
    browser.shows(".drop", "notes.txt")
    browser.find(".submit .primary").click()
    browser.shows("#jobs", "not a video")


@pytest.fixture
def site(cluster):
    """The URL of a web server that has the cluster's folder."""
    handler = functools.partial(
        http.server.SimpleHTTPRequestHandler, directory=cluster.folder
    )
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_package_of_a_url_shows_its_tracks_and_has_a_link_for_another_site(
    cluster, browser, site
):
    options = "-v error -f lavfi -i testsrc2=s=160x96 -f lavfi -i sine -t 1 -preset ultrafast -c:a ac3 -ac 6 -metadata:s:a language=ger -metadata:s:a"
    run("ffmpeg", *options.split(), f"title={NASTY}", cluster.folder / "ü 1.mkv")
    cluster.serve(f"--allow-address 127.0.0.1 --allow-origin {site}")
    cluster.worker("one")
    browser.sign_in(cluster.url)
    browser.shows("#jobs", "No jobs")
    assert "Lower looks better" in browser.text("#goal-hint")
    for container, codec in (("dash", "hevc,h264"), ("mp4", "hevc")):
        browser.choose(container=container)
        assert browser.value("[name=codec]") == codec
    browser.choose(container="hls", audio="aac", preset="fastest")
    for option in ("sdr", "thumbnails"):
        browser.find(f"[name={option}]").click()
    browser.find("[name=url]").send_keys(f"{site}/%C3%BC%201.mkv?secret", Keys.ENTER)
    assert browser.find("#jobs a").text == "ü 1.mkv"
    (job,) = cluster.call("/v1/jobs")["jobs"]
    expected = {"codec": "hevc,h264", "audio": "aac", "sdr": True, "thumbnails": True}
    expected |= {"chunk_seconds": 6, "keyframe_seconds": 2, "state": "succeeded"}
    assert expected.items() <= cluster.wait(job["id"]).items()

    browser.find("#jobs a").click()
    browser.shows("#renditions", "H.264")
    for text in ("H.264", "96 · 25 fps", "AC-3", "German", "6 channels", NASTY):
        assert text in browser.text("#source")
    eventually(lambda: browser.find(".poster").get_property("naturalWidth") == 160)
    for_an_hour = browser.value("[name=play_url]")
    browser.choose(lifetime="86400")
    link = "return document.querySelector('[name=play_url]').value"
    eventually(lambda: browser.execute_script(link) != for_an_hour)
    play_url = browser.execute_script(link)
    hour, day = (
        int(re.search(r"/(\d+)\.[^/]+/m", u)[1]) for u in (for_an_hour, play_url)
    )
    assert day - hour >= 23 * 3600
    browser.find("#link button").click()
    browser.shows("#link button", "Copied")
    browser.look("package")

    browser.find("nav a").click()
    browser.find("[name=url]").send_keys(Keys.CONTROL, "v")
    assert browser.value("[name=url]") == play_url
    browser.get(site)
    read = "return fetch(...arguments).then((answer) => answer.text())"
    assert browser.execute_script(read, play_url) == HTTP.open(play_url).read().decode()
    with_token = {"headers": {"authorization": f"Bearer {TOKEN}"}}
    assert job["id"] in browser.execute_script(
        read, f"{cluster.url}/v1/jobs", with_token
    )


def test_search_finds_an_old_job_and_delete_asks_first(cluster, browser):
    cluster.serve()

    def submit(name, times):
        source = cluster.call(f"/v1/sources?name={name}", b"bytes")["id"]
        for _ in range(times):
            cluster.call("/v1/jobs", {"source": source})

    submit("Holiday.mov", 1)
    submit("other.mov", 20)
    uploads = cluster.folder / "reelmill-data/store/sources"
    browser.sign_in(cluster.url)
    browser.shows("#jobs", "other.mov")
    assert "Holiday" not in browser.text("#jobs")

    # Other jobs have the same upload, so that is not offered.
    browser.find("[data-key=Delete]").click()
    browser.shows("#delete", "other.mov")
    assert browser.count("#delete input") == 0
    browser.press(Keys.ENTER)
    eventually(lambda: not browser.count("#delete"))

    browser.find("[name=search]").send_keys("holi")
    eventually(lambda: browser.count("#jobs tbody tr") == 1)
    browser.find("#jobs a").click()
    browser.find("#job [data-key=Delete]").click()
    browser.shows("#delete", "Also delete the upload (5 B)")
    browser.look("delete")
    browser.find("#delete .danger").click()
    browser.shows("#jobs", "other.mov")
    assert [job["name"] for job in cluster.call("/v1/jobs")["jobs"]] == 20 * [
        "other.mov"
    ]
    assert len(list(uploads.iterdir())) == 1
    browser.find("[name=search]").send_keys("holi")
    browser.shows("#jobs", "No job matches")


def test_two_clicks_find_the_worker_at_fault_among_2000_chunks(cluster, browser):
    cluster.serve("--lease-seconds 10")
    job = cluster.submit(
        cluster.video(seconds=400, size="32x32"), chunk_seconds=0.2, audio="none"
    )
    stuck = cluster.worker("stuck")
    held = cluster.freeze_in_a_chunk(stuck, "stuck", job)
    for name in ("one", "two"):
        cluster.worker(name, "--slots 2")
    browser.sign_in(cluster.url)
    browser.shows("#workers", f"Job {job[-8:]} encode ")
    browser.shows("#jobs", "left")
    browser.find("#jobs a").click()
    browser.find("#job progress")
    cluster.wait(job)
    browser.shows("#job", "Verified")

    eventually(lambda: browser.count("#curves"))
    # It heads the list of the slowest, unless a busy machine made the stitch outlast its lease.
    attempts = sorted(
        cluster.attempts(job), key=lambda one: one["started"] - one["finished"]
    )
    keys = ["{kind}-{position}-{attempt}".format(**one) for one in attempts]
    links = browser.find_elements(By.CSS_SELECTOR, "#tasks .link")
    listed = [link.get_attribute("data-key") for link in links]
    assert listed == keys[: len(listed)]
    links[listed.index("{kind}-{position}-{attempt}".format(**held))].click()
    assert f"encode {held['position']}" in browser.text(".details")
    assert "stuck" in browser.text(".details")
    assert browser.count("[data-task^=encode]") >= 2001
    assert browser.count(".lane i.again") >= 1
    browser.look("long-job")
    browser.find("[aria-label='Zoom in']").click()
    assert browser.execute_script(
        "const frame = document.querySelector('.waterfall'); return frame.scrollWidth / frame.clientWidth"
    ) == pytest.approx(4, 0.01)
    stuck.kill()


def test_reference_shows_every_route(cluster, browser):
    cluster.serve()
    browser.get(f"{cluster.url}/docs")
    browser.shows("#JobRequest", "target_quality")
    assert browser.count(".operation") == sum(
        map(len, cluster.call("/openapi.json")["paths"].values())
    )
    browser.find(".operation summary").click()
    browser.look("docs")
