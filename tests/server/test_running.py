"""What the session's real server does."""

import re
import stat
from contextlib import closing
from http.client import HTTPConnection

import neo4j
import psutil
import pytest

from cfpq_neo4j.errors import InputError
from cfpq_neo4j.server import LocalServer
from tests.support import servers

pytestmark = pytest.mark.short


@pytest.fixture
def settings(browser_server):
    with neo4j.GraphDatabase.driver(browser_server.uri, auth=browser_server.auth) as driver:
        return dict(driver.execute_query("SHOW SETTINGS YIELD name, value").records)


def test_it_listens_on_two_loopback_ports_and_nothing_else(browser_server):
    sockets = psutil.Process(browser_server.pid).net_connections("inet")
    assert {socket.laddr.ip.removeprefix("::ffff:") for socket in sockets} == {"127.0.0.1"}
    listening = {str(socket.laddr.port) for socket in sockets if not socket.raddr}
    assert listening == {url.rsplit(":", 1)[1] for url in (browser_server.uri, browser_server.http_url)}


def test_nothing_that_calls_out_is_on(settings):
    words = ("telemetry", "usage_report", "fleet")
    switches = {name: value for name, value in settings.items() if any(word in name for word in words)}
    assert switches["dbms.usage_report.enabled"] == switches["client.allow_telemetry"] == "false"
    assert "true" not in switches.values(), switches


def test_it_speaks_the_language_that_was_asked_for(settings, edition):
    _, wanted = servers.EDITIONS[edition]
    assert settings.get("db.query.default_language") == wanted.get("db.query.default_language")


def test_the_password_is_needed_and_stands_in_one_private_file(browser_server):
    with neo4j.GraphDatabase.driver(browser_server.uri) as driver, pytest.raises(neo4j.exceptions.AuthError):
        driver.verify_connectivity()
    password = browser_server.auth[1].encode()
    files = [path for path in browser_server.directory.rglob("*") if path.is_file()]
    small = [path for path in files if path.stat().st_size < 1 << 22]
    assert [path for path in small if password in path.read_bytes()] == [browser_server.password_file]
    assert stat.S_IMODE(browser_server.password_file.stat().st_mode) == 0o600


def test_its_browser_sets_its_defaults_before_it_starts(browser_server, settings):
    def get(path):
        with closing(HTTPConnection(browser_server.http_url.removeprefix("http://"))) as connection:
            connection.request("GET", f"/browser/{path}")
            return connection.getresponse().read().decode()

    first_script = re.search('<script src="(.*?)"', get(""))[1]
    assert "autoComplete: false" in get(first_script)
    assert not settings["browser.post_connect_cmd"]


def test_a_second_start_finds_the_first(browser_server):
    again = LocalServer(browser_server.directory)
    assert again.start() is False
    for fact in ("pid", "version", "uri", "http_url"):
        assert getattr(again, fact) == getattr(browser_server, fact)
    with pytest.raises(InputError, match="already runs"):
        LocalServer(browser_server.directory, bolt_port=1).start()


def test_emptying_leaves_nothing_behind(driver):
    driver.execute_query("CREATE CONSTRAINT FOR (n:A) REQUIRE n.id IS UNIQUE")
    driver.execute_query("CREATE INDEX FOR (n:A) ON n.name")
    driver.execute_query("CREATE (:A)-[:T]->()")
    servers.empty(driver)
    assert not driver.execute_query("MATCH (n) RETURN n").records
    assert {record["type"] for record in driver.execute_query("SHOW INDEXES").records} == {"LOOKUP"}
