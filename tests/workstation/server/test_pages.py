"""The review pages in headless Chromium. Screenshots go to WAVEFIVE_SCREENSHOTS, if that names a folder."""

import base64
import csv
import io
import os
import re
from datetime import date, timedelta
from pathlib import Path

import pytest
from msgspec.structs import replace
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from device.recording.reader import Recording
from device.recording.results import Outcome
from tests.support.babies import CLINIC, days_ago, screen
from tests.support.browser import Browser, find_chromium
from tests.support.environment import require
from tests.support.server_rig import copy_onto, enrol, fabricate, some_setup
from tests.support.serving import PASSWORD, USER, send
from workstation.archive.worker import Worker
from workstation.server.users import Users

MARKUP = "<img src=x onerror=window.ran=1>\"'{{7*7}}"
FORMULA = "=1+1;@SUM(A1)"
RED, BLUE = "rgb(198, 40, 40)", "rgb(21, 88, 192)"
PIXELS = """
    const image = document.querySelector(arguments[0]);
    const canvas = new OffscreenCanvas(144, 96).getContext("2d");
    if (!image.complete || !image.naturalWidth) return null;
    canvas.drawImage(image, 0, 0, 144, 96);
    const data = canvas.getImageData(0, 0, 144, 96).data;
    return data.reduce((sum, value, i) => sum + (i < 576 ? 0 : Math.abs(value - data[i - 576])), 0);
"""
"""How much an image changes from row to row."""
OFF_THE_SCREEN = """
    return [...document.querySelectorAll("body *")]
        .filter(one => one.checkVisibility() && one.getBoundingClientRect().right > innerWidth + 1)
        .map(one => one.outerHTML.slice(0, 80));
"""


def test_a_formula_stays_text_in_the_spreadsheet(store, enrolment, reader):
    for subject in (FORMULA, 'Zoë, "twin" 2'):
        fabricate(store, 0, subject=subject, setup=replace(some_setup(), ears=("left",)))
    send(store, enrolment)
    rows = list(csv.DictReader(io.StringIO(reader.get("/worklist.csv").content.decode("utf-8-sig"))))
    assert [row["identifier"] for row in rows] == ['Zoë, "twin" 2', "'=1+1;'@SUM(A1)"]
    assert [rows[0][key] for key in ("left_outcome", "right_outcome", "simulated")] == ["PASS", "", "True"]
    assert len(reader.get("/worklist.csv", params={"q": FORMULA}).text.splitlines()) == 2


@pytest.fixture(scope="module")
def chromium():
    require(find_chromium(), "install chromium and chromium-driver")
    with Browser() as browser:
        yield browser


@pytest.fixture
def browser(chromium, archive, server):
    """Signed in. At the end, no page may have logged an error: a blocked outside asset would."""
    Users(archive).set_password(USER, PASSWORD)
    chromium.get(server.url)
    chromium.sign_in(USER, PASSWORD)
    chromium.get_log("browser")
    yield chromium
    assert chromium.get_log("browser") == []


def photograph(browser, name, **size):
    if folder := os.environ.get("WAVEFIVE_SCREENSHOTS"):
        browser.photograph(Path(folder) / f"{name}.png", **size)


def style(browser, selector, name):
    return browser.execute_script(
        "return getComputedStyle(arguments[0])[arguments[1]]", browser.one(selector), name
    )


def test_signing_in_and_out(browser, server):
    assert "Nothing has arrived yet" in browser.one("main").text
    browser.follow(".bar button")
    browser.get(f"{server.url}/boxes")
    browser.sign_in(USER, "a wrong password")
    assert "wrong" in browser.one("[role=alert]").text
    photograph(browser, "login", height=700)
    assert "401" in browser.get_log("browser")[0]["message"]
    browser.sign_in(USER, PASSWORD)
    assert browser.one("h1").text == "Boxes"


