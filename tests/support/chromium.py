"""Drives Chromium, which may reach nothing but loopback, and the Neo4j Browser in it."""

import os
import re
import shutil
import warnings
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import pytest

from .database import wait_until

ARGUMENTS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    *("--no-first-run", "--disable-gpu", "--no-proxy-server"),
    # This also covers what no page asks for, and so no route sees.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class NoPicture(AssertionError):
    pass


@contextmanager
def launched(required):
    from playwright.sync_api import sync_playwright

    names = [os.environ.get("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, filter(None, names))), None)
    if program is None:
        (pytest.fail if required else pytest.skip)("Chromium is neither on the PATH nor named by CHROMIUM")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=ARGUMENTS)
        yield browser
        browser.close()


def new_page(browser, attempts=None, **options):
    """A page in a fresh profile. Its requests beyond loopback are aborted, and added to `attempts`."""

    def abort(route):
        if attempts is not None:
            attempts.append(route.request.url)
        route.abort()

    context = browser.new_context(viewport={"width": 1280, "height": 800}, service_workers="block", **options)
    context.set_default_timeout(90_000)
    context.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), abort)
    return context.new_page()


class Neo4jBrowser:
    """Opens a link as a person would, and types the password."""

    def __init__(self, page, link, password):
        self.page, self._password = page, password
        page.goto(link)
        page.get_by_test_id("password").fill(password)
        page.get_by_test_id("connect").click()
        self._wait_until_connected()

    def picture_of_link(self, link):
        """Load the page anew, and run the statement that the link puts into the editor.

        On a busy machine, a Browser that has only just started may on rare occasions draw nothing.
        A person would then open the link again. A wrong link fails both times.
        """
        try:
            return self._draw(link)
        except NoPicture as failure:
            warnings.warn(f"Opening the link again: {failure}", stacklevel=2)
            return self._draw(link)

    def _draw(self, link):
        # After each start, Browser stores an empty password until it has read that the server allows more.
        self.wait_until_stored(self._password)
        self.page.goto(link)
        self._wait_until_connected()
        return picture(self.run_editor())

    def _wait_until_connected(self):
        self.page.get_by_test_id("frameCommand").filter(has_text=":play start").wait_for()

    def commands(self):
        """Those whose results are on the page."""
        return self.page.get_by_test_id("frameCommand").all_text_contents()

    def wait_until_stored(self, *texts):
        """Browser saves its login, style and favourites up to a second after a change."""
        wait_until(lambda: all(text in self.page.evaluate("JSON.stringify(localStorage)") for text in texts))

    def run_editor(self):
        """The frame that the statement adds. Its result may still be on the way."""
        frames = self.page.get_by_test_id("frame")
        before = frames.count()
        self.page.get_by_test_id("editor-Run").click()
        frames.nth(before).wait_for()
        return frames.first

    def drop(self, path):
        """Drop a file on the window."""
        files = self.page.evaluate_handle(
            """([name, bytes]) => {
                const transfer = new DataTransfer();
                transfer.items.add(new File([new Uint8Array(bytes)], name));
                return transfer;
            }""",
            [path.name, list(path.read_bytes())],
        )
        for event in ("dragenter", "drop"):
            self.page.get_by_test_id("main").dispatch_event(event, {"dataTransfer": files})

    def paste(self, text):
        """In place of what the editor holds. Typed, the text would gain closing brackets."""
        # One script clears and pastes, because a busy editor can lose a selection made with the keyboard.
        self.page.get_by_test_id("editor-discard").evaluate(
            """(clearButton, text) => {
                clearButton.click();
                const clipboardData = new DataTransfer();
                clipboardData.setData("text/plain", text);
                document.activeElement.dispatchEvent(new ClipboardEvent("paste", {clipboardData}));
            }""",
            text,
        )

    def set_parameters(self, **values):
        page = self.page
        self.paste(f":param {{{', '.join(f'{k}: {v!r}' for k, v in values.items())}}}")
        page.get_by_test_id("editor-Run").click()
        page.get_by_test_id("rawParamData").wait_for()

    def run_favourite(self, folder, title):
        page = self.page
        if not page.get_by_test_id(f"expandFolder-{folder}").is_visible():
            page.get_by_test_id("navigationFavorites").click()
            page.get_by_test_id(f"expandFolder-{folder}").click()
        page.get_by_test_id(f"scriptTitle-{title}").click()
        page.get_by_test_id("currentlyEditing").get_by_text(title).wait_for()
        return self.run_editor()


def picture(frame):
    """The captions of the nodes that Browser has drawn, and those of the relationships."""
    from playwright.sync_api import TimeoutError

    nodes, relationships = frame.locator("g.node"), frame.locator("g.relationship")
    with suppress(TimeoutError):
        nodes.or_(frame.get_by_test_id("cypherFrameErrorMessage")).first.wait_for()
    if not nodes.count():
        raise NoPicture(f"Browser drew no node. Its newest frame says: {frame.inner_text()}")
    # A relationship gets its caption only when the layout is first drawn.
    relationships.filter(has_not_text=re.compile(".")).first.wait_for(state="detached")
    return tuple(sorted(text.strip() for text in each.all_text_contents()) for each in (nodes, relationships))
