"""A result's page in a real browser."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import unavailable


@contextmanager
def opened(path):
    """Offline. Fails if the page raises an error, or asks for anything beyond itself."""
    chromium = shutil.which("chromium") or unavailable("chromium is not on the PATH")
    with sync_playwright() as playwright:
        page, faults, requests = playwright.chromium.launch(executable_path=chromium).new_page(offline=True), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert not faults and requests == [path.as_uri()]


def lines(page, caption, n=0):
    plot = page.locator("figure", has_text=caption).nth(n).locator(".js-plotly-plot")
    return plot.evaluate("plot => Object.fromEntries(plot.data.map(line => [line.name, line]))")
