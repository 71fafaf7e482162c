"""Headless Chromium, showing the dashboard."""
import os
import shutil
from urllib.parse import urlencode

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from daemon import PATIENCE_S, wait_until

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
         "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

# Runs before the page's own scripts. Its timers go ten times as fast, and its requests are noted.
INSTRUMENTS = """
const realTimeout = setTimeout, realFetch = fetch;
window.setTimeout = (action, ms = 0) => realTimeout(action, ms / 10);
window.requests = [];
window.fetch = (url, options) => {
  requests.push(url);
  return realFetch(url, options);
};
"""


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        self.driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")),
                                       options=options)
        self.driver.set_page_load_timeout(PATIENCE_S)
        self.driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument",
                                    {"source": INSTRUMENTS})

    def resize(self, width, height):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})

    def prefer(self, scheme):
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def visit(self, daemon, session=None):
        self.driver.get(daemon.url + (f"#{urlencode({'session': session})}" if session else ""))

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the matching elements that can be seen."""
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter((e) => e.checkVisibility()).map((e) => e.textContent)", selector)

    def wait_for(self, selector, text=""):
        wait_until(lambda: any(text in seen for seen in self.texts(selector)),
                   f"{text!r} in {selector}")

    def wait_for_all(self, selector, texts):
        wait_until(lambda: self.texts(selector) == texts, f"{selector} to be {texts}")

    def requests(self, route):
        return [url for url in self.run("return requests") if url.startswith(f"api/{route}?")]

    def wait_for_polls(self, count):
        enough = len(self.requests("session")) + count
        wait_until(lambda: len(self.requests("session")) >= enough, "the page to poll")

    def complaints(self):
        """Exceptions, warnings and breaches of the security policy since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network"]
