"""Small questions on a live database, and repairs in the caller's transaction, beside hand-written Cypher.

python scripts/bench_application.py [go] [tenant] [writer]
"""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import mean, median

import neo4j
from bench_following import ANCESTORS, DELETE, ENDS, LEAVES, MEND, edit, stored
from bench_requests import ABOVE, timed
from benchlib import report
from database_lib import load_shared, run, temporary_server

import cfpq_neo4j as cfpq

ROUNDS = 600

IN_CYPHER = "MATCH (a:Node {id: $id})-/ Above /->(b) RETURN b.id AS id ORDER BY id"
PLAIN = "MATCH (a:Node {id: $id})-[:is_a*1..]->(b) RETURN DISTINCT b.id AS id ORDER BY id"
INSERT = ENDS + " CREATE (a)-[r:is_a]->(b) RETURN r"

CAN = "Can(u, d) :- (u)-/ :MEMBER_OF* :VIEWER /->(d), (u)-/ :IN_TENANT ^:IN_TENANT /->(d)"
CHECK = """MATCH (u:User {id: $u}), (d:Doc {id: $d}) RETURN EXISTS { (u)-[:MEMBER_OF*0..]->()-[:VIEWER]->(d) }
    AND EXISTS { (u)-[:IN_TENANT]->()<-[:IN_TENANT]-(d) }"""
TENANT = """CREATE (t:Tenant) WITH t UNWIND range(0, 99) AS i
    CREATE (t)<-[:IN_TENANT]-(:User {id: 'u' + i})-[:MEMBER_OF]->(g:Group)
    WITH t, g, i UNWIND range(0, 19) AS j
    CREATE (g)-[:VIEWER]->(:Doc {id: 'd' + (20 * i + j)})-[:IN_TENANT]->(t)"""
MORE_DOCS = """MATCH (t:Tenant) UNWIND range(1, 100000) AS i
    CALL (t, i) { CREATE (:Doc {id: 'x' + i})-[:IN_TENANT]->(t) } IN TRANSACTIONS"""

BULK = """UNWIND range(1, 300000) AS i CALL (i) { CREATE (a:Big {id: i}), (b:Big {id: -i})
    FOREACH (j IN range(1, 8) | CREATE (a)-[:ROAD {km: j}]->(b), (a)-[:E]->(b))
    } IN TRANSACTIONS OF 5000 ROWS"""
SMALL = """CREATE (a:Big {id: 'a'})-[:ROAD {km: 1}]->(b:Big {id: 'b'})-[:ROAD {km: 2}]->(c:Big {id: 'c'}),
    (a)-[:E]->(b), (b)-[:T]->(c), (:Clock {until: 0})"""
QUESTIONS = {
    "min(sum(p.km))": "Q(a, b, min(sum(p.km)) AS km) :- p = (a)-/ :ROAD[km > 0]+ /->(b)",
    ":E[until IS NULL]": "Q = :E[until IS NULL]",
    "a bare key": "Q = :T",
}


def go(driver: neo4j.Driver) -> None:
    load_shared(driver, "go")
    database, leaves = cfpq.connect(driver), [leaf for (leaf,) in run(driver, LEAVES, count=ROUNDS)]
    jobs = {
        "plain": lambda leaf: driver.execute_query(
            PLAIN, id=leaf, database_="neo4j", result_transformer_=neo4j.Result.to_df
        ),
        "a rule inside": lambda leaf: database.cypher(IN_CYPHER, ABOVE, {"id": leaf}),
    }
    assert list(jobs["plain"](leaves[0])["id"]) == list(jobs["a rule inside"](leaves[0])["id"])
    taken = timed(jobs, leaves)
    report("a rule inside Cypher / the plain statement", taken["a rule inside"] / taken["plain"], 4)
    database.sync(ANCESTORS)
    repairs(driver, database, list(zip(leaves[:100], leaves[100:], strict=False)))


