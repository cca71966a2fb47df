"""One clear message for each way in which a connection fails."""

import socket
import threading
import traceback

import pytest

from cfpq_neo4j.adapter.connection import Connection, checked_version
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError, InputError, LimitError
from tests.support.database import run


def with_scheme(uri, scheme):
    return f"{scheme}://{uri.partition('://')[2]}"


@pytest.mark.newest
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
    monkeypatch.setattr("cfpq_neo4j.adapter.connection.GREETING_SECONDS", 0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        uri = f"{scheme}://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(DatabaseError, match="nothing listens there"):
            Connection(uri)
        port.listen()
        with pytest.raises(DatabaseError, match=r"did not answer|timed out"):
            Connection(uri)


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
    really_close = connection._driver.close
    monkeypatch.setattr(connection._driver, "close", lambda: (really_close(), closed.set()))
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
