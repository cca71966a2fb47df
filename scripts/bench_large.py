"""The large cases, counted and listed, and perhaps beside another checkout.

    python scripts/bench_large.py [--other CHECKOUT] [CASE…]

Each figure has a process of its own, starts with the graph in memory, and includes planning and indexing.
Runs of under three seconds are the best of three. Listing builds every pair in arrays, slice by slice.
"""

import argparse
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
from benchlib import best_of, fresh, made_graph, shared_graph, shared_program

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.files import read_files
from cfpq_neo4j.language import parse
from cfpq_neo4j.planner import make_plan

# The published number of pairs, where there is one. A strip is so many nodes long and wide.
CASES = {
    "facebook SG": 15_018_986,
    "hepth SG": 74_618_689,
    "fe_sphere SG": 205_814_096,
    "gnutella31 SG": 3_700_737_910,
    "usroads SG": None,
    "5000x4 SG": None,
    "2000x20 SG": None,
    "usroads TC": 871_365_688,
    "fe_ocean TC": 1_669_750_513,
    "aa_omnetpp FIELD_ALIAS": 158_255_766,
    "aa_perlbench FIELD_ALIAS": 851_737_865,
}


def strip(length: int, width: int):
    """Parallel one-way roads, with a shortcut from three nodes in ten."""
    random, nodes = np.random.default_rng(1), np.arange((length - 2) * width)
    some = nodes[random.random(len(nodes)) < 0.3]
    ends = np.concatenate([nodes + width, some + random.integers(1, 2 * width + 1, len(some))])
    return made_graph(length * width, {"e": (np.concatenate([nodes, some]), ends)})


def run_here(case: str, job: str) -> None:
    name, rule = case.split()
    program = parse(shared_program("indexed" if rule == "FIELD_ALIAS" else "large/datalog"))
    graph = strip(*map(int, name.split("x"))) if name[0].isdigit() else read_files([shared_graph(name)]).graph

    def pairs(graph) -> int:
        answer = evaluate(make_plan(program, rule), fresh(graph), {}, Budget())
        return sum(map(len, answer.slices())) if job == "list" else answer.count()

    # This loads the kernels, or compiles them.
    pairs(read_files([shared_graph("aa_povray" if rule == "FIELD_ALIAS" else "hepth")]).graph)
    seconds, found = best_of(1, lambda: pairs(graph))
    if seconds < 3:
        seconds = min(seconds, best_of(2, lambda: pairs(graph))[0])
    print(seconds, found, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def measure(case: str, job: str, checkout: Path | None = None) -> list[float]:
    """The seconds, the pairs, and the peak bytes of the process."""
    environment = os.environ | {"CFPQ_KERNELS": "compiled", "PYTHONPATH": str(checkout or "")}
    command = [sys.executable, __file__, "--here", case, job]
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="only the cases that contain these words")
    parser.add_argument("--other", type=Path, help="another checkout of this project")
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        return run_here(*arguments.here)
    for case in (case for case in CASES if any(word in case for word in arguments.cases or [""])):
        for job in "count", "list":
            seconds, pairs, peak = measure(case, job)
            assert CASES[case] in (None, pairs)
            line = f"{case}, {job}: {pairs:,.0f} pairs in {seconds:.2f} s and {peak / 1e9:.2f} GB"
            if arguments.other:
                theirs, again, their_peak = measure(case, job, arguments.other)
                assert pairs == again
                line += f"; {theirs / seconds:.1f} times as fast, in {peak / their_peak:.2f} times the memory"
            print(line, flush=True)
    return None


if __name__ == "__main__":
    main()
