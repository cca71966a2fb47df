"""`sync --watch`."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.lease import Held, Lease
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError
from tests.support import database as db
from tests.support.database import ANCESTORS, derived, pairs, put, run, sync, wait_until
from tests.support.proxy import Proxy
from tests.support.tuning import tune


@contextmanager
def watching(connection, text, name="test", **options):
    """Gives the list that the reports go to. Leaving the block raises what the watch raised."""
    reports, stop = [], threading.Event()
    watch = db.on(connection).watch(text, name, interval=0.02, stop=stop, **options)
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


@pytest.mark.short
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
    put(driver, ["a P b"] * 2)
    with watching(connection, ANCESTORS):
        db.cut(driver, "a", "b")
        wait_until(lambda: "Waiting for the data to change" in caplog.text)
        assert derived(driver, "ANCESTOR") == pairs("ab")
        assert db.catalogue(driver)["test"]["state"] == "behind"
        put(driver, ["b P a"])
        wait_until(lambda: derived(driver, "ANCESTOR") == pairs("ba"))
        wait_until(lambda: db.catalogue(driver)["test"]["state"] == "complete")


def test_it_waits_out_a_rename(driver, connection, caplog):
    put(driver, [{"source": "a", "type": "P", "target": "b", "v": 1}])
    with watching(connection, "A = :P[v > 0]; DERIVE :X FROM A;"):
        run(driver, "MATCH ()-[r:P]->() REMOVE r.v")
        wait_until(lambda: "no :P relationship with the property `v`" in caplog.text)
        assert derived(driver, "X") == pairs("ab")
        run(driver, "MATCH ()-[r:P]->() SET r.v = 0")
        wait_until(lambda: derived(driver, "X") == pairs(""))


def test_on_a_busy_database_it_rests_after_each_write(driver, neo4j_server):
    class Rests(threading.Event):
        def wait(self, timeout):
            rests.append((timeout, proxy.sent.count(b"CREATE (a)")))
            if len(rests) == 3:
                self.set()

    rests, grow = [], "CREATE (:Node {id: randomUUID()})-[:P]->(:Node {id: randomUUID()})"
    put(driver, ["a P b"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        proxy.on("CREATE (a)", lambda: len(rests) < 3 and run(driver, grow), repeat=True)
        watch = db.on(connection).watch(ANCESTORS, "test", interval=60, stop=Rests())
        assert [report.current for report in islice(watch, 5)] == [False] * 3
    assert rests == [(60, 1), (60, 2), (60, 3)]


@pytest.mark.parametrize("is_alone", [True, False])
def test_it_reads_again_after_its_write_only_if_someone_else_has_committed(
    driver, neo4j_server, monkeypatch, is_alone
):
    tune(monkeypatch, verifying_seconds=3600)
    put(driver, ["a P b"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        watch = db.on(connection).watch(ANCESTORS, "test", interval=0.02)
        next(watch)
        put(driver, ["b P c"])
        if not is_alone:
            proxy.on("CREATE (a)", lambda: put(driver, ["c P d"]))
        report = next(watch)
        has_read = b"[x:`P`]" in proxy.sent[proxy.sent.rindex(b"CREATE (a)") :]
        assert (report.changes, report.current, has_read) == (2, is_alone, not is_alone)
        put(driver, ["e P a"])
        assert next(watch).current
    assert derived(driver, "ANCESTOR") == pairs("ab ac bc ea eb ec" + ("" if is_alone else " ad bd cd ed"))


def test_waiting_for_another_sync_keeps_the_bookmarks_of_a_borrowed_driver(driver, connection, caplog):
    stop = threading.Event()
    stop.wait = lambda _: stop.set()
    put(driver, ["a P b"])
    with Lease(connection, "test", Budget()):
        assert not list(db.on(connection).watch(ANCESTORS, "test", stop=stop))
    assert "Another sync holds" in caplog.text
    # In a cluster, only they make a later call see what the application has just written.
    assert connection._link().bookmarks is driver.execute_query_bookmark_manager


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


def test_it_waits_out_an_error_in_the_data(driver, connection, caplog):
    put(driver, ["a P b"])
    with watching(connection, "Q(a, b, count(p) AS n) :- p = (a)-/ :P+ /->(b); DERIVE :X FROM Q;"):
        put(driver, ["b P a"])
        wait_until(lambda: "cycle" in caplog.text and "Waiting for the data to change" in caplog.text)
        assert db.catalogue(driver)["test"]["state"] == "behind"
        db.cut(driver, "a", "b")
        wait_until(lambda: derived(driver, "X") == pairs("ba"))


def test_a_default_time_limit_is_for_each_look(driver):
    class Slow(threading.Event):
        def wait(self, timeout):
            time.sleep(max(started + 5.1 - time.monotonic(), 0))
            put(driver, ["b P c"])

    put(driver, ["a P b"])
    started, database = time.monotonic(), cfpq.connect(driver, timeout=5)
    assert [report.changes for report in islice(database.watch(ANCESTORS, stop=Slow()), 2)] == [1, 2]
    with pytest.raises(cfpq.LimitError, match="time limit"):
        list(database.watch(ANCESTORS, timeout=0.5))
