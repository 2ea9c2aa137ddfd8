"""The dashboard, in headless Chromium."""

import shutil

import pytest
from conftest import ROOT, TOKEN, eventually
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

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
    saved = cluster.folder / f"downloads/{job['id']}.mp4"
    output = cluster.call(f"/v1/jobs/{job['id']}/output")
    eventually(lambda: saved.read_bytes() == output)
    assert len(list((cluster.folder / "reelmill-data/store/sources").iterdir())) == 1

    browser.shows("#workers", " fps")
    assert browser.text("#workers .name") == "<b>one</b>"
    assert browser.text("#jobs a") == NASTY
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