def repairs(driver: neo4j.Driver, database: cfpq.Database, edges: list[tuple]) -> None:
    """Each job inserts a relationship and brings the pairs up to date."""

    def by_hand(transaction: neo4j.ManagedTransaction, ends: dict) -> None:
        transaction.run(INSERT, ends).consume()
        transaction.run(MEND, ends).consume()

    def inside(transaction: neo4j.ManagedTransaction, ends: dict) -> None:
        database.sync(ANCESTORS, changed=transaction.run(INSERT, ends).value(), transaction=transaction)

    with driver.session(database="neo4j") as session:
        jobs = {
            "by hand, after the commit": lambda ends: (
                run(driver, INSERT, **ends),
                run(driver, MEND, **ends),
            ),
            "after the commit": lambda ends: database.sync(
                ANCESTORS, changed=run(driver, INSERT, **ends)[0][0]
            ),
            "by hand, in the transaction": lambda ends: session.execute_write(by_hand, ends),
            "in the transaction": lambda ends: session.execute_write(inside, ends),
        }
        seconds = {name: [] for name in jobs}
        for a, b in edges:
            sizes = set()
            for name, job in jobs.items():
                seconds[name].append(duration(job, {"a": a, "b": b}))
                sizes.add(stored(driver, "ANCESTOR"))
                edit(driver, DELETE, "is_a", a, b)
                database.sync(ANCESTORS, changed=[(a, "is_a", b)])
            assert len(sizes) == 1
    taken = {name: median(own[len(own) // 2 :]) for name, own in seconds.items()}
    print("; ".join(f"{name} {1000 * own:.1f} ms" for name, own in taken.items()))
    for name in "after the commit", "in the transaction":
        report(f"a repair {name} / by hand", taken[name] / taken[f"by hand, {name}"], 3)


def tenant(driver: neo4j.Driver) -> None:
    for label in "User", "Doc":
        run(driver, f"CREATE INDEX IF NOT EXISTS FOR (n:{label}) ON (n.id)")
    run(driver, TENANT)
    database, pairs = (
        cfpq.connect(driver),
        [(f"u{i % 100}", f"d{i * 20 % 2000 + i % 2 * 20}") for i in range(ROUNDS)],
    )
    pairs = [(user, doc) for user, doc in pairs if doc != "d2000"]

    def check(pair: tuple[str, str]) -> bool:
        ends = cfpq.select(":User {id: $id}", id=pair[0]), cfpq.select(":Doc {id: $id}", id=pair[1])
        return bool(database.count(CAN, source=ends[0], target=ends[1]))

    jobs = {
        "Cypher": lambda pair: driver.execute_query(CHECK, u=pair[0], d=pair[1], database_="neo4j").records[
            0
        ][0],
        "check": check,
    }
    assert (
        [jobs["Cypher"](pair) for pair in pairs[:2]] == [check(pair) for pair in pairs[:2]] == [True, False]
    )
    for name, statement in ("2,000 documents", "RETURN 1"), ("100,000 more", MORE_DOCS):
        run(driver, statement)
        taken = timed(jobs, pairs * 2)
        report(f"a check beside {name} / Cypher", taken["check"] / taken["Cypher"], 3)


def writer(driver: neo4j.Driver) -> None:
    run(driver, "CREATE INDEX IF NOT EXISTS FOR (n:Big) ON (n.id)")
    run(driver, BULK)
    run(driver, SMALL)
    warnings.simplefilter("ignore", cfpq.CfpqWarning)
    database = cfpq.connect(driver)
    for name, program in QUESTIONS.items():

        def ask(program: str = program) -> None:
            assert len(database.query(program, source="b" if program.endswith(":T") else "a"))

        def series() -> float:
            return mean(duration(ask) for _ in range(ROUNDS // 2))

        first, _, quiet = duration(ask), series(), series()
        with steady_writer(driver):
            _, busy = series(), series()
        print(f"{name}: at first {first:.2f} s, quiet {1000 * quiet:.1f} ms, busy {1000 * busy:.1f} ms")
        report("  beside a steady writer / quiet", busy / quiet, 2)


@contextmanager
def steady_writer(driver: neo4j.Driver) -> Iterator[None]:
    stop = threading.Event()

    def write() -> None:
        while not stop.wait(0.01):
            run(driver, "MATCH (c:Clock) SET c.until = c.until + 1")

    (thread := threading.Thread(target=write)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def duration(job: Callable, *arguments: object) -> float:
    started = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - started


if __name__ == "__main__":
    for part in go, tenant, writer:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with temporary_server() as (_, connected):
                part(connected)
