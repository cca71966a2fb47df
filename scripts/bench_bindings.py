"""Whether the cost of bindings follows what is reached, and not how many values there are."""

import numpy as np
from benchlib import CALLS, best_of, call_graph, count_pairs, fresh, made_graph, report

IN_TIME_ORDER = """
InTimeOrder = :SENT[time AS t] Later<t>?;
Later<t>    = :SENT[time > t, time AS u] Later<u>?;
"""
TRANSFERS = 1_000_000
TRANSFERS_PER_ACCOUNT = 10
BANK_SIZES = [3_000, 30_000, 300_000]


def many_call_sites() -> None:
    seconds = []
    for sites in (2_000, 200_000):
        graph = call_graph(100_000, sites)
        time, pairs = best_of(5, lambda graph=graph: count_pairs(CALLS, "Matched", fresh(graph)))
        print(f"{len(graph.sources):,} relationships, {sites:,} call sites: {pairs:,} pairs in {time:.3f} s")
        seconds.append(time)
    report("100 times the call sites, times the time", seconds[1] / seconds[0], 2)


def one_account() -> None:
    """A million transfers in separate banks of different sizes. Each question is about one bank."""
    random, sizes = np.random.default_rng(1), [*BANK_SIZES, TRANSFERS - sum(BANK_SIZES)]
    firsts = np.cumsum([0, *sizes]) // TRANSFERS_PER_ACCOUNT
    ends = np.hstack([random.integers(*firsts[at : at + 2], (2, size)) for at, size in enumerate(sizes)])
    times = random.integers(1, 10**9, TRANSFERS)
    # Each bank's first account sends its first ten transfers before all others, and so reaches most of it.
    earliest = (firsts[:-1, np.newaxis] * TRANSFERS_PER_ACCOUNT + np.arange(10)).ravel()
    ends[0, earliest], times[earliest] = np.repeat(firsts[:-1], 10), 0
    graph = made_graph(firsts[-1], {"SENT": (ends[0], ends[1])}, time=times)
    time, _ = best_of(2, lambda: count_pairs(IN_TIME_ORDER, "InTimeOrder", fresh(graph), [0]))
    print(f"indexing {TRANSFERS:,} transfers by account and time, once for the graph: {time:.3f} s")
    costs = []
    for first in firsts[: len(BANK_SIZES)]:
        time, reached = best_of(
            5, lambda first=first: count_pairs(IN_TIME_ORDER, "InTimeOrder", graph, [first])
        )
        print(f"{reached:,} accounts reached in {time:.4f} s: {time / reached * 1e6:.1f} µs each")
        costs.append(time / reached)
    report("time for each account reached, largest reach over middle one", costs[2] / costs[1], 1.5)


if __name__ == "__main__":
    many_call_sites()
    one_account()
