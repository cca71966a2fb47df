"""Syncs that compare only what a change can touch: `changed=`, and a watch."""

import io
import json
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
from hypothesis import settings

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.lease import Held, Lease
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.sync import Counts
from cfpq_neo4j.sync import sources as choosing
from cfpq_neo4j.sync.sources import Changed
from tests.support import database as db
from tests.support import edits
from tests.support.commands import assert_refused, cli, login
from tests.support.database import ANCESTORS, derived, pairs, put, run, sync, wait_until
from tests.support.oracle_recursion import solved
from tests.support.proxy import Proxy
from tests.support.recursive_strategies import recursive_program
from tests.support.strategies import PARAMS
from tests.support.trials import showing
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


@pytest.fixture(autouse=True)
def no_periodic_comparison(monkeypatch):
    """It would mend what following had missed."""
    tune(monkeypatch, verifying_seconds=1e6)


def watch_through(connection, text, steps, name="test", **options):
    """The reports of a watch that takes the next of the `steps` each time it rests, until they end."""

    class Stepping(threading.Event):
        def wait(self, timeout):
            if next(steps, self) is self:
                self.set()

    return list(db.on(connection).watch(text, name, stop=Stepping(), **options))


def each_of(driver, *statements):
    return (run(driver, statement) for statement in statements)


def link(source, target):
    return f"MATCH (a {{id: '{source}'}}), (b {{id: '{target}'}}) CREATE (a)-[:P]->(b)"


