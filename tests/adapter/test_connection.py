"""One clear message for each way in which a connection fails."""

import socket
import threading
import time
import traceback

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection, checked_version
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError, InputError, LimitError
from tests.support.database import run, wait_until
from tests.support.proxy import Failure, Proxy
from tests.support.tuning import tune


def with_scheme(uri, scheme):
    return f"{scheme}://{uri.partition('://')[2]}"


@pytest.mark.short
@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
def test_each_mistake_is_named(neo4j_server, scheme):
    uri, auth = with_scheme(neo4j_server.uri, scheme), neo4j_server.auth
    with pytest.raises(DatabaseError, match="refused the user name or password") as raised:
        Connection(uri, ("neo4j", "-".join(["not", "this"])))
    assert "not-this" not in "".join(traceback.format_exception(raised.value))
    with pytest.raises(DatabaseError, match="no such database"):
        Connection(uri, auth, "elsewhere")
    with pytest.raises(DatabaseError, match="does not answer with TLS"):
        Connection(with_scheme(uri, f"{scheme}+s"), auth)


@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
def test_a_server_that_is_down_or_silent(scheme, monkeypatch):
    tune(monkeypatch, silence_seconds=0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        uri = f"{scheme}://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(DatabaseError, match="nothing listens there"):
            Connection(uri)
        port.listen()
        with pytest.raises(DatabaseError, match="kept silent"):
            Connection(uri)


@pytest.mark.parametrize("stage", [b"\x60\x60\xb0\x17", "RETURN 1"], ids=["handshake", "statement"])
def test_a_slow_server_is_awaited(driver, neo4j_server, monkeypatch, stage):
    tune(monkeypatch, connect_seconds=0.2)
    said = []
    with Proxy(neo4j_server) as proxy:
        proxy.on(stage, lambda: wait_until(lambda: len(said) > 5))
        with Connection(proxy.uri, proxy.auth, budget=Budget(progress=said.append)) as connection:
            assert connection.database == "neo4j"
        assert set(said) == {f"waiting for Neo4j at {proxy.uri} to answer"}
        proxy.on(stage, lambda: time.sleep(2))
        with pytest.raises(LimitError, match=r"0\.3 s was reached while waiting for Neo4j"):
            cfpq.connect(proxy.uri, proxy.auth, timeout=0.3)


@pytest.mark.parametrize(
    ("scheme", "request_"), [("bolt", "RETURN 1"), ("neo4j", b"\xb3\x66")], ids=["statement", "routing"]
)
def test_a_database_that_is_still_starting_is_awaited(neo4j_server, scheme, request_):
    failures, said = iter([Failure("Neo.TransientError.General.DatabaseUnavailable")] * 3), []
    with Proxy(neo4j_server) as proxy:
        proxy.on(request_, lambda: next(failures, None), repeat=True)
        uri = with_scheme(proxy.uri, scheme)
        Connection(uri, proxy.auth, budget=Budget(progress=said.append)).close()
    assert said[-1] == f"waiting for Neo4j at {uri} to become available"


def test_a_port_that_speaks_something_else():
    def answer():
        with port.accept()[0] as client:
            client.recv(100)
            client.sendall(b"\x00\x00\x07\xff")

    with socket.create_server(("127.0.0.1", 0)) as port:
        threading.Thread(target=answer, daemon=True).start()
        with pytest.raises(DatabaseError, match="cannot be"):
            Connection(f"bolt://127.0.0.1:{port.getsockname()[1]}")


def test_memgraph_is_refused_by_name(neo4j_server):
    with pytest.raises(DatabaseError, match="The server is Memgraph"):
        checked_version("Neo4j/v5.11.0 compatible graph database server - Memgraph")
    with Proxy(neo4j_server) as proxy:
        proxy.on("RETURN 1", lambda: Failure("Memgraph.ClientError.MemgraphError.MemgraphError"))
        with pytest.raises(DatabaseError, match="The server is Memgraph"):
            Connection(proxy.uri, proxy.auth)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("bolt", {"auth": ("neo4j", "secret"), "bearer_token": "secret"}, "not both"),
        ("bolt", {"bearer_token": b"secret"}, "must be text"),
        ("bolt", {"bearer_token": "\n"}, "not empty"),
        ("bolt", {"impersonate": ""}, "name of a user"),
        ("bolt", {"ca_file": __file__}, r"needs a URI with bolt\+s"),
        ("bolt+ssc", {"ca_file": __file__}, r"needs a URI with bolt\+s"),
        ("bolt+s", {"ca_file": __file__}, "holds no certificate"),
        ("bolt+s", {"ca_file": __file__ + ".absent"}, "Cannot read the CA file"),
        ("bolt+s", {"ca_file": 3}, "path of a file"),
    ],
)
def test_mistaken_options_are_refused_before_any_contact(neo4j_server, scheme, options, message):
    with Proxy(neo4j_server) as proxy, pytest.raises(InputError, match=message) as raised:
        cfpq.connect(with_scheme(proxy.uri, scheme), **options)
    assert "secret" not in str(raised.value)
    assert not proxy.sent


