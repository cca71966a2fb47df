"""The size of an answer, estimated from the rows of a sample of sources.

Rows are heavy-tailed: a few sources can hold most of the answer. So the sources are put in strata by
how much lies near them, with the very busiest in strata so small that all of them are evaluated.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..budget import Budget
from ..engine import IN_TURN, Executor, evaluate
from ..graph.graph import ArrayGraph
from ..plan import Plan
from ..tuning import TUNING
from ..values.conditions import Direction, Names

# Sources for each stratum in the first round. Each further round takes four times as many.
FIRST_ROUND = 8
# No further round is started once the range is this narrow, as a ratio of its ends.
NARROW_ENOUGH = 1.25
_DEVIATIONS = 2.5
_LOOKAHEAD = 4


@dataclass(frozen=True)
class Estimate:
    """About `rows`, and very likely `low` to `high`, judged from `sampled` of the `sources`."""

    rows: int
    low: int
    high: int
    sampled: int
    sources: int

    @property
    def exact(self) -> bool:
        return self.sampled == self.sources


def estimate_size(
    plan: Plan,
    graph: ArrayGraph,
    given: Mapping[int, Ints],
    steps: list[tuple[Names, Direction]],
    budget: Budget,
    executor: Executor = IN_TURN,
) -> Estimate:
    """`plan` takes its first column as given, beside those in `given`. `steps` are all that it can take."""
    sources = given.get(0, np.arange(graph.node_count, dtype=np.int32))
    random = np.random.default_rng(0)
    strata = [random.permutation(stratum) for stratum in _strata(sources, _busyness(graph, steps)[sources])]
    sizes = np.zeros(graph.node_count, np.int64)
    done, count, started = 0, FIRST_ROUND, time.monotonic()
    while True:
        before = time.monotonic()
        batch = np.sort(np.concatenate([sources[:0], *(stratum[done:count] for stratum in strata)]))
        for rows in evaluate(plan, graph, {**given, 0: batch}, budget, executor).slices():
            sizes += np.bincount(rows.nodes[:, 0], minlength=len(sizes))
        estimate = _extrapolated([(sizes[stratum[:count]], len(stratum)) for stratum in strata])
        now = time.monotonic()
        # Small jobs go on to the exact size.
        settled = (
            estimate.high <= estimate.low * NARROW_ENOUGH and now - before > TUNING.estimate_seconds / 30
        )
        if estimate.exact or settled or (now - started) + 2 * (now - before) > TUNING.estimate_seconds:
            return estimate
        done, count = count, count * 4


def _busyness(graph: ArrayGraph, steps: list[tuple[Names, Direction]]) -> NDArray[np.float64]:
    """For each node, how many walks of a few steps leave it."""
    starts, ends = [graph.sources[:0]], [graph.sources[:0]]
    for types, direction in steps:
        edges = graph.edges_of(types)
        if direction is not Direction.BACKWARD:
            starts.append(graph.sources[edges])
            ends.append(graph.targets[edges])
        if direction is not Direction.FORWARD:
            starts.append(graph.targets[edges])
            ends.append(graph.sources[edges])
    start, end = np.concatenate(starts), np.concatenate(ends)
    walks = np.zeros(graph.node_count)
    for _ in range(_LOOKAHEAD):
        walks = np.bincount(start, 1 + walks[end], graph.node_count).astype(np.float64)
    return walks


def _strata(sources: Ints, busyness: NDArray[np.float64]) -> list[Ints]:
    """From the busiest down, in strata that double in size until they hold a sixteenth of all."""
    ordered = sources[np.argsort(-busyness, kind="stable")]
    bounds, size = [0], FIRST_ROUND
    while bounds[-1] < len(ordered):
        bounds.append(bounds[-1] + size)
        size = min(2 * size, max(FIRST_ROUND, len(ordered) // 16))
    return np.split(ordered, bounds[1:-1])


def _extrapolated(strata: list[tuple[Ints, int]]) -> Estimate:
    """From each stratum's sampled row sizes and its number of sources."""
    strata = [(sizes, count) for sizes, count in strata if count]
    seen = sum(int(sizes.sum()) for sizes, _ in strata)
    total = sum(float(sizes.mean()) * count for sizes, count in strata)
    partial = [(sizes, count) for sizes, count in strata if len(sizes) < count]
    variance = sum(
        float(sizes.var(ddof=1)) * count * (count - len(sizes)) / len(sizes) for sizes, count in partial
    )
    spread = _DEVIATIONS * math.sqrt(variance)
    # A sample tends to miss rare large rows, and then understates its own error as well. So the range
    # also holds what would follow from a few more rows like the largest, where each counts most.
    largest = max([1, *(int(sizes.max()) for sizes, _ in partial)])
    missed = _DEVIATIONS * largest * max([count / len(sizes) - 1 for sizes, count in partial], default=0)
    return Estimate(
        round(total),
        max(seen, math.floor(total - spread)),
        math.ceil(total + spread + missed),
        sum(len(sizes) for sizes, _ in strata),
        sum(count for _, count in strata),
    )
