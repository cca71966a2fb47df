"""Questions and syncs in the caller's transaction, and relationships as `changed`."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.lease import Lease
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.sync import sources
from tests.support.database import wait_until

PROGRAM = cfpq.parse(
    """Views = @User :MEMBER* :VIEWER ^:IN*;
    Seen(user, count(doc) AS docs) :- Views(user, doc);
    DERIVE :VIEWS FROM Views WITH LENGTH; DERIVE LABEL :Viewer FROM Seen;""",
    "views",
)
ENDS = "MATCH (a {id: $a}), (b {id: $b})"
GRANT = f"{ENDS} CREATE (a)-[r:VIEWER]->(b) RETURN r"
STORED = "MATCH (a)-[:VIEWS]->(b) RETURN a.id + ' ' + b.id AS pair ORDER BY pair"


@pytest.fixture
def db(driver):
    driver.execute_query("""
        CREATE (:User {id: 'ann'})-[:MEMBER]->({id: 'staff'})-[:VIEWER]->({id: 'top'})<-[:IN]-({id: 'memo'}),
        (:User {id: 'bob'})""")
    (database := cfpq.connect(driver)).sync(PROGRAM)
    return database


@pytest.fixture
def transaction(driver):
    with driver.session() as session:
        yield (transaction := session.begin_transaction())
        transaction.close()


def stored(runner):
    records = runner.run(STORED) if hasattr(runner, "run") else runner.execute_query(STORED).records
    return [pair for (pair,) in records]


@pytest.mark.short
def test_questions_see_what_is_not_committed(db, transaction):
    transaction.run("MATCH (b {id: 'bob'}) CREATE (b)-[:LIKES {how: 1}]->(:New {id: 'tea'})").consume()
    likes = "Likes = :LIKES[how > 0] @New"
    assert list(db.query(likes, source="bob", transaction=transaction)["target"]) == ["tea"]
    assert db.path(likes, transaction=transaction).nodes == ["bob", "tea"]
    assert "LIKES" in str(db.why(likes, target="tea", transaction=transaction))
    assert (
        db.cypher("MATCH ({id: 'bob'})-/ Likes /->(x) RETURN x.id", likes, transaction=transaction).size == 1
    )
    with pytest.warns(cfpq.CfpqWarning):
        assert db.count(likes) == 0
    assert not transaction.closed()


@pytest.mark.short
@pytest.mark.parametrize("commits", [True, False])
def test_derived_data_commits_or_rolls_back_with_the_change(db, driver, transaction, commits):
    before = stored(driver)
    report = db.sync(
        PROGRAM, changed=transaction.run(GRANT, a="bob", b="top").value(), transaction=transaction
    )
    assert (report.sources, report.changes, report.current) == (1, 3, True)
    assert stored(driver) == before and stored(transaction) == [*before, "bob memo", "bob top"]
    transaction.commit() if commits else transaction.rollback()
    assert len(stored(driver)) == (4 if commits else 2) and db.status(PROGRAM)[0].current


@pytest.mark.short
@pytest.mark.filterwarnings("ignore:.*no type `MEMBER`")
def test_a_deleted_relationship_counts_even_without_its_ends(db, driver, transaction):
    gone = transaction.run("MATCH ()-[r:MEMBER]->() DELETE r RETURN r").value()
    assert db.sync(PROGRAM, changed=gone, transaction=transaction).sources == 1
    assert stored(transaction) == []
    transaction.rollback()
    gone = driver.execute_query("MATCH ()-[r:MEMBER]->() DELETE r RETURN r").records[0]
    assert db.sync(PROGRAM, changed=gone).current and stored(driver) == []


def test_a_relationship_may_go_with_both_its_ends(db, driver, transaction):
    driver.execute_query("MATCH (b {id: 'bob'}) CREATE (b)-[:VIEWER]->({id: 'diary'})")
    db.sync(PROGRAM)
    gone = transaction.run("MATCH (b {id: 'bob'})-[r:VIEWER]->(d) DETACH DELETE b, d RETURN r").value()
    assert db.sync(PROGRAM, changed=gone, transaction=transaction).current
    transaction.commit()
    (status,) = db.status(PROGRAM)
    assert (status.state, status.current) == ("followed", True)


def test_a_relationship_to_a_hub_touches_only_its_own_source(db, driver, monkeypatch):
    monkeypatch.setattr(sources, "FEW_PAIRS", 1)
    driver.execute_query(
        "MATCH (g {id: 'staff'}) UNWIND range(1, 9) AS i CREATE (:User {id: 'u' + i})-[:MEMBER]->(g)"
    )
    db.sync(PROGRAM)
    driver.execute_query(GRANT, a="bob", b="top")
    assert db.sync(PROGRAM, changed=[("bob", "VIEWER", "top")]).sources == 1
    driver.execute_query("MATCH (top {id: 'top'}) CREATE ({id: 'plan'})-[:IN]->(top)")
    report = db.sync(PROGRAM, changed=[("plan", "IN", "top")])
    assert not report.full and report.types["VIEWS"].created == 11
    driver.execute_query("MATCH ({id: 'bob'})-[r:VIEWER]->() DELETE r")
    db.sync(PROGRAM, changed=[("bob", "viewer", "top")])
    assert db.status(PROGRAM)[0].current


@pytest.mark.parametrize(
    ("program", "options", "words"),
    [
        (cfpq.parse("A = :IN; DERIVE :X FROM A", "new"), {"changed": "bob"}, "not been synced"),
        (cfpq.parse(PROGRAM.text + " ", "views"), {"changed": "bob"}, "new text"),
        (PROGRAM, {}, "needs `changed`"),
    ],
)
def test_no_full_comparison_runs_inside(db, transaction, program, options, words):
    with pytest.raises(cfpq.InputError, match=words):
        db.sync(program, transaction=transaction, **options)
    assert len(stored(transaction)) == 2


def test_the_callers_log_gets_the_servers_notes_about_its_own_statements_only(db, transaction, caplog):
    db.sync(PROGRAM, changed="bob", transaction=transaction)
    transaction.run("MATCH (n) RETURN id(n) AS mine").consume()
    notes = [each.getMessage() for each in caplog.records if each.name == "neo4j.notifications"]
    assert notes and all("AS mine" in each for each in notes)


def test_only_a_database_takes_a_transaction_and_only_a_real_one(db, transaction):
    with pytest.raises(cfpq.InputError, match="Only a database"):
        cfpq.from_pandas(pd.DataFrame([{"source": 1, "type": "T", "target": 2}])).count(
            "A = :T", transaction=transaction
        )
    with pytest.raises(cfpq.InputError, match="open transaction"):
        db.count("A = :IN", transaction="tx")


def test_a_program_that_was_behind_is_repaired_there_and_stays_behind(db, driver, transaction):
    driver.execute_query("MATCH (c:_Cfpq) SET c.state = 'behind'")
    with pytest.warns(cfpq.CfpqWarning, match="behind"):
        report = db.sync(
            PROGRAM, changed=transaction.run(GRANT, a="bob", b="memo").value(), transaction=transaction
        )
    transaction.commit()
    assert not report.current and "bob memo" in stored(driver) and db.status(PROGRAM)[0].state == "behind"


def test_a_failure_that_the_caller_ignores_leaves_the_program_behind(db, transaction):
    changed = transaction.run(GRANT, a="bob", b="top").value()
    with pytest.raises(cfpq.LimitError):
        db.sync(PROGRAM, changed=changed, transaction=transaction, max_changes=0)
    transaction.commit()
    assert db.status(PROGRAM)[0].state == "behind"


def test_the_driver_runs_it_again_while_another_sync_holds_the_program(db, driver):
    tried = threading.Event()

    def grant(transaction):
        try:
            db.sync(
                PROGRAM, changed=transaction.run(GRANT, a="bob", b="memo").value(), transaction=transaction
            )
        finally:
            tried.set()

    with ThreadPoolExecutor(1) as pool, driver.session() as session:
        with Lease(Connection(driver), "views", Budget()):
            running = pool.submit(session.execute_write, grant)
            assert tried.wait(60) and not running.done()
        running.result()
    assert stored(driver) == ["ann memo", "ann top", "bob memo"]
    assert db.status(PROGRAM)[0].state == "followed"


def test_a_caller_that_waits_for_the_lock_sees_a_type_that_is_new_meanwhile(db, driver, transaction):
    driver.execute_query("MATCH ()-[r:IN]->() DELETE r")
    options = {"may_be_empty": "IN"}
    db.sync(PROGRAM, **options)
    changed = transaction.run(f"{ENDS} CREATE (a)-[r:IN]->(b) RETURN r", a="memo", b="top").value()
    db.sync(PROGRAM, changed=changed, transaction=transaction)

    def join(other):
        changed = other.run(f"{ENDS} CREATE (a)-[r:MEMBER]->(b) RETURN r", a="bob", b="staff").value()
        db.sync(PROGRAM, changed=changed, transaction=other, **options)

    with ThreadPoolExecutor(1) as pool, driver.session() as session:
        running = pool.submit(session.execute_write, join)
        wait_until(
            lambda: driver.execute_query("SHOW TRANSACTIONS WHERE status STARTS WITH 'Blocked'").records
        )
        transaction.commit()
        running.result()
    assert stored(driver) == ["ann memo", "ann top", "bob memo", "bob top"]


def test_a_few_rounds_of_the_soak(driver, neo4j_server, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    from soak_transactions import soak

    tally = soak(driver, neo4j_server.uri, neo4j_server.auth, rounds=2, seed=0)
    assert tally["commits"] > 10 and tally["rollbacks"] and tally["kills"] == 2
