"""`sync --watch`."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.lease import Held
from cfpq_neo4j.api import sync as api
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError
from cfpq_neo4j.language import parse
from tests.support import database as db
from tests.support.database import ANCESTORS, derived, pairs, put, run, sync, wait_until
from tests.support.proxy import Proxy


@contextmanager
def watching(connection, text, name="test"):
    """Gives the list that the reports go to. Leaving the block raises what the watch raised."""
    reports, stop = [], threading.Event()
    watch = api.watch(connection, parse(text, name=name), None, Budget(), interval=0.02, stop=stop)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(reports.extend, watch)
        try:
            wait_until(lambda: reports or running.done())
            yield reports, running
        finally:
            stop.set()
        running.result()


def assert_idle(driver, proxy):
    """For twenty polls, nothing is committed, and then nothing else is sent."""

    def only_polls():
        start = len(proxy.sent)
        wait_until(lambda: proxy.sent.count(b"RETURN 1", start) >= 20)
        return proxy.sent.count(b"MATCH", start) == 0

    before = db.bookmark(driver)
    wait_until(only_polls)
    assert db.bookmark(driver) == before


@pytest.mark.newest
def test_it_follows_changes_and_is_otherwise_idle(driver, neo4j_server):
    put(driver, ["a P b"])
    with (
        Proxy(neo4j_server) as proxy,
        Connection(proxy.uri, proxy.auth) as connection,
        watching(connection, ANCESTORS) as (reports, _),
        watching(connection, "A = ^:ANCESTOR; DERIVE :HEIR FROM A;", "heirs") as (heirs, _),
    ):
        assert_idle(driver, proxy)
        put(driver, ["b P c"])
        wait_until(lambda: len(reports) == len(heirs) == 2)
        assert derived(driver, "HEIR", "heirs") == pairs("ba cb ca")
        run(driver, "CREATE (:Unrelated)")
        assert_idle(driver, proxy)
    assert [(report.changes, report.current) for report in reports] == [(1, True), (2, True)]


def test_it_waits_out_a_reload(driver, connection, caplog):
    put(driver, ["a P b"])
    with watching(connection, ANCESTORS):
        db.cut(driver, "a", "b")
        wait_until(lambda: "Waiting for the data to change" in caplog.text)
        assert derived(driver, "ANCESTOR") == pairs("ab")
        put(driver, ["b P a"])
        wait_until(lambda: derived(driver, "ANCESTOR") == pairs("ba"))


def test_it_gives_way_to_a_new_text(driver, connection):
    put(driver, ["a P b"])
    with (
        pytest.raises(DatabaseError, match="a new text") as raised,
        watching(connection, ANCESTORS) as (_, running),
    ):
        sync(connection, "A = ^:P; DERIVE :ANCESTOR FROM A;")
        wait_until(running.done)
    assert not isinstance(raised.value, Held)
    assert derived(driver, "ANCESTOR") == pairs("ba")
