"""Tables of moves between several sets of points as one graph, with each cycle drawn together."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Ints
from ..grouping import components, grouped
from ..kernels import sweeping
from ..kernels.runner import run
from ..moves.context import Context
from ..moves.store import Table

# What each point and each move takes while the graph is made.
ENTRY_BYTES = 60


class Link(NamedTuple):
    """Without a table, each point of one set leads to the same point of the other."""

    source: Any
    table: Table | None
    target: Any


def size_of(counts: Mapping[Hashable, int], links: Iterable[Link]) -> int:
    return sum(counts.values()) + sum(
        link.table.size if link.table else counts[link.source] for link in links
    )


class Condensed:
    """`parts` gives the part of each point of each set. Moves are grouped by part, and lead to later ones."""

    def __init__(self, counts: Mapping[Hashable, int], links: list[Link], context: Context) -> None:
        context.budget.reserve(ENTRY_BYTES * size_of(counts, links), "the order of the moves")
        bounds = np.cumsum([0, *counts.values()]).tolist()
        offsets, pairs = dict(zip(counts, bounds, strict=False)), [np.empty((2, 0), np.int32)]
        for source, table, target in links:
            sources = targets = np.arange(table.groups if table else counts[source], dtype=np.int32)
            if table:
                sources = np.repeat(sources, np.diff(context.store.starts(table)))
                targets = context.store.column(table, table.ends)
            pairs.append(np.stack([sources + offsets[source], targets + offsets[target]]))
        sources, targets = np.hstack(pairs)
        order, firsts = components(*grouped(sources, bounds[-1], targets))
        self.count, parts = len(firsts) - 1, np.empty(len(order), np.int32)
        parts[order] = np.repeat(np.arange(self.count, dtype=np.int32)[::-1], np.diff(firsts))
        self.parts = {name: parts[offsets[name] :][:count] for name, count in counts.items()}
        sources, targets = parts[sources], parts[targets]
        between = sources != targets
        self.move_starts, self.move_ends = grouped(sources[between], self.count, targets[between])

    def levels(self) -> dict[Hashable, Ints]:
        """For each point, a number that is higher than those of the other parts that it leads to."""
        levels = np.zeros(self.count, np.int32)
        work = self.count + len(self.move_ends)
        run(sweeping.find_levels, self.move_starts, self.move_ends, levels, work=work)
        return {name: levels[parts] for name, parts in self.parts.items()}
