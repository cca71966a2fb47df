"""What needs a server that may be killed or set up otherwise. The tests share one, since starts are slow."""

import json
import shutil
import signal
import subprocess
import threading

import neo4j
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j import sync as api
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.budget import Budget
from tests.support import database as db
from tests.support import servers
from tests.support.commands import assert_refused, cli, finish, login, spawn
from tests.support.database import ANCESTORS, derived, pairs, put, sync
from tests.support.proxy import Proxy
from tests.support.tuning import tune

CHAIN = 150
SYNC = ("sync", "-e", ANCESTORS, "--name", "test")


@pytest.fixture(scope="module")
def server(edition, tmp_path_factory):
    # Too little memory for a whole batch.
    server = servers.local_server(
        tmp_path_factory.mktemp("neo4j"), edition, {"db.memory.transaction.max": "4m"}
    )
    yield server
    servers.kill(server)
    shutil.rmtree(server.directory / "data", ignore_errors=True)


@pytest.fixture
def driver(server):
    server.start()
    with neo4j.GraphDatabase.driver(server.uri, auth=server.auth) as driver:
        with driver.session() as session:
            session.run("MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS OF 5 ROWS").consume()
        yield driver


def test_a_server_that_is_short_of_memory_and_then_killed_in_mid_write(server, driver, monkeypatch):
    tune(monkeypatch, write_patience=0.5)
    db.put_chain(driver, CHAIN)
    before = db.users_graph(driver)

    def kill_once_some_are_written():
        if killer.ident is None and derived(driver, "ANCESTOR"):
            killer.start()

    killer = threading.Timer(0.01, servers.kill, [server])
    with Proxy(server) as proxy:
        proxy.on("WITH c CALL ()", kill_once_some_are_written, repeat=True)
        assert_refused(cli(*SYNC, *login(proxy)), 3, "cannot be reached")
    killer.join()
    server.start()
    with Connection(server.uri, server.auth) as connection:
        (status,) = api.status(connection, Budget())
        # Less than a whole batch is there, since the server refused that much at once.
        assert 0 < status.types["ANCESTOR"].count < 10_000
        assert sync(connection, ANCESTORS).current
    assert (derived(driver, "ANCESTOR"), db.users_graph(driver)) == (db.chain_ancestors(CHAIN), before)


def test_a_watch_outlives_a_restart_and_ends_on_sigterm(server, driver):
    put(driver, ["a P b"])
    client = spawn(*SYNC, "--watch", "--format", "json", *login(server))
    try:
        assert json.loads(client.stdout.readline())["types"]["ANCESTOR"]["created"] == 1
        server.stop()
        server.start()
        put(driver, ["b P c"])
        assert json.loads(client.stdout.readline())["types"]["ANCESTOR"]["created"] == 2
    finally:
        client.send_signal(signal.SIGTERM)
    result = finish(client)
    assert (result.code, result.out) == (0, "")
    assert "cannot be reached" in result.err
    assert "Traceback" not in result.err
    assert derived(driver, "ANCESTOR") == pairs("ab bc ac")
    assert "token" not in db.catalogue(driver)["test"]


@pytest.fixture
def locked_down(server, driver, tmp_path):
    """The server, read-only and behind TLS with a certificate from the authority in `ca.pem`."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    for request in (
        "-subj /CN=authority -keyout ca.key -out ca.pem",
        "-subj /CN=other -keyout other.key -out other.pem",
        "-subj /CN=server -keyout private.key -out public.crt -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    ):
        command = f"openssl req -x509 -newkey rsa:2048 -nodes {request}"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    put(driver, ["a P b"])
    server.stop()
    usual = server.settings
    server.settings = usual | {
        "server.bolt.tls_level": "REQUIRED",
        "dbms.ssl.policy.bolt.enabled": "true",
        "dbms.ssl.policy.bolt.base_directory": str(tmp_path),
        "dbms.ssl.policy.bolt.client_auth": "NONE",
        "server.databases.default_to_read_only": "true",
    }
    server.start()
    yield server
    servers.kill(server)
    server.settings = usual


def test_a_read_only_server_behind_tls(locked_down, tmp_path):
    edges = tmp_path / "edges.csv"
    edges.write_text("source,type,target\nb,P,c\n")

    def command(scheme, *arguments):
        return cli(*arguments, "-a", locked_down.uri.replace("bolt", scheme), "-p", locked_down.auth[1])

    for scheme in "bolt", "neo4j":
        assert_refused(command(scheme, "status"), 3, "requires TLS")
        assert_refused(command(f"{scheme}+s", "status"), 3, "certificate is not trusted")
        assert_refused(command(f"{scheme}+ssc", *SYNC), 3, "is read-only")
        assert_refused(command(f"{scheme}+ssc", "load", str(edges), "--overwrite"), 3, "is read-only")
        assert command(f"{scheme}+ssc", *SYNC, "--dry-run").code == 0
        assert command(f"{scheme}+ssc", "query", "-e", ANCESTORS, "--count").out == "1\n"
        assert command(f"{scheme}+s", "status", "--ca-file", tmp_path / "ca.pem").code == 0
        assert_refused(
            command(f"{scheme}+s", "status", "--ca-file", tmp_path / "other.pem"), 3, "not trusted"
        )
    by_name = locked_down.uri.replace("bolt://127.0.0.1", "bolt+s://localhost")
    with pytest.raises(cfpq.DatabaseError, match="for another host"):
        cfpq.connect(by_name, locked_down.auth, ca_file=tmp_path / "ca.pem")
