"""The dashboard in headless Chromium, as a test sees it."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from harness import wait_until

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server",
    "--disable-background-networking", "--disable-component-update", "--disable-sync",
    "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class DashboardPage:
    def __init__(self, profile):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        for flag in [*FLAGS, *as_root, f"--user-data-dir={profile}"]:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        options.ignore_local_proxy_environment_variables()
        service = Service(shutil.which("chromedriver"))
        self.driver = webdriver.Chrome(service=service, options=options)

    def close(self):
        self.driver.quit()

    def open(self, url):
        self.resize(1280, 900)
        self.driver.get(url)
        self.wait_text("#status", "Settled")

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def each(self, selector, expression):
        """A JavaScript expression's value for each element `e`, all taken at one moment."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        return "\n".join(self.each(selector, "e.checkVisibility() ? e.innerText : ''"))

    def wait_text(self, selector, wanted):
        __tracebackhide__ = True
        wait_until(
            lambda: wanted in self.text(selector),
            lambda: f"{wanted!r} in {selector}, which shows {self.text(selector)!r}",
        )

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def arcs(self):
        """The primary of each arc, by position."""
        pair = "[+e.dataset.position, e.querySelector('.copy').dataset.node]"
        return dict(self.each(".arc", pair))

    def errors(self):
        """Exceptions and breaches of the security policy since the last call."""
        log = self.driver.get_log("browser")
        return [entry["message"] for entry in log if entry["source"] != "network"]