def test_working_down_the_list(browser, server, store, enrolment):
    calibration = replace(some_setup().calibration, date=str(date.today() - timedelta(400)))
    real = replace(some_setup(), simulated=False, calibration=calibration)
    for subject, left in (("R-1", "REFER"), ("I-2", "INCOMPLETE"), ("P-3", "PASS"), ("P-4", "PASS")):
        fabricate(store, 1, subject=subject, left=Outcome(left), setup=real)
    fabricate(store, 1, subject="S-5")
    send(store, enrolment)
    browser.get(f"{server.url}/recordings")
    assert browser.texts(".subject") == ["R-1", "I-2", "S-5", "P-4", "P-3"]
    assert browser.texts("tbody tr:has(.simulated) .subject") == ["S-5"]
    photograph(browser, "list")

    browser.go_by(lambda: Select(browser.one("[name=outcome]")).select_by_value("PASS"))
    assert browser.texts(".subject") == ["S-5", "P-4", "P-3"]
    browser.go_by(lambda: browser.one("[name=q]").send_keys("p-4", Keys.ENTER))
    assert browser.texts(".subject") == ["P-4"]

    browser.follow(".tile.refer")
    browser.follow(".row-link")
    assert "awaits analysis" in browser.one(".notice").text
    browser.one("[name=note]").send_keys("Diagnostic test booked.")
    browser.follow("[value=done]")
    assert USER in browser.one(".entry").text and browser.texts(".note") == ["Diagnostic test booked."]
    browser.follow("#review a.primary")
    assert browser.texts("h1 .subject") == ["I-2"]
    browser.follow(".bar [href='/recordings']")
    assert browser.texts(".subject") == ["I-2", "S-5", "P-4", "P-3", "R-1"]

    browser.get(f"{server.url}/boxes")
    name, _version, _protocol, contact, _, *figures = browser.texts("tbody td")
    assert (name, contact[:8]) == ("ward", "just now")
    assert figures == ["4", "33.3 %", "25.0 %", "4 s", "400 days", "1"]
    photograph(browser, "boxes")


def test_a_recording_and_its_report(browser, archive, server, store, enrolment, screened):
    folder = copy_onto(store, screened, subject="Baby-1")
    send(store, enrolment)
    Worker(archive).step()
    browser.get(f"{server.url}/recordings/{folder.name}")
    photograph(browser, "recording")
    assert browser.texts(".ear h2") == ["Right ear", "Left ear"]
    assert browser.texts(".ear .badge") == ["PASS", "REFER"]
    assert browser.one(".notice.simulated").text.startswith("SIMULATED")
    for ear, colour in (("right", RED), ("left", BLUE)):
        assert (
            style(browser, f".{ear} .line.half", "stroke") == style(browser, f".{ear} h2", "color") == colour
        )
        assert len(browser.every(f".{ear} .line.half")) == 2
        assert browser.texts(f".{ear} .progress b") == ["Evidence, log₁₀", "Fsp", "Residual noise, nV"]
        raw, nlm = (browser.one(f".{ear} img.{kind}").rect for kind in ("raw", "nlm"))
        assert raw["y"] == nlm["y"] and raw["x"] + raw["width"] < nlm["x"]
    assert "V" in browser.texts(".right .peak") and browser.texts(".left .peak") == []
    assert re.search(r"Forehead electrode\s+4\.\d kΩ", browser.one("#quality").text)
    assert len(browser.every(".timeline rect.gaps")) == Recording(folder).result.gaps

    def roughness():
        return browser.execute_script(PIXELS, ".right img.nlm")

    usual, strength = browser.until(roughness), float(browser.one(".right output").text)
    browser.one("#stops").send_keys(Keys.HOME)
    browser.until(lambda: (roughness() or 0) > 2 * usual)
    assert float(browser.one(".right output").text) == pytest.approx(strength / 16, rel=0.02)
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(one => one.name)")
    assert len(loaded) >= 8 and all(url.startswith(server.url + "/") for url in loaded)

    browser.one("#correct-peak summary").click()
    pointer = browser.every(".right .pointer")[-1]
    ActionChains(browser).scroll_to_element(pointer).click(pointer).perform()
    assert float(browser.one("[name=latency_ms]").get_attribute("value")) == pytest.approx(8.3, abs=0.4)

    browser.follow("[href$=report]")
    photograph(browser, "report")
    assert all(words in browser.one(".sheet").text for words in ("Baby-1", "SIMULATED", "not a diagnosis"))
    assert len(re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page()))) == 1


