"""Remake the README's picture from the demo's report. Needs the `test` extra and Chromium."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.cli import main

PICTURE = Path(__file__).with_name("report.png")
WINDOW = {"width": 1400, "height": 1180}
CHOSEN, SETTLING_MS = "motor_c was", 1500


def photograph(report: Path, chromium: str) -> bytes:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(offline=True, viewport=WINDOW)
        page.goto(report.as_uri())
        page.wait_for_selector("#score .main-svg", state="attached")
        page.locator("#events li button", has_text=CHOSEN).first.click()
        page.wait_for_timeout(SETTLING_MS)
        page.evaluate("scrollTo(0, 0)")
        page.mouse.move(0, 0)
        page.wait_for_timeout(SETTLING_MS)
        return page.screenshot()


if __name__ == "__main__":
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        raise SystemExit("chromium is not on PATH")
    with TemporaryDirectory() as folder:
        if code := main(["demo", "-o", folder]):
            raise SystemExit(code)
        picture = photograph(Path(folder) / "report.html", chromium)
    with atomic_write(PICTURE) as file:
        file.write(picture)
