"""A connection outlives its server's store and its own login."""

import shutil
import threading

import neo4j
import pytest
from neo4j.auth_management import AuthManagers

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.failures import Conflict, Refused
from tests.support import servers
from tests.support.database import ANCESTORS, bookmark, derived, pairs, put, run
from tests.support.proxy import Failure, Proxy
from tests.support.tuning import tune

UNAUTHORIZED = Failure("Neo.ClientError.Security.Unauthorized")


def targets(graph):
    return set(graph.query("S = :P+", source="a")["target"])


@pytest.fixture
def own_server(edition, tmp_path):
    server = servers.local_server(tmp_path / "neo4j", edition)
    yield server
    servers.kill(server)
    shutil.rmtree(server.directory / "data", ignore_errors=True)


def test_a_store_that_is_replaced_is_neither_awaited_nor_taken_for_the_old_one(own_server, tmp_path):
    server, data, backup = own_server, own_server.directory / "data", tmp_path / "backup"

    def write(*edges):
        with neo4j.GraphDatabase.driver(server.uri, auth=server.auth) as driver:
            for edge in edges:
                put(driver, [edge])
            return bookmark(driver)

    server.start()
    write("a P b")
    server.stop()
    shutil.copytree(data, backup)
    server.start()
    at_first = write("b P old")
    lent = neo4j.GraphDatabase.driver(server.uri, auth=server.auth)
    targets_ = server.uri, server.uri.replace("bolt", "neo4j")
    databases = [
        *(cfpq.connect(uri, server.auth, timeout=20) for uri in targets_),
        cfpq.connect(lent, timeout=20),
    ]
    with lent, cfpq.connect(server.uri, server.auth) as idle:
        snapshot = idle.snapshot("S = :P+")
        write("b P x", "b P y")
        assert [targets(each) for each in databases] == [{"b", "old", "x", "y"}] * 3
        servers.kill(server)
        shutil.rmtree(data)
        backup.rename(data)
        server.start()
        # The server is now behind what the three have seen, and level with the snapshot.
        assert write("b P new") == at_first
        assert (snapshot.refresh(), targets(snapshot), snapshot.refresh()) == (True, {"b", "new"}, False)
        for database in databases:
            with database:
                assert targets(database) == {"b", "new"}


@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
def test_a_pause_alone_is_no_change(driver, neo4j_server, monkeypatch, scheme):
    put(driver, ["a P b"])
    tune(monkeypatch, restart_seconds=0)
    with cfpq.connect(neo4j_server.uri.replace("bolt", scheme), neo4j_server.auth) as database:
        snapshot = database.snapshot("S = :P+")
        assert not snapshot.refresh()


def test_a_watch_goes_on_with_a_renewed_login(driver, neo4j_server):
    put(driver, ["a P b"])
    manager, stop = AuthManagers.basic(lambda: neo4j_server.auth), threading.Event()
    with Proxy(neo4j_server) as proxy, cfpq.connect(proxy.uri, manager) as database:
        reports = database.watch(ANCESTORS, "test", stop=stop)
        next(reports)
        put(driver, ["b P c"])
        proxy.on("RETURN 1", lambda: UNAUTHORIZED)
        next(reports)
        assert proxy.fired.is_set()
    assert derived(driver, "ANCESTOR") == pairs("ab bc ac")


def test_a_login_is_renewed_once_for_a_statement(driver, neo4j_server):
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, AuthManagers.basic(lambda: proxy.auth)) as own:
        proxy.on("CREATE", lambda: UNAUTHORIZED)
        own.write("CREATE ()", retry=())
        assert run(driver, "MATCH (n) RETURN count(n)") == [(1,)]
        proxy.on("RETURN 2", lambda: UNAUTHORIZED, repeat=True)
        with pytest.raises(cfpq.DatabaseError, match="refused the user name or password"):
            own.read("RETURN 2")
        assert proxy.sent.count(b"RETURN 2") == 2


@pytest.mark.parametrize("words", ["not in use", "has been deleted", "exceeded the logical size limit"])
def test_an_error_is_not_told_by_the_data_that_it_quotes(driver, connection, words):
    run(driver, "CREATE CONSTRAINT FOR (n:Thing) REQUIRE n.state IS UNIQUE")
    with pytest.raises(Refused, match=words) as raised:
        connection.write("CREATE (:Thing {state: $words}), (:Thing {state: $words})", {"words": words})
    assert raised.value.code == "ConstraintValidationFailed"


@pytest.mark.parametrize(
    "code", ["Neo.ClientError.Statement.EntityNotFound", "Neo.DatabaseError.Statement.ExecutionFailed"]
)
def test_a_race_with_a_deletion_is_told_in_any_words(neo4j_server, code):
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        proxy.on("RETURN 2", lambda: Failure(code))
        with pytest.raises(Conflict):
            connection.write("RETURN 2", retry=())


CALLS = {
    "query": lambda database: database.query(ANCESTORS, source="a", key="id", show="id", element_ids=True),
    "path": lambda database: list(database.shortest_paths(ANCESTORS)),
    "explain": lambda database: database.explain(ANCESTORS, source="a"),
    "writing": lambda database: [
        database.sync(ANCESTORS),
        database.sync(ANCESTORS, changed="a"),
        database.status(),
        database.drop(ANCESTORS),
    ],
}


@pytest.mark.parametrize("call", CALLS)
def test_the_time_limit_covers_every_statement(driver, neo4j_server, call):
    put(driver, ["a P b"])
    with Proxy(neo4j_server) as proxy, cfpq.connect(proxy.uri, proxy.auth, timeout=600) as database:
        CALLS[call](database)
    statements = proxy.sent.split(b"\xb3\x10")[1:]
    assert [bytes(each[:80]) for each in statements if b"tx_timeout" not in each] == []
