"""The system's Chromium, driven by playwright."""

import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

from tests.support.outside import free_port, program

_PATIENCE_MS = 120_000


@contextmanager
def chromium():
    """A headless browser. Without one the test skips, or fails in CI."""
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, timeout=_PATIENCE_MS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visit(browser, url, *, width=1280, height=900, **context_options):
    """A page at `url`. On leaving, fail if it threw, logged an error, opened a dialog or asked another host.

    Requests to other hosts are stopped before they leave the browser.
    """
    context = browser.new_context(viewport={"width": width, "height": height}, **context_options)
    context.set_default_timeout(_PATIENCE_MS)
    page, problems = context.new_page(), []

    def refuse(route):
        problems.append(f"asked for {route.request.url}")
        route.abort()

    def dismiss(dialog):
        problems.append(f"opened a dialog: {dialog.message}")
        dialog.dismiss()

    page.route(lambda asked: urlsplit(asked).netloc != urlsplit(url).netloc, refuse)
    page.on("dialog", dismiss)
    page.on("pageerror", lambda error: problems.append(f"threw {error}"))
    page.on("console", lambda note: note.type == "error" and problems.append(f"logged {note.text}"))
    try:
        page.goto(url)
        yield page
    finally:
        context.close()
    assert not problems, problems


@contextmanager
def firefox():
    """Debian's, headless, through Mozilla's own driver. Playwright drives only a build of its own."""
    from marionette_driver.marionette import Marionette

    path, port = program("firefox-esr", "firefox"), free_port()
    with TemporaryDirectory() as profile:
        Path(profile, "user.js").write_text(f'user_pref("marionette.port", {port});\n')
        command = [path, "--headless", "--marionette", "--no-remote", "--profile", profile]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                driver = Marionette("127.0.0.1", port=port)
                driver.start_session(timeout=_PATIENCE_MS / 1000)
                driver.timeout.implicit = _PATIENCE_MS / 1000
                yield driver
                driver.delete_session()
            finally:
                process.terminate()
