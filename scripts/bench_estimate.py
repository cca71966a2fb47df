"""Does the range that `explain` gives hold the true size? The twelve speed cases, against published counts.

Usage: bench_estimate.py [GRAPH…]
"""

import csv
import sys
import time

from benchlib import GRAPHS, SPEED_CASES, report, shared_graph, shared_program

import cfpq_neo4j as cfpq


def main(only: list[str]) -> bool:
    cases = [case for case in SPEED_CASES if case[0] in only or not only]
    programs = {program: cfpq.parse(shared_program(program)) for _, program, _ in cases}
    with (GRAPHS / "expected.csv").open(encoding="utf-8") as file:
        sizes = {(row["graph"], row["name"]): int(row["pairs"]) for row in csv.DictReader(file)}
    held = 0
    print(f"{'case':26}{'true':>12}{'estimate':>12}{'low':>12}{'high':>12}{'sampled':>9}{'seconds':>9}")
    for graph_name, program, name in cases:
        graph = cfpq.from_files(shared_graph(graph_name))
        started = time.perf_counter()
        found = graph.explain(programs[program], name).estimate
        seconds, true = time.perf_counter() - started, sizes[graph_name, name]
        inside = found.low <= true <= found.high
        held += inside
        figures = "".join(f"{figure:12,}" for figure in (true, found.rows, found.low, found.high))
        share = found.sampled / found.sources
        print(
            f"{f'{graph_name} {name}':26}{figures}{share:9.1%}{seconds:9.1f}{'' if inside else '  outside'}"
        )
    return report(f"Ranges that hold the true size, of {len(cases)}", held, len(cases) - 2, at_most=False)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
