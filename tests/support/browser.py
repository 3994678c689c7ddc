"""Headless Chromium, from PATH. Nothing is downloaded, and it is kept from reaching beyond loopback."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server --hide-scrollbars"
)


def find_chromium():
    """The browser and its driver, or None."""
    found = (shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver"))
    return found if all(found) else None


class Browser(webdriver.Chrome):
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location, driver = find_chromium()
        for flag in [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]:
            options.add_argument(flag)
        if os.geteuid() == 0:
            options.add_argument("--no-sandbox")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        super().__init__(options, webdriver.ChromeService(driver))
        self.set_window_size(1360, 1000)

    def one(self, selector):
        return self.find_element(By.CSS_SELECTOR, selector)

    def every(self, selector):
        return self.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return [element.text for element in self.every(selector)]

    def until(self, condition):
        return WebDriverWait(self, 60, poll_frequency=0.05).until(lambda _: condition())

    def go_by(self, action):
        """Do something that loads another page, and wait for that page."""
        self.execute_script("window.stale = true")
        action()
        self.until(lambda: self.execute_script("return !window.stale && document.readyState == 'complete'"))

    def follow(self, selector):
        self.go_by(self.one(selector).click)

    def sign_in(self, user, password):
        self.one("[name=username]").clear()
        self.one("[name=username]").send_keys(user)
        self.one("[name=password]").send_keys(password)
        self.follow("main button")

    def photograph(self, path, width=1360, height=None):
        """The whole page, or its top."""
        metrics = {"width": width, "height": height or 400, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        metrics["height"] = height or self.execute_script("return document.documentElement.scrollHeight")
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.save_screenshot(str(path))
        self.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
