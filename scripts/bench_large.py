"""The eight large cases: beside release 0.1.0, with one thread and two, counted and listed.

    python scripts/bench_large.py [--release CHECKOUT] [GRAPH…]

Each figure has a process of its own, starts with the graph in memory, and includes planning and indexing.
Runs of under three seconds are the best of three. Listing builds every pair in arrays, slice by slice.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import cfpq_neo4j as cfpq

GRAPHS = Path(__file__).resolve().parents[2] / "shared" / "graphs"
# The rule and the published number of pairs.
CASES = {
    "facebook": ("SG", 15_018_986),
    "hepth": ("SG", 74_618_689),
    "fe_sphere": ("SG", 205_814_096),
    "gnutella31": ("SG", 3_700_737_910),
    "usroads": ("TC", 871_365_688),
    "fe_ocean": ("TC", 1_669_750_513),
    "aa_omnetpp": ("FIELD_ALIAS", 158_255_766),
    "aa_perlbench": ("FIELD_ALIAS", 851_737_865),
}
# The release is stopped then, and counts as having taken just so long.
MOST_SECONDS = 90


def run_here(name: str, job: str, threads: int) -> None:
    rule, pairs = CASES[name]
    program = cfpq.parse(GRAPHS / ("indexed.cfpq" if rule == "FIELD_ALIAS" else "large/datalog.cfpq"))
    cfpq.from_files(GRAPHS / "aa_leela.csv.gz").count(GRAPHS / "indexed.cfpq", "FIELD_ALIAS")
    seconds = []
    while len(seconds) < 3 and min(seconds, default=0) < 3:
        graph, started = cfpq.from_files(GRAPHS / "large" / f"{name}.csv.gz"), time.perf_counter()
        try:
            if job == "list":
                from benchlib import list_pairs  # The release could not import it.

                found = list_pairs(program, rule, graph._held.graph, threads)
            else:
                found = graph.count(
                    program, rule, **{"threads": threads} if threads else {"timeout": MOST_SECONDS}
                )
            assert found == pairs
        except cfpq.LimitError:
            assert not threads
        seconds.append(time.perf_counter() - started)
    print(min(seconds), 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def measure(name: str, job: str, threads: int, checkout: Path | None = None) -> list[float]:
    """The seconds, and the peak bytes of the process."""
    environment = os.environ | {"CFPQ_KERNELS": "compiled", "PYTHONPATH": str(checkout or "")}
    command = [sys.executable, __file__, "--here", name, job, str(threads)]
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="*", metavar="GRAPH", help="only these")
    parser.add_argument("--release", type=Path, help="a checkout of commit c9ad5a6")
    parser.add_argument("--here", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        return run_here(*arguments.here[:2], int(arguments.here[2]))
    from benchlib import report

    print("| Graph | Rule | Pairs | Release | Count | Times as fast | By threads | List | By threads | GB |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    speedups, gains, peaks = [], [], []
    for name in arguments.graphs or CASES:
        counted, listed = ([measure(name, job, threads) for threads in (1, 2)] for job in ("count", "list"))
        release = measure(name, "count", 0, arguments.release)[0] if arguments.release else float("nan")
        speedups.append(release / counted[1][0])
        gains.append([one[0] / two[0] for one, two in (counted, listed)])
        peaks.append(max(peak for _, peak in counted + listed) / 1e9)
        cells = [f"{CASES[name][1]:,}", f"{release:.1f}", f"{counted[1][0]:.2f}", f"{speedups[-1]:.1f}"]
        cells += [f"{gains[-1][0]:.2f}", f"{listed[1][0]:.2f}", f"{gains[-1][1]:.2f}", f"{peaks[-1]:.2f}"]
        print(f"| {name} | {CASES[name][0]} | {' | '.join(cells)} |", flush=True)
    if arguments.release:
        report("times as fast as the release, geometric mean", statistics.geometric_mean(speedups), 4, False)
        report("in the worst case", min(speedups), 1, at_most=False)
    report("the highest peak in GB", max(peaks), 2)
    for at, job in enumerate(["counted", "listed"]):
        report(
            f"cases that two threads have {job} 1.5 times as fast", sum(g[at] >= 1.5 for g in gains), 5, False
        )
    return None


if __name__ == "__main__":
    main()