def test_markup_and_formulas_stay_text(browser, archive, server, store):
    setup = replace(some_setup(), protocol=replace(some_setup().protocol, name="<i>newborn</i>"))
    fabricate(store, 0, subject=FORMULA)
    folder = fabricate(store, 0, subject=MARKUP, setup=setup)
    send(store, enrol(archive, "ward", server.url))

    def shows_as_text(*texts):
        assert all(text in browser.one("main").text for text in texts)
        assert browser.every("main img, main i") == [] and not browser.execute_script("return window.ran")

    browser.get(f"{server.url}/recordings")
    shows_as_text(MARKUP, FORMULA)
    browser.go_by(lambda: browser.one("[name=q]").send_keys(MARKUP, Keys.ENTER))
    assert browser.texts(".subject") == [MARKUP] == [browser.one("[name=q]").get_attribute("value")]
    browser.follow(".row-link")
    browser.one("[name=note]").send_keys("</textarea><i>note</i>")
    browser.follow("[value=note]")
    for page in ("", "/report"):
        browser.get(f"{server.url}/recordings/{folder.name}{page}")
        shows_as_text(MARKUP, "<i>newborn</i>", "</textarea><i>note</i>")


@pytest.mark.parametrize("width", [1360, 360])
def test_one_baby_from_the_list_of_births_to_a_diagnosis(browser, archive, server, tmp_path, width, request):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    request.addfinalizer(lambda: browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {}))

    def look(name, *texts):
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert all(text in browser.one("main").text for text in texts), browser.one("main").text
        assert browser.execute_script(OFF_THE_SCREEN) == []
        photograph(browser, f"walk-{width}-{name}", width=width)

    def enter(what, **fields):
        browser.one(f"#{what} summary").click()
        for name, value in fields.items():
            browser.execute_script(
                "arguments[0].value = arguments[1]", browser.one(f"#{what} [name={name}]"), str(value)
            )
        browser.follow(f"#{what} button")

    born = days_ago(20)
    (births := tmp_path / "births.csv").write_text(
        f"Births\nMRN;Name;DOB\nMRN-1003;Zoë Alder;{born:%d %b %Y}\n", "cp1252"
    )
    browser.follow("main [href='/births']")
    browser.one("[name=file]").send_keys(str(births))
    browser.follow("main .primary")
    look("1-births", "Never screened", "MRN-1003 Zoë Alder")

    screen(archive, "mrn-1003", "RP", ago=19)
    screen(archive, None, "RP", ago=9, box=CLINIC)
    browser.follow(".brand")
    look("2-today", "1 REFER (left ear)", "with no identifier")
    browser.follow("#needs_review .row-link")
    look("3-nameless", "Give it an identifier")
    browser.one("[name=identifier]").send_keys("MRN-1003")
    browser.go_by(lambda: browser.one("[name=why]").send_keys("From the clinic's book.", Keys.ENTER))
    look("4-corrected", "attempt 2", "Needs diagnosis", "The box recorded no identifier")

    browser.follow(".whose a")
    enter("enter-appointment", day=days_ago(0))
    look("5-booked", "Booked for diagnosis", "Attempt 1", "Attempt 2")
    browser.delete_all_cookies()
    enter("enter-diagnosis", right="normal", left="sensorineural loss", note="Left 70 dB.\nAids offered.")
    look("6-login", "not saved yet", "Left 70 dB.")
    assert "401" in browser.get_log("browser")[0]["message"]
    browser.sign_in(USER, PASSWORD)
    look("7-diagnosed", "Diagnosed", "Left 70 dB.\nAids offered.", "Intervention has not begun")
    for path, text in (
        ("figures", "20 days"),
        ("recordings", "REFER"),
        ("babies", "Diagnosed"),
        ("boxes", CLINIC),
    ):
        browser.follow(f".bar [href='/{path}']")
        look(f"8-{path}", text)
