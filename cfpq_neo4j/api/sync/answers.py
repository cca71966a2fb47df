"""Computes the relationships that one `DERIVE` wants."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...adapter.derived import NO_LENGTH
from ...budget import Budget
from ...graph.graph import Graph
from ...plan import Goal
from ...relation import Rows
from .diff import WANTED, Keys
from .guards import TooManyChanges
from .job import Target
from .spool import Spool

if TYPE_CHECKING:
    from ...engine import Paths


@dataclass(frozen=True)
class Wanted:
    """An undirected pair is here once for each way that it matches. `paths` is there for witnesses."""

    pairs: Spool
    paths: "Paths | None" = None


def compute(target: Target, graph: Graph, allowance: int, stored: int, limit: int, budget: Budget) -> Wanted:
    """Raises `TooManyChanges` as soon as the answer outnumbers the `stored` by more than `limit`."""
    derive = target.derive
    keys, pairs = Keys(graph.node_count, derive.undirected), Spool(WANTED, allowance)

    def guard(size: int) -> None:
        if (at_least := size // (2 if derive.undirected else 1) - stored) > limit:
            raise TooManyChanges(f"at least {at_least:,}")

    if target.by_length and graph.node_count**2 > stored + limit:
        # Counting takes a fraction of the time that lengths take.
        guard(_count(target, graph, budget) - graph.node_count * derive.without_loops)
    slices, paths = _solve(target, graph, budget)
    for rows in slices:
        sources, targets = rows.nodes[:, 0], rows.nodes[:, 1]
        kept = sources != targets if derive.without_loops else slice(None)
        lengths = NO_LENGTH if rows.lengths is None else rows.lengths[kept]
        pairs.add(key=keys.of(sources[kept], targets[kept]), length=lengths)
        # An answer can be too large even to spool, so the guard does not wait for its end.
        guard(len(pairs))
    return Wanted(pairs, paths if derive.witness else None)


def _count(target: Target, graph: Graph, budget: Budget) -> int:
    from ...engine import evaluate

    return evaluate(replace(target.plan, goal=Goal.ROWS), graph, {}, budget).count()


def _solve(target: Target, graph: Graph, budget: Budget) -> tuple[Iterator[Rows], "Paths | None"]:
    from ...engine import evaluate, find_paths

    if target.by_length:
        paths = find_paths(target.plan, graph, {}, budget)
        return paths.slices(), paths
    return evaluate(target.plan, graph, {}, budget).slices(), None
