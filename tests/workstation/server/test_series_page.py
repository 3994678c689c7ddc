import csv
import json
import os
import tempfile
from pathlib import Path

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support.browser import Browser, find_chromium
from tests.support.environment import require
from tests.support.serving import PASSWORD, USER, sign_in
from workstation.server.pages import series
from workstation.server.users import Role, Users

DROP = """
const dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([arguments[1]], arguments[0]));
document.getElementById("drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
"""


def upload(client, name, content, **headers):
    listing = json.dumps({"files": [{"name": name, "size": len(content)}]}).encode()
    return client.post("/series", content=listing + b"\n" + content, headers=headers)


def test_who_may_upload_and_how_much(archive, anyone, reader, monkeypatch):
    assert upload(anyone, "a.csv", b"1").status_code == 401
    Users(archive).set_password("nurse", PASSWORD, Role.SCREENER)
    sign_in(anyone, "nurse")
    assert upload(anyone, "a.csv", b"1").status_code == 403
    assert upload(reader, "a.csv", b"1", origin="https://elsewhere.invalid").status_code == 403
    assert "cannot be named" in upload(reader, "../a.csv", b"1").json()["error"]
    assert "list of files" in reader.post("/series", content=b"1,2,3").json()["error"]
    monkeypatch.setattr(series, "MAX_UPLOAD_BYTES", 100)
    assert upload(reader, "a.csv", bytes(100)).status_code == 413


def test_a_bad_file_is_named_and_nothing_is_left(reader, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    answer = upload(reader, "photo.csv", b"\x89PNG" + bytes(500))
    assert (answer.status_code, answer.json()["error"].partition(":")[0]) == (400, "photo.csv")
    assert list(scratch.iterdir()) == []
    assert reader.get("/series").status_code == 200


def test_drop_drag_and_download(archive, server, real_data, tmp_path):
    require(find_chromium(), "install chromium and chromium-driver")
    Users(archive).set_password(USER, PASSWORD)
    content = (real_data.parent / "cases" / "replicates-near-threshold.csv").read_text()
    with Browser() as browser:
        browser.execute_cdp_cmd(
            "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
        )
        browser.get(server.url + "/series")
        browser.sign_in(USER, PASSWORD)
        browser.get_log("browser")
        browser.one("[name=profile]").send_keys("adult")
        browser.execute_script(DROP, "=<i>ear.csv", content)
        browser.until(lambda: browser.every(".series, .alarm"))
        assert browser.texts(".series h2") == ["=<i>ear"]
        assert browser.one(".verdict").text.startswith("Threshold: 40 dB")

        five = browser.one("[aria-label='Wave V at 80 dB']")
        ActionChains(browser).drag_and_drop_by_offset(five, 40, 0).perform()
        ActionChains(browser).drag_and_drop_by_offset(browser.one(".grip"), 0, -42).perform()
        browser.execute_script("arguments[0].focus()", browser.one("[aria-label='Wave V at 40 dB']"))
        ActionChains(browser).send_keys(Keys.DELETE).perform()
        assert browser.one(".yours").text == "Your threshold: 60 dB"
        if folder := os.environ.get("WAVEFIVE_SCREENSHOTS"):
            browser.photograph(Path(folder) / "series.png")
        browser.one("#download").click()
        browser.until((tmp_path / "thresholds.csv").exists)
        assert browser.get_log("browser") == []

    lines = (tmp_path / "thresholds.csv").read_text(encoding="utf-8-sig").splitlines()
    rows = {row["level_db"]: row for row in csv.DictReader(lines)}
    assert {(row["series"], row["threshold_db"]) for row in rows.values()} == {("'=<i>ear", "60")}
    assert float(rows["80"]["wave_v_ms"]) == pytest.approx(6.7, abs=0.4)
    assert (rows["40"]["wave_v_ms"], float(rows["60"]["wave_v_ms"])) == ("", pytest.approx(6.4, abs=0.15))
    assert ["wave_v_ms" in row["edited"] for row in rows.values()] == [False, True, False, True]
