"""Headless Chromium."""

import base64
import subprocess
from contextlib import contextmanager

from tests.support import needs


class Browser:
    def __init__(self, driver, folder):
        self.driver, self._folder = driver, folder

    def show(self, page, width=1000):
        """Open a page from a file, as somebody does who was sent it."""
        file = self._folder / "page.html"
        file.write_text(page, "utf-8")
        self.visit(file.as_uri(), width)

    def visit(self, url, width=1000):
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.get(url)

    def each(self, selector, expression="element.textContent.replace(/\\s+/g, ' ').trim()"):
        """A JavaScript expression of each element that matches; by default its text."""
        script = f"return [...document.querySelectorAll(arguments[0])].map(element => {expression})"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        (text,) = self.each(selector)
        return text

    def complaints(self):
        """What the console has shown since the last call, such as a blocked request or a bad SVG attribute."""
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def screenshot(self, path, height=None, scale=1):
        size = self.driver.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
        clip = {**size, "height": height or size["height"], "scale": scale}
        shot = self.driver.execute_cdp_cmd("Page.captureScreenshot", {"clip": clip, "captureBeyondViewport": True})
        path.write_bytes(base64.b64decode(shot["data"]))

    def print_pages(self, path, inches=(8.27, 11.69)):
        """Print to a PDF, by default on A4, and return the text of each page."""
        printed = self.driver.execute_cdp_cmd("Page.printToPDF", {"paperWidth": inches[0], "paperHeight": inches[1]})
        path.write_bytes(base64.b64decode(printed["data"]))
        text = subprocess.check_output([needs.program("pdftotext"), "-layout", path, "-"], text=True)
        return text.split("\f")[:-1]


@contextmanager
def chromium(folder):
    webdriver = needs.module("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = needs.program("chromium", "chromium-browser", "google-chrome")
    # Chromium's sandbox does not start as root, which is what CI containers run as.
    for flag in ("headless", "no-sandbox", "disable-gpu", "disable-dev-shm-usage", "hide-scrollbars"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(needs.program("chromedriver"))) as driver:
        yield Browser(driver, folder)
