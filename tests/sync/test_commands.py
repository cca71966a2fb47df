"""The commands `sync`, `status` and `drop`: what they print, and their exit codes."""

import json
import signal

import pytest

from cfpq_neo4j.adapter.lease import Lease
from cfpq_neo4j.budget import Budget
from tests.support import database as db
from tests.support.commands import assert_refused, cli, finish, heed_ctrl_c, login, spawn
from tests.support.database import ANCESTORS, put
from tests.support.proxy import Proxy


@pytest.fixture
def command(driver, neo4j_server):
    put(driver, ["a P b", "b P c"])
    return lambda *arguments, **options: cli(*arguments, *login(neo4j_server), **options)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "family.cfpq"
    path.write_text(ANCESTORS)
    return path


def test_from_the_first_sync_to_the_drop(driver, command, file):
    assert command("status", file).code == 1
    assert "would take 3 changes" in command("sync", file, "--dry-run", terminal=True).out
    assert command("sync", file).out == "program,type,created,updated,deleted,kept\nfamily,ANCESTOR,3,0,0,0\n"
    assert json.loads(command("sync", file, "--format", "json").out)["types"]["ANCESTOR"]["kept"] == 3
    shown = command("status", file, terminal=True)
    assert (shown.code, shown.out.splitlines()[0]) == (0, "family: current")
    assert "last sync: 20" in shown.out
    put(driver, ["c P d"])
    assert [command("status", *which).code for which in ([file], ["--name", "family"], [])] == [1, 1, 1]
    assert command("status").out.splitlines()[1].endswith(",ANCESTOR,3,3,0,0,0")
    assert "family is dropped" in command("drop", "--name", "family", terminal=True).out
    assert command("status", "--format", "json").out == "[]\n"
    assert (command("drop", file).code, db.marked(driver)) == (0, [])


def test_refusals_write_nothing(driver, connection, command, file):
    assert_refused(command("sync", file, "--max-changes", 2), 4, "--max-changes", "Nothing was written")
    with Lease(connection, "family", Budget()):
        before = db.bookmark(driver)
        assert_refused(command("sync", file), 3, "Another sync holds `family`")
        assert_refused(command("drop", file), 3, "Another sync holds `family`")
        assert_refused(command("sync", "-e", "A = :P[v > $v]; DERIVE :X FROM A;"), 2, "$v")
        assert_refused(command("sync", "-e", "A = :P;"), 2, "derives nothing")
        assert command("sync", file, "--name", "").code == 2
        assert_refused(command("sync", file, "--watch", "--dry-run"), 2, "--watch")
        assert_refused(command("sync", file, "--watch", "--interval", 0), 2, "interval")
        assert_refused(command("drop"), 2, "--name")
        assert_refused(command("status", "--name", "famly"), 2, "Did you mean `family`")
        assert db.bookmark(driver) == before
    assert (db.marked(driver), db.catalogue(driver)) == ([], {})


def test_a_name_cannot_steer_a_terminal_or_a_spreadsheet(command, file):
    assert "\n'=1+1,ANCESTOR" in command("sync", file, "--name", "=1+1").out
    assert "\x1b" not in command("sync", file, "--name", "\x1b[2J", terminal=True).out
    assert "\x1b" not in command("status", terminal=True).out


def test_ctrl_c_ends_a_sync_that_waits_for_a_lock(driver, neo4j_server, command, file):
    with Proxy(neo4j_server) as proxy, driver.session() as session, session.begin_transaction() as blocker:
        blocker.run("MATCH (n:Node) DETACH DELETE n").consume()
        proxy.on("CREATE (a)", lambda: client.send_signal(signal.SIGINT))
        client = spawn("sync", file, *login(proxy), preexec_fn=heed_ctrl_c)
        result = finish(client)
        blocker.rollback()
    assert (result.code, result.err.splitlines()[-1]) == (130, "Interrupted.")
    assert command("sync", file).code == 0
    assert db.derived(driver, "ANCESTOR", "family") == db.pairs("ab bc ac")