def test_a_borrowed_driver_has_its_own_login_but_can_impersonate(driver):
    with pytest.raises(InputError, match="its own login"):
        cfpq.connect(driver, bearer_token="secret")
    with pytest.raises(DatabaseError, match=r"(?i)impersonation is not supported"):
        cfpq.connect(driver, impersonate="ann")


@pytest.mark.parametrize(
    "uri", ["http://127.0.0.1:1", "bolt://", "bolt://127.0.0.1:x", "bolt://u:secret@127.0.0.1:1"]
)
def test_a_malformed_address_is_refused_before_any_contact(uri):
    with pytest.raises(InputError) as raised:
        Connection(uri)
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("agent", ["Neo4j/4.4.40", "Neo4j/5.9.0", "Neo4j/5.25.1"])
def test_an_old_server_is_refused(agent):
    with pytest.raises(DatabaseError, match=r"needs 5\.26 or later"):
        checked_version(agent)


def test_a_borrowed_driver_stays_open(driver):
    with Connection(driver) as connection:
        assert connection.describe().endswith("database neo4j")
    assert run(driver, "RETURN 1") == [(1,)]
    with pytest.raises(DatabaseError, match="closed"):
        connection.read("RETURN 1")


def test_the_time_limit_ends_a_wait_for_a_lock(driver, connection):
    run(driver, "CREATE (:Node)")
    with driver.session() as session, session.begin_transaction() as blocker:
        blocker.run("MATCH (n:Node) SET n.v = 1").consume()
        with pytest.raises(LimitError, match="while waiting"):
            connection.write("MATCH (n:Node) SET n.v = 2", None, Budget(0.3), "waiting")


def test_the_driver_is_closed_only_after_a_statement_that_was_left_behind(driver, neo4j_server, monkeypatch):
    run(driver, "CREATE (:Node)")
    connection, closed = Connection(neo4j_server.uri, neo4j_server.auth), threading.Event()
    really_close = connection._link()._driver.close
    monkeypatch.setattr(connection._link()._driver, "close", lambda: (really_close(), closed.set()))
    with driver.session() as session, session.begin_transaction() as blocker:
        blocker.run("MATCH (n:Node) SET n.v = 1").consume()
        with pytest.raises(KeyboardInterrupt), connection:
            connection.write(
                "MATCH (n:Node) SET n.v = 2", None, Budget(progress=interrupt_once_waiting(driver))
            )
        assert not closed.is_set()
    assert closed.wait(30)


def interrupt_once_waiting(driver):
    def progress(_):
        if any("Blocked" in status for (status,) in run(driver, "SHOW TRANSACTIONS YIELD status")):
            raise KeyboardInterrupt

    return progress