# As many programs, with as many edits each.
TRIALS = min(settings().max_examples // 4, 100)


@pytest.mark.parametrize("seed", range(TRIALS))
@pytest.mark.parametrize("program", [edits.random_program, edits.random_recursive_program])
def test_after_random_edits_a_full_sync_has_nothing_to_write(driver, connection, program, seed):
    random, compared = Random(seed), Counter()
    rules, derive, max_length = program(random)
    texts = {name: f"{rules}\nDERIVE :{name} {derive};" for name in ("WATCHED", "NAMED")}
    options = {"params": PARAMS, "max_length": max_length, "force": True}
    application = edits.Application(driver, random)

    def steps():
        for _ in range(TRIALS):
            with showing(texts["NAMED"], *application.log):
                report = sync(connection, texts["NAMED"], "NAMED", changed=application.edit(), **options)
                compared[report.reason] += 1
                yield
                for name, text in texts.items():
                    assert sync(connection, text, name, dry_run=True, **options).changes == 0, (
                        name,
                        application.log,
                    )

    sync(connection, texts["NAMED"], "NAMED", **options)
    reports = watch_through(connection, texts["WATCHED"], steps(), "WATCHED", **options)
    assert compared == {None: TRIALS} or "not joined" in next(iter(compared))
    # A node that was replaced by one just like it shows only in the count.
    assert sum(report.full for report in reports[1:]) <= application.log.count("replace")


@pytest.mark.parametrize("seed", range(TRIALS // 2))
def test_after_random_edits_a_recursive_program_has_the_rows_of_the_oracle(driver, connection, seed):
    random = Random(f"oracle {seed}")
    rules, _ = recursive_program(random, ["Q(a, b) :- B(a, b)", "Q(a, b) :- U(a), (a)-/ :% /->(b)"])
    text, application = f"{rules} DERIVE :X FROM Q;", edits.Application(driver, random)
    sync(connection, text, force=True)
    for _ in range(3):
        sync(connection, text, changed=application.edit(), force=True)
    links = "MATCH (a)-[r:a|b|c]->(b) RETURN r {.*, source: a.id, type: type(r), target: b.id}"
    nodes = run(
        driver, "MATCH (n:Node) RETURN n {.*, labels: reduce(all = '', each IN labels(n) | all + ';' + each)}"
    )
    oracle = solved(cfpq.parse(rules), [row for (row,) in run(driver, links)], [row for (row,) in nodes])
    with showing(text, *application.log):
        assert set(run(driver, "MATCH (a)-[:X]->(b) RETURN a.id, b.id")) == oracle.table("Q")


def test_a_deleted_cause_takes_away_the_circle_that_rested_on_it(driver, connection):
    text = """On(x) :- (:Node {id: 'root'})-/ :GRANTS /->(x); On(y) :- On(x), (x)-/ :P /->(y);
              Q(x, y) :- On(x), (x)-/ :P /->(y); DERIVE :X FROM Q;"""
    put(driver, ["root GRANTS a", "root GRANTS u", "a P b", "b P a", "u P v"])
    sync(connection, text)
    assert derived(driver, "X") == pairs("ab ba uv")
    run(driver, "MATCH ()-[r:GRANTS]->({id: 'a'}) DELETE r")
    assert not sync(connection, text, changed=["root", "a"]).full
    assert derived(driver, "X") == pairs("uv")


@pytest.mark.short
def test_named_changes_read_only_what_they_touch(driver, neo4j_server):
    put(driver, ["a P b", "b P c", "x P y"])
    run(driver, "UNWIND range(1, 3000) AS i CREATE (:Node {id: i})-[:P]->(:Node {id: -i})")
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        sync(connection, ANCESTORS)
        before, whole = db.catalogue(driver)["test"], proxy.received
        put(driver, ["c P d"])
        report = sync(connection, ANCESTORS, changed=["c", cfpq.select("id=d"), "gone"])
        assert proxy.received - whole < whole / 10
    assert (report.full, report.sources, report.reason, report.unmatched) == (False, 4, None, ("gone",))
    assert report.types == {"ANCESTOR": Counts(created=3, kept=3004)}
    after = db.catalogue(driver)["test"]
    assert (after["state"], after["synced"], after["counts"]) == ("followed", before["synced"], [3007])


def test_only_a_full_comparison_mends_a_lost_call(driver, connection):
    put(driver, ["a P b", "x P y"])
    sync(connection, ANCESTORS)
    put(driver, ["b P c", "y P z"])
    ((element_id,),) = run(driver, "MATCH (n {id: 'b'}) RETURN elementId(n)")
    assert sync(connection, ANCESTORS, changed=[element_id, "c"], key="id").unmatched == ()
    assert derived(driver, "ANCESTOR") == pairs("ab bc ac xy")
    (status,) = db.on(connection).status()
    assert (status.state, status.current) == ("followed", False)
    assert sync(connection, ANCESTORS).full and db.catalogue(driver)["test"]["state"] == "complete"


def test_changed_nodes_by_another_key_and_as_the_driver_returns_them(driver, connection, neo4j_server):
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    hire = "MATCH (b {id: 'b'}) CREATE (b)-[:P]->(c:Node {id: 'c', login: 'cat'}) RETURN b, c"
    nodes = driver.execute_query(hire).records[0].values()
    assert sync(connection, ANCESTORS, changed=[*nodes, "gone"]).changes == 2
    with pytest.warns(cfpq.CfpqWarning, match="None of the changed nodes was found"):
        assert not sync(connection, ANCESTORS, changed=["cat"]).current
    assert db.catalogue(driver)["test"]["state"] == "behind"
    assert sync(connection, ANCESTORS, changed=["cat"], key="login").full
    assert cli("sync", "-e", ANCESTORS, "--name", "test", "--changed", "cat", *login(neo4j_server)).code == 1


def test_a_key_names_every_node_that_goes_by_it(driver, connection):
    run(driver, "CREATE ({id: 'web'})-[:P]->({id: 'x'}), ({name: 'web'})-[:P]->({id: 'y'})-[:P]->({id: 'z'})")
    sync(connection, ANCESTORS)
    run(driver, "MATCH ({name: 'web'})-[r:P]->() DELETE r")
    assert sync(connection, ANCESTORS, changed=["web"]).changes == 2


def test_a_call_that_fails_leaves_the_program_behind(driver, connection):
    text = "Q(a, b, count(p) AS n) :- p = (a)-/ :P+ /->(b); DERIVE :X FROM Q;"
    put(driver, ["a P b"])
    sync(connection, text)
    put(driver, ["b P a"])
    with pytest.raises(cfpq.LimitError, match="cycle"):
        sync(connection, text, changed=["a", "b"])
    assert db.catalogue(driver)["test"]["state"] == "behind"


def test_a_sync_at_work_does_not_cover_up_a_call_that_failed(driver, connection):
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    with Lease(connection, "test", Budget()) as other:
        with pytest.raises(cfpq.LimitError, match="time limit"):
            sync(connection, ANCESTORS, changed=["b"], budget=Budget(0.5))
        other.record({"state": "complete"}, finished=True)
    assert db.catalogue(driver)["test"]["state"] == "behind"


UNJOINED = "Q(a, b) :- (a)-/ :P+ /->(b), (c)-/ :P /->(d); DERIVE :ANCESTOR FROM Q;"


@pytest.mark.parametrize(
    ("first", "then", "spoil", "reason"),
    [
        (None, ANCESTORS, "", "not been synced"),
        (ANCESTORS + " ", ANCESTORS, "", "new text"),
        (ANCESTORS, ANCESTORS, "SET c.state = 'writing'", "interrupted"),
        (ANCESTORS, ANCESTORS, "SET c.state = 'behind'", "behind"),
        (UNJOINED, UNJOINED, "", "Q is not joined"),
    ],
)
def test_where_it_cannot_trust_the_names_it_compares_all(driver, connection, first, then, spoil, reason):
    put(driver, ["a P b"])
    if first:
        sync(connection, first)
    run(driver, f"MATCH (c:_Cfpq) {spoil} RETURN c.name")
    put(driver, ["x P y"])
    report = sync(connection, then, changed=["a"])
    assert report.full and reason in report.reason
    assert (
        derived(driver, "ANCESTOR") == pairs("ab xy") and db.catalogue(driver)["test"]["state"] == "complete"
    )


def test_a_change_that_touches_most_is_compared_in_full(driver, connection, monkeypatch):
    db.put_chain(driver, 120)
    sync(connection, ANCESTORS)
    assert not sync(connection, ANCESTORS, changed=[3]).full
    tries, attempt = [], Changed.sources
    monkeypatch.setattr(Changed, "sources", lambda *given: tries.append(1) or attempt(*given))
    assert "most of :ANCESTOR" in sync(connection, ANCESTORS, changed=[119]).reason
    assert len(tries) == 1


def test_the_size_guard_holds_and_what_is_named_may_go(driver, connection):
    put(driver, ["a P b", "b P c"])
    sync(connection, ANCESTORS)
    put(driver, ["c P d"])
    with pytest.raises(cfpq.LimitError, match="3 changes"):
        sync(connection, ANCESTORS, changed=["c", "d"], max_changes=2)
    assert db.catalogue(driver)["test"]["state"] == "behind"
    sync(connection, ANCESTORS)
    run(driver, "MATCH ()-[r:P]->() DELETE r")
    assert sync(connection, ANCESTORS, changed=list("abcd")).changes == 6


def test_a_call_waits_for_the_lease(driver, connection):
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    put(driver, ["b P c"])
    progress = []
    with ThreadPoolExecutor(1) as pool:
        with Lease(connection, "test", Budget()):
            call = pool.submit(
                sync, connection, ANCESTORS, changed=["b", "c"], budget=Budget(progress=progress.append)
            )
            wait_until(lambda: any("waiting for another sync" in doing for doing in progress))
            assert derived(driver, "ANCESTOR") == pairs("ab")
        assert not call.result().full
    assert derived(driver, "ANCESTOR") == pairs("ab bc ac")


def test_a_call_that_is_overtaken_does_not_write_what_it_read(driver, connection, neo4j_server):
    def undo():
        db.cut(driver, "b", "c")
        assert sync(connection, ANCESTORS, changed=["b", "c"]).changes == 0

    put(driver, ["a P b", "c P d"])
    sync(connection, ANCESTORS)
    put(driver, ["b P c"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as slow:
        proxy.on("CREATE (a)", undo)
        assert sync(slow, ANCESTORS, changed=["b", "c"]).changes == 0
        assert proxy.fired.is_set()
    assert derived(driver, "ANCESTOR") == pairs("ab cd")


def test_a_call_fences_off_a_sync_whose_lease_has_run_out(driver, connection, monkeypatch):
    tune(monkeypatch, lease_seconds=3600)
    put(driver, ["a P b"])
    sync(connection, ANCESTORS)
    with Lease(connection, "test", Budget()) as paused:
        run(driver, "MATCH (c:_Cfpq) SET c.until = 0")
        assert not sync(connection, ANCESTORS, changed=["a"]).full
        with pytest.raises(Held, match="lost its hold"):
            paused.record({"state": "writing"})


def test_the_command_takes_names_from_options_and_standard_input(
    driver, connection, neo4j_server, monkeypatch
):
    put(driver, ["a P b", "x P y"])
    sync(connection, ANCESTORS)
    put(driver, ["b P c", "y P z"])
    command = ["sync", "-e", ANCESTORS, "--name", "test", *login(neo4j_server), "--changed", "b"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"c\r\n\n:Node {id: 'y'}\nz\nid=gone\n")))
    result = cli(*command, "--changed", "-", "--format", "table")
    assert result.code == 0 and "has followed the change" in result.out
    assert "6 sources" in result.err and "No node matches id=gone" in result.err
    assert derived(driver, "ANCESTOR") == pairs("ab bc ac xy yz xz")
    report = json.loads(cli(*command, "--format", "json").out)
    assert (report["full"], report["sources"]) == (False, 2)
    assert_refused(cli(*command, "--watch"), 2, "--changed")


def test_a_watch_reads_the_pairs_only_of_sources_whose_answer_changed(driver, connection):
    put(driver, ["a P r", "b P r", "c P a", "d P b", "e P c"], [{"id": "f"}])
    steps = each_of(driver, link("f", "d"), "MATCH (n {id: 'e'}) DETACH DELETE n")
    reports = watch_through(connection, "S = :P S? ^:P; DERIVE :PEER FROM S;", steps)
    # Deleting the node has deleted all its pairs, and the counts add up without a full comparison.
    assert [(report.sources, report.changes) for report in reports] == [(None, 9), (2, 3)]
    assert derived(driver, "PEER") == pairs("aa ab ba bb cc cd dc dd ff")


def test_an_unrelated_commit_costs_a_watch_one_read_of_its_input(driver, neo4j_server):
    def steps():
        yield
        start = len(proxy.sent)
        run(driver, "CREATE (:Unrelated)")
        yield
        assert proxy.sent.count(b"(a)-[x:`P`]->(b)", start) == 1
        assert proxy.sent.count(b"x._cfpq = $program", start) == proxy.sent.count(b"SET", start) == 0

    put(driver, ["a P b"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        assert len(watch_through(connection, ANCESTORS, steps())) == 1


def test_a_watch_mends_a_deleted_relationship_at_once_and_an_edited_one_in_time(
    driver, connection, monkeypatch
):
    def steps():
        yield run(driver, "MATCH ()-[r:X {length: 2}]->() DELETE r")
        yield run(driver, "MATCH ()-[r:X {length: 2}]->() SET r.length = 7")
        assert run(driver, "MATCH ()-[r:X {length: 7}]->() RETURN count(r)") == [(1,)]
        later = time.monotonic() + 2e6
        monkeypatch.setattr(choosing, "time", type("Clock", (), {"monotonic": lambda: later}))
        yield

    put(driver, ["a P b", "b P c"])
    text = "A = :P+; DERIVE :X FROM A WITH LENGTH;"
    _, counted, periodic = watch_through(connection, text, steps())
    assert "number of :X" in counted.reason and "edits" in periodic.reason
    db.assert_exact(driver, text)


@pytest.mark.parametrize("seed", range(2))
def test_a_watch_stays_incremental_beside_a_busy_writer(driver, neo4j_server, seed):
    def edit():
        if is_busy and proxy.statements % 3 == 0:
            old, new = random.choice(nodes), f"n{proxy.statements}"
            if random.random() < 0.3 and len(nodes) > 1:
                nodes.remove(old)
                run(driver, "MATCH (n {id: $old}) DETACH DELETE n", old=old)
            else:
                nodes.append(new)
                run(driver, "MATCH (n {id: $old}) CREATE (:Node {id: $new})-[:P]->(n)", old=old, new=new)

    def steps():
        nonlocal is_busy
        for cycle in range(11):
            is_busy = cycle < 8
            states.append(db.catalogue(driver)["test"]["state"])
            yield

    random, nodes, states, is_busy = Random(seed), list("abc"), [], False
    put(driver, ["a P b", "b P c", "x P y", "y P z"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        proxy.on(b"\xb3\x10", edit, repeat=True)
        reports = watch_through(connection, ANCESTORS, steps())
    assert len(reports) > 5 and [report.reason for report in reports[1:] if report.full] == []
    assert set(states) == {"complete"}
    db.assert_exact(driver, ANCESTORS)
