"""Sync against a bare write, and reading against the driver's DataFrame.

python scripts/bench_sync.py [sync] [labels] [read]
"""

import sys
from functools import partial

import neo4j
import numpy as np
from benchlib import best_of, report
from database_lib import load_shared, run, temporary_server

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.reader import DatabaseReader
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.graph.reader import Fetch
from cfpq_neo4j.planner import make_plan
from cfpq_neo4j.sync import SyncReport
from cfpq_neo4j.tuning import TUNING

PROGRAM = cfpq.parse("ANCESTORS = :is_a+; DERIVE :ANCESTOR FROM ANCESTORS;", name="bench")
LABELS = cfpq.parse(
    "Held(c, sum(r.percent) AS share) :- ()-[r:OWNS]->(c); DERIVE LABEL :Held FROM Held;", name="labels"
)
ROUNDS = 3


def stored_pairs(driver: neo4j.Driver) -> np.ndarray:
    (ends,) = run(driver, "MATCH (a)-[:ANCESTOR]->(b) RETURN collect(id(a)), collect(id(b))")
    pairs = np.array(ends)
    return pairs[:, np.lexsort(pairs[::-1])]


def bare_write(driver: neo4j.Driver, sources: list[int], targets: list[int]) -> None:
    statement = """UNWIND range(0, size($sources) - 1) AS i
        MATCH (a) WHERE id(a) = $sources[i] MATCH (b) WHERE id(b) = $targets[i]
        CREATE (a)-[:ANCESTOR {_cfpq: 'bench'}]->(b)"""
    for start in range(0, len(sources), TUNING.write_batch):
        run(
            driver,
            statement,
            sources=sources[start : start + TUNING.write_batch],
            targets=targets[start : start + TUNING.write_batch],
        )


def bench_sync(driver: neo4j.Driver) -> bool:
    database = cfpq.connect(driver)
    # This warms up the server and the compiler, and gives the bare write its pairs.
    database.sync(PROGRAM)
    pairs = stored_pairs(driver)
    lists = pairs.tolist()
    bare, first, repeat = [], [], []
    for _ in range(ROUNDS):
        database.drop(PROGRAM)
        bare.append(best_of(1, lambda: bare_write(driver, *lists))[0])
        assert database.sync(PROGRAM).changes == 0
        database.drop(PROGRAM)
        seconds, written = best_of(1, lambda: database.sync(PROGRAM))
        first.append(seconds)
        seconds, again = best_of(2, lambda: database.sync(PROGRAM))
        repeat.append(seconds)
        assert again.changes == 0
        assert np.array_equal(stored_pairs(driver), pairs)
    print(f"go's {pairs.shape[1]:,} ANCESTORS: bare write {min(bare):.2f} s")
    return compared(min(bare), min(first), written, min(repeat), again)


def bare_labels(driver: neo4j.Driver, ids: list[int], shares: list[float]) -> None:
    statement = """UNWIND range(0, size($ids) - 1) AS i
        MATCH (n) WHERE id(n) = $ids[i] SET n:Held, n.share = $shares[i]"""
    for start in range(0, len(ids), TUNING.write_batch):
        part = slice(start, start + TUNING.write_batch)
        run(driver, statement, ids=ids[part], shares=shares[part])


def stored_labels(driver: neo4j.Driver) -> list[list]:
    return list(
        run(driver, "MATCH (n:Held) WITH n ORDER BY id(n) RETURN collect(id(n)), collect(n.share)")[0]
    )


def bench_labels(driver: neo4j.Driver) -> bool:
    database = cfpq.connect(driver)
    database.sync(LABELS)
    wanted = stored_labels(driver)
    bare, first, repeat = [], [], []
    for _ in range(ROUNDS):
        database.drop(LABELS)
        bare.append(best_of(1, lambda: bare_labels(driver, *wanted))[0])
        assert database.sync(LABELS, adopt=True).changes == 0
        database.drop(LABELS)
        seconds, written = best_of(1, lambda: database.sync(LABELS))
        first.append(seconds)
        seconds, again = best_of(2, lambda: database.sync(LABELS))
        repeat.append(seconds)
        assert again.changes == 0 and stored_labels(driver) == wanted
    print(f"{len(wanted[0]):,} labels with one property: bare write {min(bare):.2f} s")
    return compared(min(bare), min(first), written, min(repeat), again)


def compared(bare: float, first: float, written: SyncReport, repeat: float, again: SyncReport) -> bool:
    print(f"  first sync {first:.2f} s; the last one's phases: {written.to_dict()['seconds']}")
    print(f"  repeat {repeat:.2f} s; the last one's phases: {again.to_dict()['seconds']}")
    first_met = report("first sync / bare write", first / bare, 1.4)
    return report("repeat / bare write", repeat / bare, 0.2) and first_met


def load_holdings(driver: neo4j.Driver) -> None:
    """A million companies, of which each has one of a thousand owners."""
    statement = """UNWIND range(0, 999) AS i CALL (i) { CREATE (owner:Person {id: 'p' + i}) WITH owner
        UNWIND range(1000 * i, 1000 * i + 999) AS j
        CREATE (owner)-[:OWNS {percent: j % 100}]->(:Company {id: 'c' + j}) } IN TRANSACTIONS OF 20 ROWS"""
    run(driver, statement)


def bench_read(driver: neo4j.Driver) -> bool:
    source, needs = DatabaseReader(Connection(driver)), make_plan(PROGRAM, "ANCESTORS").needs
    ours, graph = best_of(5, lambda: source.fetch(Fetch(needs), Budget()).graph)
    statement = "MATCH (a)-[r:is_a]->(b) RETURN id(r) AS id, id(a) AS source, id(b) AS target"
    with driver.session(database="neo4j") as session:
        theirs, frame = best_of(1, lambda: session.run(statement).to_df())
    read = np.column_stack([graph.edge_ids, graph.node_ids[graph.sources], graph.node_ids[graph.targets]])
    assert np.array_equal(read[np.argsort(graph.edge_ids)], frame.sort_values("id").to_numpy())
    print(f"taxonomy's {len(frame):,} relationships: to_df() {theirs:.2f} s, into a graph {ours:.2f} s")
    return report("to_df() / our read", theirs / ours, 25, at_most=False)


def main(parts: list[str]) -> bool:
    met = []
    for name, load, bench in (
        ("sync", partial(load_shared, name="go"), bench_sync),
        ("labels", load_holdings, bench_labels),
        ("read", partial(load_shared, name="taxonomy"), bench_read),
    ):
        if name in parts or not parts:
            with temporary_server() as (_, driver):
                load(driver)
                met.append(bench(driver))
    if not met:
        sys.exit(__doc__)
    return all(met)


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
