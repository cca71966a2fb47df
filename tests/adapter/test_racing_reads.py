"""The server reads what is committed, so a property can vanish between two looks within one statement."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.derived import NO_LENGTH, Layout, read_marked, read_witnesses
from cfpq_neo4j.budget import Budget
from tests.support.database import run

SIZE, ROUNDS = 500, 150
STORE = "SET r.length = r.own, r._cfpq_ids = [r.own], r._cfpq_types = ['P'], r._cfpq_forward = [true]"
REMOVE = "REMOVE r.length, r._cfpq_ids, r._cfpq_types, r._cfpq_forward"


def check_lengths(connection, ids):
    """Each check returns how many relationships it saw with what comes and goes."""
    seen = 0
    for page in read_marked(connection, "test", Layout("D", length=True), SIZE, Budget()):
        assert len(page.lengths) == len(page.ids)
        assert ((page.lengths == page.ids) | (page.lengths == NO_LENGTH)).all()
        seen += np.count_nonzero(page.lengths != NO_LENGTH)
    return seen


def check_witnesses(connection, ids):
    pages = list(read_witnesses(connection, ids, Budget()))
    assert all(page.ids.tolist() == page.owners.tolist() for page in pages)
    return sum(len(page.owners) for page in pages)


@pytest.mark.parametrize("check", [check_lengths, check_witnesses])
def test_what_is_stored_stays_with_its_relationship_while_it_comes_and_goes(driver, neo4j_server, check):
    create = "UNWIND range(1, $size) AS i CREATE ()-[r:D {_cfpq: 'test'}]->() SET r.own = id(r) RETURN r.own"
    ids, stop = np.sort(np.ravel(run(driver, create, size=SIZE))), threading.Event()

    def application():
        while not stop.is_set():
            for change in STORE, REMOVE:
                run(driver, f"MATCH ()-[r:D]->() {change}")

    with ThreadPoolExecutor(1) as pool, Connection(neo4j_server.uri, neo4j_server.auth) as connection:
        running = pool.submit(application)
        try:
            seen = [check(connection, ids) for _ in range(ROUNDS)]
        finally:
            stop.set()
        running.result()
    assert min(seen) < SIZE and max(seen) > 0
