"""The local server's Browser works without asking any other host."""

import zipfile
from contextlib import suppress

from playwright.sync_api import TimeoutError

from cfpq_neo4j.render.cypher import as_link
from cfpq_neo4j.server.home import BrowserFiles
from cfpq_neo4j.server.release import BROWSER_VERSION
from tests.support.chromium import Neo4jBrowser, new_page, picture
from tests.support.witnesses import chain


def test_browser_attempts_no_request_beyond_loopback(browser_server, chromium):
    attempts = []
    page = new_page(chromium, attempts)
    link = as_link([chain("ab")], browser_server.uri, "neo4j", "neo4j", browser_server.http_url)
    browser = Neo4jBrowser(page, link, browser_server.auth[1])
    browser.paste("MERGE (n:Private {name: 'secret'}) RETURN n")
    assert picture(browser.run_editor())[0] == ["secret"]
    page.goto(f"{browser_server.http_url}/browser/preview/")
    page.get_by_role("button").first.wait_for()
    # Its requests come soon after it has drawn itself. An open connection may keep it busy for ever.
    with suppress(TimeoutError):
        page.wait_for_load_state("networkidle", timeout=5000)
    assert attempts == []


def test_a_page_that_was_unpacked_before_gets_the_policy_too(tmp_path):
    with zipfile.ZipFile(tmp_path / f"neo4j-browser-{BROWSER_VERSION}.jar", "w") as jar:
        for name in "browser/index.html", "browser/preview/index.html":
            jar.writestr(name, "<head></head><script></script>")
        files = BrowserFiles(tmp_path)
        jar.extractall(files.folder)
    files.unpack(tmp_path)
    assert [page.read_text().count("Content-Security-Policy") for page in files.folder.rglob("*.html")] == [
        1,
        1,
    ]
