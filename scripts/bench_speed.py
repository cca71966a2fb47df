"""Counts all pairs of the twelve speed cases, beside FastMatrixCFPQ.

    python scripts/bench_speed.py --peer CHECKOUT --peer-python PYTHON [--plot FILE]

Each side has a process of its own for each case. Times leave out loading the graph, and are the best
of two runs. Ours include parsing, planning and indexing. Memory is the peak of the whole process.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchlib import (
    SPEED_CASES,
    best_of,
    count_pairs,
    fresh,
    report,
    run_measured,
    shared_graph,
    shared_program,
)

from cfpq_neo4j.graph.files import read_files


class Figures(NamedTuple):
    seconds: float
    pairs: int
    peak: int


def time_here(graph_name: str, program: str, rule: str) -> None:
    graph, text = read_files([str(shared_graph(graph_name))]).graph, shared_program(program)
    print(*best_of(2, lambda: count_pairs(text, rule, fresh(graph))))


def ours(case: tuple[str, str, str]) -> Figures:
    output, peak = run_measured([sys.executable, __file__, "--case", *case])
    seconds, pairs = output.split()
    return Figures(float(seconds), int(pairs), peak)


def theirs(case: tuple[str, str, str], checkout: Path, python: Path) -> Figures:
    from peer import run_peer, write_input

    with tempfile.TemporaryDirectory() as folder:
        files = write_input(shared_graph(case[0]), case[2], Path(folder))
        return min(Figures(*run_peer(checkout, python, files)) for _ in range(2))


def compare(checkout: Path, python: Path) -> dict[str, tuple[Figures, Figures]]:
    results = {}
    print("| Graph | Rule | Pairs | Peer, s | Ours, s | Times as fast | Peer, MB | Ours, MB |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for case in SPEED_CASES:
        we, they = results[f"{case[0]} {case[2]}"] = ours(case), theirs(case, checkout, python)
        if we.pairs != they.pairs:
            sys.exit(f"The counts for {case} differ: {we.pairs} here, {they.pairs} from the peer.")
        times = f"{they.seconds:.3f} | {we.seconds:.3f} | {they.seconds / we.seconds:.1f}"
        peaks = f"{they.peak / 1e6:,.0f} | {we.peak / 1e6:,.0f}"
        print(f"| {case[0]} | {case[2]} | {we.pairs:,} | {times} | {peaks} |", flush=True)
    return results


def plot(results: dict[str, tuple[Figures, Figures]], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    we, they = ([figures[side].seconds for figures in results.values()] for side in (0, 1))
    axes.hlines(list(results), we, they, color="lightgrey", zorder=1)
    axes.scatter(we, list(results), color="#E4572E", label="cfpq-neo4j")
    axes.scatter(they, list(results), color="#29335C", marker="s", label="FastMatrixCFPQ")
    axes.set(xscale="log", xlabel="seconds to count all pairs (left is faster)")
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--peer", type=Path, help="a checkout of CFPQ_PyAlgo at ed81b85")
    parser.add_argument("--peer-python", type=Path, help="a Python with the peer's requirements")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--case", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        return time_here(*arguments.case)
    if not (arguments.peer and arguments.peer_python):
        parser.error("--peer and --peer-python are required")
    results = compare(arguments.peer, arguments.peer_python.absolute())
    speedups = [they.seconds / we.seconds for we, they in results.values()]
    report("times as fast, geometric mean", statistics.geometric_mean(speedups), 3, at_most=False)
    report("times as fast, worst case", min(speedups), 1, at_most=False)
    report(
        "our peak memory over theirs, worst case",
        max(we.peak / they.peak for we, they in results.values()),
        1,
    )
    return plot(results, arguments.plot) if arguments.plot else None


if __name__ == "__main__":
    main()
