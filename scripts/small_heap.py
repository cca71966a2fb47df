"""Shows that sync works on a server with a 512 MB heap and three million input relationships.

    python scripts/small_heap.py

The graph is a million triangles of steps with a weight each. The answer is known by arithmetic.
"""

import time

from database_lib import run, temporary_server

import cfpq_neo4j as cfpq

TRIANGLES = 1_000_000
# The bindings keep the server from filtering, so every relationship is read with its property.
PROGRAM = cfpq.parse(
    "Rising = :STEP[weight AS a] :STEP[weight > a, weight AS b] :STEP[weight > b];"
    "DERIVE :ROUND FROM Rising WITH WITNESS;",
    name="heap",
)
FILL = """UNWIND range(1, $count) AS i CALL (i) {
    CREATE (a {id: i})-[:STEP {weight: 1}]->()-[:STEP {weight: 2}]->()-[:STEP {weight: 2 + i % 2}]->(a)
} IN TRANSACTIONS OF 5000 ROWS"""
USERS = "MATCH (a)-[r:STEP]->(b) RETURN count(r), sum(id(r)), sum(id(a) * r.weight), sum(id(b))"
DERIVED = """MATCH (a)-[r:ROUND]->(b)
    RETURN count(r),
        count(CASE WHEN a = b AND a.id % 2 = 1 AND size(r._cfpq_ids) = 3 THEN 1 END), sum(a.id)"""


def main() -> None:
    with temporary_server(heap="512m") as (server, driver):
        run(driver, FILL, count=TRIANGLES)
        before = run(driver, USERS)
        assert before[0][0] == 3 * TRIANGLES
        database, odd = cfpq.connect(driver), range(1, TRIANGLES + 1, 2)
        for label, changes in ("first sync", len(odd)), ("repeat", 0):
            started = time.perf_counter()
            report = database.sync(PROGRAM)
            print(f"{label}: {report.changes:,} changes in {time.perf_counter() - started:.0f} s", flush=True)
            assert (report.current, report.changes) == (True, changes)
            assert run(driver, DERIVED) == [(len(odd), len(odd), sum(odd))]
        assert database.drop(PROGRAM).changes == len(odd)
        assert run(driver, USERS) == before
        logs = "".join(log.read_text(errors="replace") for log in server.directory.rglob("logs/*.log"))
        assert "java.lang.OutOfMemoryError" not in logs
        print("The answer was exact, the input is unchanged, and the server's heap never ran out.")


if __name__ == "__main__":
    main()
