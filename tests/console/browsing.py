"""Headless Chromium, in a time zone that is not the portfolio's, and the steps that every test of a page takes."""

import re
import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import unavailable

QUIET = "gpu quic background-networking component-update sync"

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or unavailable("chromium is not on the PATH")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the content policy, or a request to another host."""
    faults = []
    with closing(browser.new_context(timezone_id="America/New_York", viewport={"width": 1280, "height": 720})) as tab:
        page = tab.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
    assert faults == []


def log_in(page, server, name="operator"):
    page.goto(server.url)
    page.get_by_label("User").fill(name)
    page.get_by_label("Password").fill(server.password or server.passwords[name])
    press(page, "Log in")
    expect(panel(page, "Cascade")).to_be_visible()


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def visit(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name, exact=True).click()
    expect(page).to_have_title(re.compile(f"{name} · "))


def panel(page, name):
    return page.get_by_role("region", name=name, exact=True)


def confirm(page, verb):
    press(page.get_by_role("dialog"), verb)
    expect(page.get_by_role("dialog")).to_have_count(0)
