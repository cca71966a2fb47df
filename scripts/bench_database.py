"""Questions to a database: against Cypher and DuckDB, and about one node beside a million others.

    python scripts/bench_database.py [go] [taxonomy] [one-node]

Our times include reading the graph from Neo4j. DuckDB has it in a table already.
"""

import sys
from functools import partial

import duckdb
import neo4j
from benchlib import best_of, report, shared_graph, shared_program
from database_lib import load_shared, run, temporary_server

import cfpq_neo4j as cfpq

# For each graph: the rule, the ways to count it in Cypher (the quickest counts), and in SQL.
CASES = {
    "taxonomy": (
        "ANCESTORS",
        [
            "MATCH (a)-[:is_a*]->(b) WITH DISTINCT a, b RETURN count(*)",
            "MATCH (a) CALL (a) { MATCH (a)-[:is_a*]->(b) RETURN count(DISTINCT b) AS n } RETURN sum(n)",
        ],
        """WITH RECURSIVE up(a, b) AS (
            SELECT source, target FROM edges
            UNION SELECT up.a, edges.target FROM up JOIN edges ON edges.source = up.b
        ) SELECT count(*) FROM up""",
    ),
    # Cypher cannot say "as many steps up as down". Grouping by length does, but only without cycles.
    "go": (
        "ISA",
        [
            """MATCH p = (x)-[:is_a*]->(top) WITH x, length(p) AS steps, collect(DISTINCT top) AS tops
            UNWIND tops AS a UNWIND tops AS b WITH DISTINCT a, b RETURN count(*)""",
            """MATCH (x) CALL (x) {
                MATCH (x)-[steps:is_a*]->(top)
                WITH size(steps) AS n, collect(DISTINCT id(top)) AS tops RETURN tops
            } WITH DISTINCT tops UNWIND tops AS a UNWIND tops AS b WITH DISTINCT a, b RETURN count(*)""",
        ],
        """WITH RECURSIVE same(a, b) AS (
            SELECT l.target, r.target FROM edges l JOIN edges r USING (source)
            UNION SELECT l.target, r.target FROM same
                JOIN edges l ON l.source = same.a JOIN edges r ON r.source = same.b
        ) SELECT count(*) FROM same""",
    ),
}

PEERS = "Peer = :PARENT Peer? ^:PARENT;"
FAMILY = 255
UNRELATED = 1_000_000


def against_cypher(graph: str, driver: neo4j.Driver) -> bool:
    rule, statements, sql = CASES[graph]
    load_shared(driver, graph)
    ours, pairs = best_of(4, lambda: cfpq.connect(driver).count(shared_program("queries"), rule))
    cypher = [best_of(2, partial(run, driver, statement)) for statement in statements]
    with duckdb.connect() as table:
        table.execute(
            "CREATE TABLE edges AS SELECT source, target FROM read_csv(?) WHERE type = 'is_a'",
            [str(shared_graph(graph))],
        )
        duck, rows = best_of(2, lambda: table.execute(sql).fetchall())
    assert all(counted == [(pairs,)] for counted in (rows, *(counted for _, counted in cypher)))
    best = min(seconds for seconds, _ in cypher)
    print(f"{graph} {rule}, {pairs:,} pairs: ours {ours:.2f} s, Cypher {best:.2f} s, DuckDB {duck:.2f} s")
    return report(f"Cypher / ours on {graph}", best / ours, 5, at_most=False)


def add_tree(driver: neo4j.Driver, prefix: str, size: int) -> None:
    """A binary tree, in which the parent of `prefix + i` is `prefix + i // 2`."""
    rows = "UNWIND range({}, $size) AS i CALL (i) {{ {} }} IN TRANSACTIONS OF 20000 ROWS"
    link = "MATCH (a:Node {id: $prefix + i}) MATCH (b:Node {id: $prefix + i / 2}) CREATE (a)-[:PARENT]->(b)"
    run(driver, rows.format(1, "CREATE (:Node {id: $prefix + i})"), prefix=prefix, size=size)
    run(driver, rows.format(2, link), prefix=prefix, size=size)


def one_node(driver: neo4j.Driver) -> bool:
    database, first, last = cfpq.connect(driver), f"f{FAMILY // 2 + 1}", f"f{FAMILY}"
    questions = {
        "query --from": lambda: sorted(database.query(PEERS, sources=[first])["target"]),
        "query --to": lambda: sorted(database.query(PEERS, targets=[first])["source"]),
        "path": lambda: database.path(PEERS, source=first, target=last).nodes,
    }
    run(driver, "CREATE CONSTRAINT FOR (n:Node) REQUIRE n.id IS UNIQUE")
    add_tree(driver, "f", FAMILY)
    alone = {name: best_of(100, question) for name, question in questions.items()}
    add_tree(driver, "other", UNRELATED + 1)
    met = []
    for name, question in questions.items():
        (before, expected), (after, answer) = alone[name], best_of(100, question)
        assert answer == expected
        print(f"{name}: {before * 1000:.0f} ms alone, {after * 1000:.0f} ms beside {UNRELATED:,} others")
        met.append(report(f"{name}, beside / alone", after / before, 3))
    return all(met)


def main(parts: list[str]) -> bool:
    benches = {"go": partial(against_cypher, "go"), "taxonomy": partial(against_cypher, "taxonomy")}
    benches["one-node"] = one_node
    if not benches.keys() >= set(parts):
        sys.exit(__doc__)
    met = []
    for name in parts or benches:
        with temporary_server() as (_, driver):
            met.append(benches[name](driver))
    return all(met)


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
