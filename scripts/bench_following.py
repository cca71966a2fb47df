"""Syncs that follow a change, against a full sync and against hand-written Cypher.

python scripts/bench_following.py [ancestors] [everything] [reading]

With RELEASE set to another checkout, `reading` also times the watch of that one.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from statistics import median

import neo4j
import psutil
from benchlib import best_of, report, shared_program
from database_lib import load_shared, run, temporary_server

import cfpq_neo4j as cfpq
from cfpq_neo4j.server import LocalServer
from cfpq_neo4j.sync import SyncReport

ANCESTORS = cfpq.parse("A = :is_a+; DERIVE :ANCESTOR FROM A;", name="bench")
# The first of these warm up the server.
ROUNDS, UNTIMED = 60, 30

LEAVES = """MATCH (n:Node) WHERE NOT (n)<-[:is_a]-() AND (n)-[:is_a]->()
    RETURN n.id ORDER BY n.id LIMIT $count"""
ENDS = "MATCH (a:Node {id: $a}), (b:Node {id: $b})"
INSERT = ENDS + " CREATE (a)-[:`{}`]->(b)"
DELETE = ENDS + " MATCH (a)-[r:`{}`]->(b) DELETE r"
MEND = (
    ENDS
    + """ MATCH (below)-[:is_a*0..]->(a) WITH DISTINCT below, b
    MATCH (b)-[:is_a*0..]->(above) WITH DISTINCT below, above
    MERGE (below)-[:ANCESTOR {_cfpq: 'bench'}]->(above)"""
)
MILLION = """UNWIND range(1, 10000) AS i CALL (i) { CREATE (top:Node {id: 'top' + i}) WITH top
    UNWIND range(1, 100) AS j CREATE (:Node {id: i + '.' + j})-[:is_a]->(top) } IN TRANSACTIONS OF 200 ROWS"""
TWO_STEPS = "A = :S :R; DERIVE :PAIR FROM A;"
FIVE_MILLION = [
    "CREATE INDEX FOR (n:Node) ON (n.id)",
    "UNWIND range(0, 999999) AS i CALL (i) { CREATE (:Node {id: i}) } IN TRANSACTIONS OF 50000 ROWS",
    "CALL db.awaitIndexes()",
    """MATCH (a:Node) CALL (a) { UNWIND range(1, 5) AS step MATCH (b:Node {id: (a.id + 7 * step) % 1000000})
    CREATE (a)-[:R]->(b) } IN TRANSACTIONS OF 10000 ROWS""",
]


def edit(driver: neo4j.Driver, statement: str, type_: str, a: object, b: object) -> None:
    run(driver, statement.replace("`{}`", type_), a=a, b=b)


def stored(driver: neo4j.Driver, type_: str) -> int:
    return run(driver, f"MATCH ()-[r:{type_}]->() RETURN count(r)")[0][0]


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


@contextmanager
def watching(driver: neo4j.Driver, program: cfpq.Program) -> Iterator[list[SyncReport]]:
    stop, reports = threading.Event(), []
    watch = cfpq.connect(driver).watch(program, interval=0.02, stop=stop)
    next(watch)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(reports.extend, watch)
        try:
            yield reports
        finally:
            stop.set()
        running.result()


def shown_after(driver: neo4j.Driver, statement: str, edge: tuple, derived: str) -> float:
    """The seconds from the commit of an edit until the number of derived relationships has changed."""
    time.sleep(0.5)
    before = stored(driver, derived)
    edit(driver, statement, *edge)
    committed = time.perf_counter()
    while stored(driver, derived) == before:
        assert time.perf_counter() - committed < 60, "the edit never showed"
        time.sleep(0.005)
    return time.perf_counter() - committed


def named_changes(driver: neo4j.Driver, edges: list[tuple]) -> tuple[float, float, float]:
    """The median seconds of the hand-written insertion, and of `changed=` for an insertion and a deletion."""
    database, times = cfpq.connect(driver), []
    for edge in edges:

        def follow(ends: tuple = edge[1:]) -> None:
            found = database.sync(ANCESTORS, changed=ends)
            assert found.changes and not found.full

        edit(driver, INSERT, *edge)
        by_hand, mended = seconds(lambda edge=edge: edit(driver, MEND, *edge)), stored(driver, "ANCESTOR")
        edit(driver, DELETE, *edge)
        deletion = seconds(follow)
        edit(driver, INSERT, *edge)
        times.append((by_hand, seconds(follow), deletion))
        assert stored(driver, "ANCESTOR") == mended
        edit(driver, DELETE, *edge)
        follow()
    assert database.sync(ANCESTORS).changes == 0
    return tuple(map(median, zip(*times[UNTIMED:], strict=True)))


def ancestors(driver: neo4j.Driver) -> None:
    load_shared(driver, "go")
    database = cfpq.connect(driver)
    database.sync(ANCESTORS)
    full = best_of(5, lambda: database.sync(ANCESTORS))[0]
    leaves = [leaf for (leaf,) in run(driver, LEAVES, count=2 * ROUNDS)]
    edges = [("is_a", a, b) for a, b in zip(leaves[::2], leaves[1::2], strict=True)]
    by_hand, insertion, deletion = named_changes(driver, edges)
    print(f"go: by hand {by_hand:.4f} s; changed= {insertion:.4f} s to insert, {deletion:.4f} s to delete")
    report("changed=, times the hand-written insertion", max(insertion, deletion) / by_hand, 3)
    with watching(driver, ANCESTORS):
        delays = [
            [shown_after(driver, each, edge, "ANCESTOR") for each in (INSERT, DELETE)] for edge in edges[:9]
        ]
    shown = list(map(median, zip(*delays, strict=True)))
    print(
        f"a repeated full sync {full:.3f} s; a watch {shown[0]:.3f} s to insert, {shown[1]:.3f} s to delete"
    )
    report("watch, times the full sync", max(shown) / full, 0.15)
    run(driver, MILLION)
    database.sync(ANCESTORS)
    beside = named_changes(driver, edges)
    print(f"beside a million more: changed= {beside[1]:.4f} s to insert, {beside[2]:.4f} s to delete")
    report("times that without them", max(beside[1] / insertion, beside[2] / deletion), 2)


def touching_everything(driver: neo4j.Driver, graph: str, text: str, type_: str) -> None:
    """A new node gets a relationship like one that the source of some derived pair has."""
    load_shared(driver, graph)
    database, program = cfpq.connect(driver), cfpq.parse(text, name="bench")
    database.sync(program)
    run(driver, "CREATE (:Node {id: 'new'})")
    like = f"MATCH (a)-[:{type_}]->(b) WHERE (a)-[:PAIR]->() RETURN b.id ORDER BY b.id LIMIT 1"
    edge, times = (type_, "new", run(driver, like)[0][0]), []
    for statement in (INSERT, DELETE) * 4:
        edit(driver, statement, *edge)
        times.append(seconds(lambda: database.sync(program)))
    before = stored(driver, "PAIR")
    with watching(driver, program) as reports:
        delays = [shown_after(driver, statement, edge, "PAIR") for statement in (INSERT, DELETE) * 4]
    edit(driver, INSERT, *edge)
    old = set(run(driver, "MATCH (a)-[:PAIR]->() RETURN id(a), count(*)"))
    database.sync(program)
    changed = len(set(run(driver, "MATCH (a)-[:PAIR]->() RETURN id(a), count(*)")) - old)
    compared = {each.sources for each in reports if not each.full}
    print(f"{graph}, {before:,} pairs: a full sync {median(times):.3f} s, a watch {median(delays):.3f} s")
    print(f"  {changed:,} sources changed, and the watch read the pairs of {sorted(compared)}")
    assert compared == {changed}
    report("watch, times the full sync", median(delays) / median(times), 1)


def watch_seconds(server: LocalServer, driver: neo4j.Driver, checkout: str) -> float:
    """The median processor time of a watch, from a change until it is idle again."""
    login = {"NEO4J_URI": server.uri, "NEO4J_PASSWORD": server.auth[1], "PYTHONPATH": checkout}
    command = [
        sys.executable,
        "-P",
        "-m",
        "cfpq_neo4j",
        "sync",
        "-e",
        TWO_STEPS,
        "--name",
        "bench",
        "--watch",
    ]
    with subprocess.Popen(command, env=os.environ | login, stdout=subprocess.DEVNULL) as watch:

        def when_idle() -> float:
            before, now = -1.0, 0.0
            while now - before > 0.1:
                time.sleep(4)
                before, now = now, sum(psutil.Process(watch.pid).cpu_times()[:2])
            return now

        try:
            times = [when_idle()]
            for node in range(3):
                edit(driver, INSERT, "S", node, node + 1)
                times.append(when_idle())
            assert stored(driver, "PAIR") == 20
        finally:
            watch.terminate()
    run(
        driver, "MATCH ()-[r:S|PAIR]->(), (c:_Cfpq) WHERE startNode(r).id < 3 OR type(r) = 'PAIR' DELETE r, c"
    )
    return median(after - before for before, after in pairwise(times))


def reading(server: LocalServer, driver: neo4j.Driver) -> None:
    for statement in FIVE_MILLION:
        run(driver, statement)
    edit(driver, INSERT, "S", 10, 11)
    release = os.environ.get("RELEASE") and watch_seconds(server, driver, os.environ["RELEASE"])
    ours, started = watch_seconds(server, driver, ""), time.process_time()
    cfpq.connect(driver).count(TWO_STEPS, "A")
    print(f"a watch takes {ours:.1f} s for each change, and a question {time.process_time() - started:.1f} s")
    if release:
        report(f"times the {release:.1f} s of the other checkout", ours / release, 0.5)


def main(parts: list[str]) -> None:
    jobs = {
        "ancestors": [lambda _, driver: ancestors(driver)],
        "reading": [reading],
        "everything": [
            lambda _, driver: touching_everything(
                driver, "wine", shared_program("queries") + "DERIVE :PAIR FROM Q1;", "subClassOf"
            ),
            lambda _, driver: touching_everything(
                driver, "java_sunflow", shared_program("indexed") + "DERIVE :PAIR FROM POINTS_TO;", "assign"
            ),
        ],
    }
    for job in (job for name in parts or jobs for job in jobs[name]):
        with temporary_server() as (server, driver):
            job(server, driver)


if __name__ == "__main__":
    main(sys.argv[1:])
