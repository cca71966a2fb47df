"""A slow server, a real lock and a cluster's changes of leader. The proxy plays what one server cannot."""

import threading

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.lease import Lease
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError, LimitError
from cfpq_neo4j.sync import Counts
from tests.support import database as db
from tests.support.commands import assert_refused, cli, login
from tests.support.database import ANCESTORS, derived, run, sync
from tests.support.proxy import CUT_AFTER, Failure, Proxy
from tests.support.tuning import tune

BATCH = "WITH c CALL ()"
NOT_A_LEADER = Failure("Neo.ClientError.Cluster.NotALeader")
READ_ONLY = Failure("Neo.ClientError.General.ForbiddenOnReadOnlyDatabase")


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    tune(monkeypatch, lock_seconds=0.2, ask_seconds=0.1, write_patience=0.2)


@pytest.fixture
def proxy(driver, neo4j_server):
    db.put_chain(driver, 5)
    with Proxy(neo4j_server) as proxy:
        yield proxy


@pytest.fixture
def routed(proxy):
    with Connection(f"neo4j://{proxy.address}", proxy.auth) as connection:
        yield connection


def for_a_while(failure, tries=6):
    """Six tries take longer than the patience for a server that is down."""
    failures = iter([failure] * tries)
    return lambda: next(failures, None)


@pytest.mark.parametrize("statement", ["MERGE (c:_Cfpq", "REMOVE c.token"])
def test_a_slow_server_is_not_taken_for_a_lock(driver, proxy, routed, statement):
    def until_asked_often():
        asked = proxy.sent.count(b"SHOW TRANSACTIONS")
        db.wait_until(lambda: proxy.sent.count(b"SHOW TRANSACTIONS") > asked + 4)

    proxy.on(statement, until_asked_often)
    with Lease(routed, "test", Budget()):
        assert "token" in db.catalogue(driver)["test"]
    assert proxy.fired.is_set()
    assert db.catalogue(driver) == {}


@pytest.mark.short
def test_a_lock_is_reported_with_its_holder(driver, connection):
    db.put_chain(driver, 3)
    sync(connection, ANCESTORS)
    said = []
    with driver.session() as session, session.begin_transaction(metadata={"holder": True}) as holder:
        holder.run("MATCH (c:_Cfpq) SET c.note = 1").consume()
        ((name,),) = run(
            driver,
            "SHOW TRANSACTIONS YIELD transactionId, metaData WHERE metaData.holder RETURN transactionId",
        )
        with pytest.raises(DatabaseError, match=f"catalogue node of `test` locked. It is {name} "):
            Lease(connection, "test", Budget(progress=said.append)).__enter__()
        assert "waiting for the lock on the catalogue node of `test`" in said
        # No statement is left behind to take the lease once the lock is freed.
        waiting = "SHOW TRANSACTIONS YIELD currentQuery WHERE trim(currentQuery) STARTS WITH 'MERGE'"
        db.wait_until(lambda: not run(driver, waiting))
    assert "token" not in db.catalogue(driver)["test"]


def test_the_time_limit_holds_while_the_lease_is_awaited(proxy, routed):
    budget, ended = Budget(), threading.Event()
    proxy.on("MERGE (c:_Cfpq", lambda: (setattr(budget, "seconds", 0), ended.wait(60)))
    with pytest.raises(LimitError, match="while taking the lease"):
        Lease(routed, "test", budget).__enter__()
    proxy.close()
    ended.set()


@pytest.mark.short
def test_a_sync_outlasts_the_crash_of_the_leader(driver, neo4j_server, proxy):
    said = []

    def progress(doing):
        said.append(doing)
        if said.count(f"waiting for Neo4j at neo4j://{proxy.address} to have a leader") == 6:
            proxy.leader = None

    with Proxy(neo4j_server) as leader:
        proxy.leader = leader.address
        # The batch commits, and the leader is gone before it can say so.
        leader.on(BATCH, lambda: (leader.refuse(), CUT_AFTER)[1])
        with Connection(f"neo4j://{proxy.address}", proxy.auth) as routed:
            report = sync(routed, ANCESTORS, budget=Budget(progress=progress))
    assert proxy.leader is None
    assert report.types == {"ANCESTOR": Counts(created=10)}
    assert derived(driver, "ANCESTOR") == db.chain_ancestors(5)


@pytest.mark.parametrize("failure", [NOT_A_LEADER, READ_ONLY], ids=lambda failure: failure.code)
def test_a_sync_outlasts_a_move_of_leadership(driver, proxy, routed, failure):
    proxy.on(BATCH, for_a_while(failure), repeat=True)
    assert sync(routed, ANCESTORS).types == {"ANCESTOR": Counts(created=10)}
    assert proxy.sent.count(BATCH.encode()) == 7
    assert derived(driver, "ANCESTOR") == db.chain_ancestors(5)


def test_a_load_outlasts_a_move_of_leadership(driver, proxy):
    graph = cfpq.from_pandas(pd.DataFrame({"source": [0], "type": ["Q"], "target": [1]}))
    proxy.on("CREATE (a)-[", for_a_while(NOT_A_LEADER, 2), repeat=True)
    with cfpq.connect(f"neo4j://{proxy.address}", proxy.auth) as database:
        assert database.load(graph, overwrite=True).relationships_created == 1
    assert proxy.fired.is_set()
    assert run(driver, "RETURN COUNT { ()-[:Q]->() }") == [(1,)]


def test_the_wait_for_a_leader_ends(proxy, routed, monkeypatch):
    proxy.on("CREATE", lambda: NOT_A_LEADER, repeat=True)
    with pytest.raises(LimitError, match="to have a leader"):
        routed.write("CREATE ()", None, Budget(1))
    tune(monkeypatch, recovery_patience=0.1)
    with pytest.raises(DatabaseError, match="has no leader"):
        routed.write("CREATE ()")


@pytest.mark.parametrize(
    ("failure", "message"), [(NOT_A_LEADER, "URI with neo4j://"), (READ_ONLY, "is read-only")]
)
def test_no_leader_is_awaited_without_routing(proxy, failure, message):
    proxy.on("CREATE", lambda: failure, repeat=True)
    with Connection(proxy.uri, proxy.auth) as direct, pytest.raises(DatabaseError, match=message):
        direct.write("CREATE ()", None, Budget(30))


def test_no_leader_is_awaited_where_every_server_is_down(proxy, routed):
    proxy.close()
    # Long before the time limit, which is shorter than the wait for a leader.
    with pytest.raises(DatabaseError, match="nothing listens there"):
        routed.write("CREATE ()", None, Budget(30))


def test_a_full_aura_instance_is_explained(driver, proxy):
    said = "You have exceeded the logical size limit of 400000 relationships in your database."
    proxy.on(BATCH, lambda: Failure("Neo.ClientError.Transaction.TransactionHookFailed", said))
    result = cli("sync", "-e", ANCESTORS, "--name", "test", *login(proxy))
    assert_refused(result, 4, "400000 relationships", "Aura Free", "cfpq-neo4j drop")
    assert cli("drop", "--name", "test", *login(proxy)).code == 0
    assert db.catalogue(driver) == {}
