"""Crashes, cuts, pauses and rivals. Each must end in the exact answer, with the user's data unchanged."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from random import Random

import pytest

from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.lease import Held, Lease
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError, LimitError
from cfpq_neo4j.sync import Counts
from cfpq_neo4j.tuning import TUNING
from tests.support import database as db
from tests.support import servers
from tests.support.commands import assert_refused, finish, login, spawn
from tests.support.database import ANCESTORS, assert_exact, derived, pairs, put, run, sync
from tests.support.proxy import CUT_AFTER, CUT_BEFORE, Proxy
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

# A chain of this many nodes has two batches of ancestors.
CHAIN = 150
BATCH = "CREATE (a)-[:"


def spawn_sync(server):
    return spawn("sync", "-e", ANCESTORS, "--name", "test", *login(server))


@pytest.fixture
def proxy(neo4j_server):
    with Proxy(neo4j_server) as proxy:
        yield proxy


@pytest.fixture
def proxied(proxy):
    with Connection(proxy.uri, proxy.auth) as connection:
        yield connection


@pytest.fixture(params=[100, 3], ids=["one writer", "two writers"])
def small_batches(request, monkeypatch):
    tune(monkeypatch, batches_for_one=request.param, write_batch=10)


@pytest.mark.parametrize(
    ("statement", "occurrence"),
    [
        pytest.param("MERGE (c:_Cfpq", 1, id="taking the lease"),
        pytest.param("(a)-[x:`P`]->(b)", 1, id="reading"),
        pytest.param("SET c += $fields", 1, id="after computing"),
        pytest.param(BATCH, 2, id="writing", marks=pytest.mark.short),
        pytest.param("(a)-[x:`P`]->(b)", 2, id="checking"),
        pytest.param("REMOVE c.token", 1, id="giving the lease back"),
    ],
)
def test_a_killed_client_is_no_obstacle(driver, connection, proxy, statement, occurrence):
    db.put_chain(driver, CHAIN)
    before = db.users_graph(driver)
    proxy.on(statement, lambda: client.kill(), occurrence)
    client = spawn_sync(proxy)
    assert finish(client).code == -signal.SIGKILL
    # Its last statement may still be under way, and may take the lease after the next sync has looked.
    with suppress(Held):
        sync(connection, ANCESTORS)
    assert sync(connection, ANCESTORS).current
    assert derived(driver, "ANCESTOR") == db.chain_ancestors(CHAIN)
    assert db.users_graph(driver) == before


def test_a_crash_leaves_nothing_that_a_changed_program_cannot_find(
    driver, connection, proxy, proxied, small_batches
):
    db.put_chain(driver, 10)
    budget = Budget()
    proxy.on(BATCH, lambda: setattr(budget, "seconds", 0), occurrence=3)
    with pytest.raises(LimitError):
        sync(proxied, ANCESTORS, budget=budget)
    assert 0 < len(derived(driver, "ANCESTOR")) < 45
    assert db.catalogue(driver)["test"]["state"] == "writing"
    sync(connection, "A = :P; DERIVE :OTHER FROM A;")
    assert_exact(driver, "A = :P; DERIVE :OTHER FROM A;")


@pytest.mark.parametrize("cut", [CUT_BEFORE, pytest.param(CUT_AFTER, marks=pytest.mark.short)])
@pytest.mark.parametrize("statement", ["MERGE (c:_Cfpq", BATCH])
def test_a_cut_commit_takes_effect_once(driver, proxy, proxied, small_batches, statement, cut):
    db.put_chain(driver, 10)
    before = db.users_graph(driver)
    proxy.on(statement, lambda: cut)
    # A duplicate would be deleted in a second round, and show in the counts.
    assert sync(proxied, ANCESTORS).types == {"ANCESTOR": Counts(created=45)}
    assert proxy.fired.is_set()
    assert (derived(driver, "ANCESTOR"), db.users_graph(driver)) == (db.chain_ancestors(10), before)


def test_a_sync_that_was_paused_past_its_lease_writes_no_more(driver, connection, proxy):
    db.put_chain(driver, CHAIN)
    proxy.on(BATCH, lambda: client.send_signal(signal.SIGSTOP))
    client = spawn_sync(proxy)
    try:
        assert proxy.fired.wait(120)
        with pytest.raises(DatabaseError, match=f"Another sync holds `test`: process {client.pid}"):
            sync(connection, ANCESTORS)
        db.cut(driver, CHAIN - 2, CHAIN - 1)
        before = db.users_graph(driver)
        deadline = time.monotonic() + 8 * TUNING.lease_seconds
        while time.monotonic() < deadline:
            with suppress(Held):
                assert sync(connection, ANCESTORS).current
                break
            time.sleep(0.5)
    finally:
        client.send_signal(signal.SIGCONT)
    assert_refused(finish(client), 3, "lost its hold")
    assert (derived(driver, "ANCESTOR"), db.users_graph(driver)) == (db.chain_ancestors(CHAIN - 1), before)


def test_a_lease_is_renewed_while_it_is_held(driver, connection, monkeypatch):
    tune(monkeypatch, lease_seconds=0.6)
    with Lease(connection, "test", Budget()):
        first = db.catalogue(driver)["test"]["until"]
        db.wait_until(lambda: db.catalogue(driver)["test"]["until"] > first + 600)
    assert db.catalogue(driver) == {}


@pytest.mark.short
def test_eight_syncs_at_once(driver, neo4j_server, small_batches):
    def racer(barrier):
        with Connection(neo4j_server.uri, neo4j_server.auth) as connection, suppress(Held):
            barrier.wait()
            return sync(connection, ANCESTORS).changes
        return 0

    for _ in range(3):
        # Without the constraint and the catalogue node, they race for those too.
        servers.empty(driver)
        db.put_chain(driver, 12)
        before = db.users_graph(driver)
        with ThreadPoolExecutor(8) as pool:
            assert sum(pool.map(racer, [threading.Barrier(8)] * 8)) == 66
        assert (derived(driver, "ANCESTOR"), db.users_graph(driver)) == (db.chain_ancestors(12), before)
        assert run(driver, "MATCH (c:_Cfpq) RETURN c.name, c.token") == [("test", None)]


@pytest.mark.short
def test_a_reused_id_is_not_deleted(driver, connection, proxy, proxied):
    put(driver, ["a P b", "c P d"])
    sync(connection, ANCESTORS)
    db.cut(driver, "a", "b")

    def reuse_the_id():
        ((freed,),) = run(driver, "MATCH ({id: 'a'})-[r:ANCESTOR]->() WITH r, id(r) AS id DELETE r RETURN id")
        create = """MATCH (n {id: 'a'}) UNWIND range(1, 5000) AS i
            CREATE (n)-[r:ANCESTOR]->(n) RETURN collect(id(r))"""
        db.wait_until(lambda: freed in run(driver, create)[0][0], pause=0.2)
        users.append(run(driver, count))

    users, count = [], "MATCH ()-[r]->() WHERE r._cfpq IS NULL RETURN count(r)"
    proxy.on("DELETE x", reuse_the_id)
    assert sync(proxied, ANCESTORS).current
    assert [run(driver, count)] == users
    assert derived(driver, "ANCESTOR") == pairs("cd")


def test_a_node_that_is_recreated_just_as_it_was_gets_its_relationships(driver, proxy, proxied):
    put(driver, ["a P b", "b P c"])
    recreate = """MATCH (a {id: 'a'}), (b {id: 'b'}), (c {id: 'c'}) DETACH DELETE b
        CREATE (a)-[:P]->(:Node {id: 'b'})-[:P]->(c)"""
    proxy.on(BATCH, lambda: run(driver, recreate))
    assert sync(proxied, ANCESTORS).current
    assert derived(driver, "ANCESTOR") == pairs("ab bc ac")


def test_an_application_changes_the_graph_all_through(driver, connection, small_batches):
    text = "A = :P+; DERIVE :ANCESTOR FROM A WITH WITNESS;"
    nodes, edges, stop = range(12), set(), threading.Event()
    put(driver, [], [{"id": node} for node in nodes])

    def application():
        random = Random(0)
        while not stop.is_set():
            a, b = sorted(random.sample(nodes, 2))
            if random.random() < 0.2:
                run(driver, "MATCH (n:Node {id: $a}) DETACH DELETE n CREATE (:Node {id: $a})", a=a)
                edges.difference_update([edge for edge in edges if a in edge[::2]])
            elif (edge := (a, random.choice(["P", "P", "ANCESTOR"]), b)) not in edges:
                create = f"MATCH (a:Node {{id: $a}}) MATCH (b:Node {{id: $b}}) CREATE (a)-[:{edge[1]}]->(b)"
                run(driver, create, a=a, b=b)
                edges.add(edge)

    with ThreadPoolExecutor(1) as pool:
        running, changes = pool.submit(application), 0
        try:
            while changes < 150 and not running.done():
                changes += sync(connection, text, force=True).changes
        finally:
            stop.set()
        running.result()
    assert sync(connection, text, force=True).current
    assert_exact(driver, text)
    assert sorted(edge[1:4] for edge in db.users_graph(driver)[1]) == sorted(edges)
