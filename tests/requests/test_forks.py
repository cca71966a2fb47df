"""A process that is forked, as by `gunicorn --preload`, shares no socket and no lock with its parent."""

import gc
import multiprocessing
import subprocess
import sys
import threading
from contextlib import contextmanager

import neo4j
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.engine.moves.store import store_of
from tests.support.database import put_chain
from tests.support.proxy import Proxy

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]
GOODBYE = b"\x00\x02\xb0\x02"


def in_children(*jobs):
    """Each job's result or error, from forked processes that run at the same time."""
    context = multiprocessing.get_context("fork")

    def work(job, pipe):
        try:
            pipe.send(job())
        except Exception as error:
            pipe.send(f"{type(error).__name__}: {error}")

    pipes = [context.Pipe() for _ in jobs]
    children = [
        context.Process(target=work, args=[job, pipe[1]]) for job, pipe in zip(jobs, pipes, strict=True)
    ]
    for child in children:
        child.start()
    try:
        return [pipe.recv() if pipe.poll(60) else "it hangs" for pipe, _ in pipes]
    finally:
        for child in children:
            child.kill()
            child.join()


@contextmanager
def held_by_another_thread(*locks):
    is_held, is_over = threading.Event(), threading.Event()

    def hold():
        for lock in locks:
            lock.__enter__()
        is_held.set()
        is_over.wait()
        for lock in locks:
            lock.__exit__(None, None, None)

    threading.Thread(target=hold, daemon=True).start()
    is_held.wait()
    yield
    is_over.set()


def test_each_worker_gets_its_own_answers(driver, neo4j_server):
    put_chain(driver, 10)
    with cfpq.connect(neo4j_server.uri, neo4j_server.auth, timeout=30) as database:

        def asking(source):
            return lambda: {database.count("S = :P+", source=source) for _ in range(30)}

        assert asking(0)() == {9}
        assert in_children(asking(1), asking(4), asking(7)) == [{8}, {5}, {2}]
        assert asking(0)() == {9}


def test_a_child_that_closes_or_forgets_the_database_leaves_the_parents_socket_alone(neo4j_server):
    with Proxy(neo4j_server) as proxy:
        held = [cfpq.connect(proxy.uri, proxy.auth)]
        assert in_children(lambda: held[0].close(), lambda: (held.clear(), gc.collect())[0]) == [None, None]
        held[0].status()
        assert GOODBYE not in proxy.sent
        held[0].close()


def test_so_does_a_child_that_exits(neo4j_server):
    script = """
import os, sys, cfpq_neo4j as cfpq
database = cfpq.connect(sys.argv[1], ("neo4j", input()))
if os.fork():
    os.wait()
    database.status()
    os._exit(0)
"""
    with Proxy(neo4j_server) as proxy:
        subprocess.run([sys.executable, "-c", script, proxy.uri], input=proxy.auth[1], text=True, check=True)
        assert GOODBYE not in proxy.sent


def test_a_borrowed_driver_is_refused_in_the_child(driver, neo4j_server):
    put_chain(driver, 3)
    database = cfpq.connect(driver)

    def with_a_new_driver():
        with neo4j.GraphDatabase.driver(neo4j_server.uri, auth=neo4j_server.auth) as own:
            return cfpq.connect(own).count("S = :P+")

    assert database.count("S = :P+") == 3
    asked, connected, anew = in_children(
        lambda: database.count("S = :P+"), lambda: repr(cfpq.connect(driver)), with_a_new_driver
    )
    assert asked == connected
    assert asked.startswith("DatabaseError: The driver was made before this process was forked")
    assert anew == database.count("S = :P+") == 3


def test_locks_that_other_threads_held_are_free_in_the_child(driver, neo4j_server):
    put_chain(driver, 4)
    with cfpq.connect(neo4j_server.uri, neo4j_server.auth) as database:
        snapshot = database.snapshot("S = :P+")
        assert snapshot.count("S = :P+") == 6
        locks = snapshot._refreshing, store_of(snapshot._held.graph).lock, database._connection._link()._lock
        with held_by_another_thread(*locks):
            assert in_children(lambda: (snapshot.count("S = :P :P"), snapshot.refresh())[0]) == [2]
