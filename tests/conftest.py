import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

from closecall.cli.app import main
from evaluation.data_files import DATA

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data. Without it a test is skipped, but in CI it fails."""
    if not DATA.is_dir():
        lacking(f"no public data in {DATA}; set CLOSECALL_DATA")
    return DATA


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, from the PATH or from CLOSECALL_BROWSER."""
    from playwright.sync_api import sync_playwright

    names = os.environ.get("CLOSECALL_BROWSER", "chromium"), "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, names)), None) or lacking(
        "Chromium is not installed"
    )
    quiet = ("background-networking", "component-update", "sync", "quic", "gpu")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=[f"--disable-{feature}" for feature in quiet]
        )


@pytest.fixture
def visit(browser):
    """Opens a page from a file. Any message on its console, or any request, fails the test."""
    context, events = browser.new_context(viewport={"width": 1280, "height": 800}), []

    def open_page(path):
        page = context.new_page()
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", events.append)
        page.on("request", lambda call: call.is_navigation_request() or events.append(call.url))
        page.goto(path.resolve().as_uri())
        return page

    yield open_page
    context.close()
    assert not events


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Calls the command in a fresh folder; returns the exit code, the output and the messages."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["closecall", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call
