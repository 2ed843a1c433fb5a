"""Headless Chromium, for the page's benchmark and its tests."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Page, sync_playwright

PATH = shutil.which("chromium") or shutil.which("chromium-browser")
#: It draws in software, and can look up no name, so it reaches nothing but loopback.
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def new_tab() -> Iterator[Page]:
    """An empty tab that is large enough for the whole page."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=PATH, args=_FLAGS)
        try:
            yield browser.new_page(viewport={"width": 1400, "height": 945})
        finally:
            browser.close()
